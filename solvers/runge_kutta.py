"""The compiled RK4 march of a chain of nonlinear springs, LANES runs at a time.

The state of a storey is its drift u, the drift's rate w, and the hysteretic displacement z.
"""

from typing import Any, get_args

import numpy as np
from numba import njit

from solvers.checks import Array, Indices
from solvers.compiling import kernel
from solvers.lanes import LANES, get, larger, prefetch, put, put_histories, smaller, spread
from solvers.loading import Response

Lanes = Any

DUFFING, BILINEAR, BOUC_WEN, BOUC_WEN_SQUARE = range(4)
DISPLACEMENT, VELOCITY, ACCELERATION, DRIFT, SHEAR = range(len(get_args(Response)))

# A storey's fields. The state, the state at which rates are taken, and the next state so far:
U, W, Z, TRIAL_U, TRIAL_W, TRIAL_Z, NEXT_U, NEXT_W, NEXT_Z = range(9)
# its spring and dashpot, and the floor above it:
ELASTIC, HYSTERETIC, CUBIC, REACH, PER_REACH, EXPONENT, BETA = range(9, 16)
DASHPOT, MASS_DAMPING, PER_MASS, LOAD_SHARE, SUBSTEPS = range(16, 21)
# and the largest values met, which show afterwards whether the step was short enough.
PEAK_U, PEAK_W, DEFECT_U, DEFECT_W = range(21, 25)
# The storey's shear with its damping, within a stage.
CARRIED = 25
FIELDS = 27  # odd, so that a field of all storeys does not crowd a few sets of the cache

BLOCK = 8 * LANES

# Inlined by LLVM, so that each stage gets its own code though numba types it only once.
_inlined = njit(forceinline=True, error_model="numpy")
# numba would compile a function again for each literal argument.
_int: Any = np.intp


@_inlined
def _spring(work: Array, j: int, spring: int, u: Lanes, w: Lanes, z: Lanes) -> tuple[Lanes, Lanes]:
    """The force of a storey's spring, and the rate of z."""
    force = get(work, j, ELASTIC) * u
    if spring >= BOUC_WEN:
        s = z * get(work, j, PER_REACH)
        size = abs(s)
        along = w * size
        bend = along + get(work, j, BETA) * (abs(w) * s - along)
        if spring != BOUC_WEN_SQUARE:
            size = size ** (get(work, j, EXPONENT) - 1.0)
        return force + get(work, j, HYSTERETIC) * z, w - size * bend
    if spring == BILINEAR:
        reach = get(work, j, REACH)
        return force + get(work, j, HYSTERETIC) * smaller(reach, larger(0.0 - reach, z)), w
    return force + get(work, j, CUBIC) * u * (u * u), spread(0.0)


@_inlined
def _stage(work: Array, stage: int, spring: int, h: Lanes, load: Lanes) -> None:
    """One of the four stages of a step of length ``h``, from the ground up."""
    ahead = h * (0.5 if stage < 2 else 1.0)
    weight = h * (1 / 3 if 0 < stage < 3 else 1 / 6)
    trial, so_far = (TRIAL_U, NEXT_U) if stage else (U, U)
    mass_damping = get(work, 0, MASS_DAMPING)

    # In two short loops, the processor overlaps more storeys and spills fewer registers.
    for j in range(len(work)):
        u, w = get(work, j, trial), get(work, j, trial + 1)
        force, z_rate = _spring(work, j, spring, u, w, get(work, j, trial + 2))
        put(work, j, CARRIED, force + get(work, j, DASHPOT) * w)
        next_z = get(work, j, so_far + 2) + weight * z_rate
        if stage < 3:
            put(work, j, TRIAL_Z, get(work, j, Z) + ahead * z_rate)
        elif spring == BILINEAR:
            next_z = smaller(get(work, j, REACH), larger(0.0 - get(work, j, REACH), next_z))
        put(work, j, NEXT_Z if stage < 3 else Z, next_z)

    force, floor_below = get(work, 0, CARRIED), spread(0.0)
    for j in range(len(work)):
        force_above = get(work, j + 1, CARRIED) if j + 1 < len(work) else spread(0.0)
        u, w = get(work, j, trial), get(work, j, trial + 1)
        floor = (force_above - force) * get(work, j, PER_MASS) + get(work, j, LOAD_SHARE) * load
        w_rate = floor - floor_below - mass_damping * w
        next_u = get(work, j, so_far) + weight * w
        next_w = get(work, j, so_far + 1) + weight * w_rate
        if stage < 3:
            put(work, j, TRIAL_U, get(work, j, U) + ahead * w)
            put(work, j, TRIAL_W, get(work, j, W) + ahead * w_rate)
        else:
            put(work, j, PEAK_U, larger(get(work, j, PEAK_U), abs(next_u)))
            put(work, j, PEAK_W, larger(get(work, j, PEAK_W), abs(next_w)))
            # A lane that is only waiting has no defect: its trial state is its state.
            put(work, j, DEFECT_U, larger(get(work, j, DEFECT_U), abs(next_u - u)))
            put(work, j, DEFECT_W, larger(get(work, j, DEFECT_W), abs(next_w - w)))
        target = NEXT_U if stage < 3 else U
        put(work, j, target, next_u)
        put(work, j, target + 1, next_w)
        force, floor_below = force_above, floor


