"""Newmark's average-acceleration method, with a step's sub-steps multiplied into one matrix."""

import numpy as np

from solvers.checks import Array
from solvers.compiling import kernel
from solvers.lanes import LANES, aligned_zeros, get, put, spread
from solvers.loading import MAX_LINEAR_SUBSTEPS, Loading
from solvers.threads import checkpoint, share_out

_PHASE_ERROR = 1e-8
_MATRIX_ENTRIES_PER_TASK = 20_000


def solve_linear(
    loading: Loading,
    runs: int,
    matrices: tuple[Array, Array, Array],
    pattern: Array,
    x0: Array,
    v0: Array,
    of_displacement: Array,
) -> Array:
    """The response (runs, dof, nt). Every array has a leading axis of 1 or ``runs``.

    ``of_displacement`` (dof, dof) turns displacements into the response, unless that is velocity
    or acceleration.
    """
    dof = pattern.shape[1]
    out = np.empty((runs, dof, loading.samples))
    initial = np.empty((runs, 2 * dof))
    initial[:, :dof], initial[:, dof:] = x0, v0
    system = (*matrices, pattern, of_displacement)
    shared = _step_matrices(loading, *system) if all(len(a) == 1 for a in system) else None
    chunk = min(max(_MATRIX_ENTRIES_PER_TASK // (2 * dof + 2) ** 2, 1), 32)

    def march_some(task: int) -> None:
        own = slice(task * chunk, (task + 1) * chunk)
        steps = shared
        if steps is None:
            steps = _step_matrices(loading, *(a[own] if len(a) > 1 else a for a in system))
        load = loading.values[own] if len(loading.values) > 1 else loading.values
        state = aligned_zeros(2, steps.shape[1])
        for piece in loading.pieces(chunk * steps[0].size // 2):
            _march(steps, load, initial[own], state, state.reshape(2, -1), out[own], *piece)

    share_out(march_some, -(-runs // chunk), out.size * (dof + 30))
    out[~np.isfinite(out[:, :, -1]).all(axis=1)] = np.nan
    return out


def _step_matrices(
    loading: Loading,
    mass: Array,
    damping: Array,
    stiffness: Array,
    pattern: Array,
    of_displacement: Array,
) -> Array:
    """Matrices from (x, v, load, the load's rise) to (next x, next v, present response).

    They are cut into blocks of LANES rows: (n, blocks, columns, LANES).
    """
    dof = pattern.shape[1]
    count = max(map(len, (mass, damping, stiffness, pattern, of_displacement)))
    x, v, load, rise = slice(dof), slice(dof, 2 * dof), 2 * dof, 2 * dof + 1
    flexibility = np.linalg.inv(mass)
    rates = np.zeros((count, rise + 1, rise + 1))
    rates[:, x, v] = np.eye(dof)
    rates[:, v, x] = -flexibility @ stiffness
    rates[:, v, v] = -flexibility @ damping
    rates[:, v, load] = -pattern if loading.base else (flexibility @ pattern[..., None])[..., 0]
    rates[:, load, rise] = 0 if loading.hold else 1 / loading.dt

    if loading.substeps is None:
        highest = np.sqrt(abs(rates[:, v, x]).sum(axis=2).max(axis=1))
        fastest = np.maximum(highest + abs(rates[:, v, v]).sum(axis=2).max(axis=1), 1 / loading.dt)
        # The method loses (ωh)²/12 of a radian in each radian.
        needed = fastest * loading.dt * np.sqrt(fastest * loading.duration / 12 / _PHASE_ERROR)
        if not needed.max() <= MAX_LINEAR_SUBSTEPS:
            raise ValueError(
                f"stiffness or damping over mass gives a rate of {fastest.max():.3g} rad/s, too "
                f"fast to follow in steps of dt = {loading.dt:g}; check their units, or condense "
                "out the degrees of freedom that have next to no mass"
            )
        substeps = 2 ** np.ceil(np.log2(needed)).astype(np.int64)
    else:
        substeps = np.full(count, loading.substeps)

    # On a linear system the method is the trapezoidal rule.
    scaled = rates * (loading.dt / substeps)[:, None, None]
    identity = np.eye(rise + 1)
    step = identity + _repeated(np.linalg.solve(identity - scaled / 2, scaled), substeps)

    blocks = -(-3 * dof // LANES)
    rows = np.zeros((count, blocks * LANES, rise + 1))
    rows[:, :load] = step[:, :load]
    response = rows[:, load : 3 * dof]
    if loading.response == "acceleration":
        response[...] = rates[:, v]
        if loading.base:
            response[:, :, load] = 0
    elif loading.response == "velocity":
        response[...] = rates[:, x]
    else:
        response[:, :, x] = of_displacement
    packed = aligned_zeros(count, blocks, rise + 1)
    packed[...] = rows.reshape(count, blocks, LANES, rise + 1).transpose(0, 1, 3, 2)
    return packed


def _repeated(change: Array, times: np.ndarray) -> Array:
    """(I + change)^times - I, by squaring. Leaving out I keeps the digits of a tiny change."""
    total = np.zeros_like(change)
    for bit in range(int(times.max()).bit_length()):
        checkpoint()
        if bit:
            change = 2 * change + change @ change
        chosen = np.flatnonzero(times >> bit & 1)
        if len(chosen):
            total[chosen] += change[chosen] + total[chosen] @ change[chosen]
    return total


@kernel(error_model="numpy")
def _march(
    steps: Array,
    load: Array,
    initial: Array,
    state: Array,
    flat: Array,
    out: Array,
    begin: int,
    end: int,
) -> None:
    """Fill ``out[..., begin:end]`` from ``initial``, and move that on.

    ``state`` (2, blocks, LANES) and ``flat`` (2, blocks * LANES) are the same scratch memory.
    """
    runs, dof, samples = out.shape
    for run in range(runs):
        step = steps[run if len(steps) > 1 else 0]
        row = run if len(load) > 1 else 0
        for j in range(2 * dof):
            flat[begin & 1, j] = initial[run, j]
        for i in range(begin, end):
            old, new = i & 1, 1 - (i & 1)
            start = load[row, i]
            rise = load[row, i + 1] - start if i + 1 < samples else 0.0
            for block in range(len(step)):
                from_x = get(step, block, 2 * dof) * spread(start)
                from_v = get(step, block, 2 * dof + 1) * spread(rise)
                for j in range(dof):
                    from_x = from_x + get(step, block, j) * flat[old, j]
                    from_v = from_v + get(step, block, dof + j) * flat[old, dof + j]
                put(state, new, block, from_x + from_v)
            for j in range(dof):
                out[run, j, i] = flat[new, 2 * dof + j]
        for j in range(2 * dof):
            initial[run, j] = flat[end & 1, j]