@kernel(error_model="numpy")
def march(
    work: Array,
    buffer: Array,
    load: Array,
    runs: Indices,
    out: Array,
    begin: int,
    end: int,
    dt: float,
    most_substeps: int,
    spring: int,
    response: int,
    base: bool,
    hold: bool,
) -> None:
    """Fill ``out[runs, :, begin:end]`` from ``work`` (storeys, FIELDS, LANES), and move that on.

    ``buffer`` (storeys + 1, BLOCK + 1, LANES) holds a block of the responses and, last, of the
    load. There are LANES ``runs``; repeat one to fill them.
    """
    storeys, samples = out.shape[1], out.shape[2]
    zero = spread(0.0)
    substeps = get(work, 0, SUBSTEPS)
    fraction = 1.0 / substeps
    for first in range(begin, end, BLOCK):
        count = BLOCK if first + BLOCK < end else end - first
        for lane in range(LANES):
            row = runs[lane] if len(load) > 1 else 0
            for i in range(count + 1):
                buffer[storeys, i, lane] = load[row, first + i if first + i < samples else -1]

        for i in range(count):
            start = get(buffer, storeys, i)
            rise = zero if hold else (get(buffer, storeys, i + 1) - start) * fraction
            _record(work, buffer, i, spring, response, zero if base else start)
            # The output is far larger than the cache, so fetch this block's part while computing.
            for j in range(storeys):
                prefetch(out, runs[i % LANES], j, first + (i | LANES - 1))
            for substep in range(most_substeps if first + i + 1 < samples else 0):
                # A lane that has done its own sub-steps takes steps of length 0.
                h = smaller(larger(substeps - substep, 0.0), 1.0) * fraction * dt
                now = start + rise * substep
                _stage(work, _int(0), spring, h, now)
                for stage in range(1, 3):
                    _stage(work, stage, spring, h, now + 0.5 * rise)
                _stage(work, _int(3), spring, h, now + rise)

        tiled = count - count % LANES
        for j in range(storeys):
            for i in range(0, tiled, LANES):
                put_histories(buffer, j, i, out, runs, first + i)
            for i in range(tiled, count):
                for lane in range(LANES):
                    out[runs[lane], j, first + i] = buffer[j, i, lane]


@_inlined
def _record(work: Array, buffer: Array, i: int, spring: int, response: int, force: Lanes) -> None:
    """Put the present response in ``buffer[:, i]``; ``force`` is the load unless it is a motion."""
    total = spread(0.0)
    for j in range(len(work)):
        u, w = get(work, j, U), get(work, j, W)
        if response == DRIFT:
            value = u
        elif response == DISPLACEMENT:
            value = total = total + u
        elif response == VELOCITY:
            value = total = total + w
        else:
            value = _spring(work, j, spring, u, w, get(work, j, Z))[0]
            if response == ACCELERATION:
                total = total + w
                shear = value + get(work, j, DASHPOT) * w
                value = get(work, j, LOAD_SHARE) * force - shear * get(work, j, PER_MASS)
                value = value - get(work, j, MASS_DAMPING) * total
                if j:
                    put(
                        buffer, j - 1, i, get(buffer, j - 1, i) + shear * get(work, j - 1, PER_MASS)
                    )
        put(buffer, j, i, value)
