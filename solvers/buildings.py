"""Shear buildings with Rayleigh damping."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from solvers.chains import Chain, solve_chain
from solvers.checks import Array, Batch, finite, non_negative, positive
from solvers.linear import chain_matrix, storey_response
from solvers.loading import Excitation, Interpolation, Response, check_loading
from solvers.newmark import solve_linear
from solvers.springs import Spring, check_spring


def shear_building(
    load: ArrayLike,
    dt: float,
    *,
    mass: ArrayLike,
    stiffness: ArrayLike,
    zeta: ArrayLike,
    damping_modes: Sequence[int] = (1, 2),
    spring: Spring = "linear",
    cubic: ArrayLike | None = None,
    alpha: ArrayLike | None = None,
    yield_displacement: ArrayLike | None = None,
    exponent: ArrayLike = 2.0,
    beta: ArrayLike = 0.5,
    gamma: ArrayLike = 0.5,
    pattern: ArrayLike | None = None,
    excitation: Excitation = "force",
    interpolation: Interpolation = "linear",
    response: Response = "displacement",
    x0: ArrayLike = 0.0,
    v0: ArrayLike = 0.0,
    substeps: int | None = None,
) -> Array:
    """The responses of shear buildings with Rayleigh damping.

    Parameters run from the ground up, as numbers, (storeys,), (n, 1) or (n, storeys).

    Args:
        load: Samples (nt,), or (n, nt) for n runs: a force, or the ground's acceleration.
        dt: Their step, in seconds.
        mass: Of each floor. It or ``stiffness`` sets the number of storeys.
        stiffness: Each storey's initial shear over its drift.
        zeta: The damping ratio, a number or (n,).
        damping_modes: The two modes of each run, counted from 1, that have that ratio.
        spring: The [law][solvers.Spring] of the storeys.
        cubic: As for [oscillator][solvers.oscillator], on the drift.
        alpha: Likewise.
        yield_displacement: Likewise.
        exponent: Likewise.
        beta: Likewise.
        gamma: Likewise.
        pattern: The factor of a force on each floor; by default ones.
        excitation: Whether the load is a "force" or a "base" acceleration.
        interpolation: Between samples the load is "linear", or "hold"s the earlier one.
        response: [What is recorded][solvers.Response].
        x0: The floors' displacements at the first sample.
        v0: Their velocities there.
        substeps: Steps in each ``dt``; by default as many as each run needs.

    Returns:
        The histories, (n, nt, storeys). A run that diverges is NaN throughout.

    Examples:
        >>> import solvers
        >>> building = dict(mass=1.0, stiffness=[400.0, 200.0], zeta=0.5, response="shear")
        >>> solvers.shear_building(np.ones(501), 0.01, **building)[0, -1].round(3)  # at rest
        array([2., 1.])
    """
    batch = Batch()
    loading = check_loading(batch, load, dt, excitation, interpolation, response, substeps)
    mass, stiffness, zeta = _check_building(batch, mass, stiffness, zeta)
    per_storey = partial(batch.per_part, parts=mass.shape[1])
    if loading.base and pattern is not None:
        raise ValueError(
            "pattern is the force on each floor, which base motion does not use; "
            "leave it out, or choose excitation='force'"
        )
    pattern = per_storey("pattern", finite("pattern", 1 if pattern is None else pattern))
    x0 = per_storey("x0", finite("x0", x0))
    v0 = per_storey("v0", finite("v0", v0))
    law = check_spring(
        spring,
        per_storey,
        cubic=cubic,
        alpha=alpha,
        yield_displacement=yield_displacement,
        exponent=exponent,
        beta=beta,
        gamma=gamma,
    )
    if spring == "linear":
        matrices = _matrices(mass, stiffness, zeta, damping_modes)
        of_displacement = storey_response(response, stiffness)
        out = solve_linear(loading, batch.runs, matrices, pattern, x0, v0, of_displacement)
    else:
        omega = _frequencies(mass, stiffness)
        mass_damping, stiffness_damping = _rayleigh(omega, zeta, damping_modes)
        chain = Chain(
            mass=mass,
            stiffness=stiffness,
            law=law,
            mass_damping=mass_damping,
            stiffness_damping=stiffness_damping,
            lowest=omega[:, :1],
            highest=omega[:, -1:],
            pattern=pattern,
            drift=np.diff(x0, prepend=0),
            drift_rate=np.diff(v0, prepend=0),
        )
        out = solve_chain(chain, loading, batch.runs)
    return out.transpose(0, 2, 1)


def shear_matrices(
    mass: ArrayLike, stiffness: ArrayLike, zeta: ArrayLike, damping_modes: Sequence[int] = (1, 2)
) -> tuple[Array, Array, Array]:
    """The matrices of a shear building with Rayleigh damping.

    Args:
        mass: Of each floor, shaped as for [shear_building][solvers.shear_building].
        stiffness: Of each storey, likewise.
        zeta: The damping ratio, a number or (n,).
        damping_modes: The two modes, counted from 1, that have that ratio.

    Returns:
        M, C and K: (storeys, storeys), or (n, storeys, storeys) if a parameter has a batch axis.
    """
    batch = Batch()
    m, c, k = _matrices(*_check_building(batch, mass, stiffness, zeta), damping_modes)
    if np.ndim(mass) < 2 and np.ndim(stiffness) < 2 and np.ndim(zeta) == 0:
        return m[0], c[0], k[0]
    return np.broadcast_to(m, c.shape).copy(), c, np.broadcast_to(k, c.shape).copy()


def _check_building(
    batch: Batch, mass: ArrayLike, stiffness: ArrayLike, zeta: ArrayLike
) -> tuple[Array, Array, Array]:
    mass, stiffness = positive("mass", mass), positive("stiffness", stiffness)
    storeys = max((1, *mass.shape[-1:], *stiffness.shape[-1:]))
    return (
        batch.per_part("mass", mass, storeys),
        batch.per_part("stiffness", stiffness, storeys),
        batch.per_run("zeta", non_negative("zeta", zeta)),
    )


def _frequencies(mass: Array, stiffness: Array) -> Array:
    """Natural frequencies (1 or n, storeys), rising."""
    root = np.sqrt(mass)
    return np.sqrt(np.linalg.eigvalsh(chain_matrix(stiffness) / (root[:, None] * root[..., None])))


def _rayleigh(omega: Array, zeta: Array, damping_modes: Sequence[int]) -> tuple[Array, Array]:
    """The factors of M and of K that give the ratio ``zeta`` in two modes."""
    storeys = omega.shape[1]
    modes = np.asarray(damping_modes)
    # A single storey has no second mode, yet the default must serve it.
    allowed = range(1, max(storeys, 2) + 1)
    if modes.shape != (2,) or modes.dtype.kind not in "iu" or not all(m in allowed for m in modes):
        raise ValueError(
            f"damping_modes is {damping_modes!r}; give two mode numbers from 1 to {storeys}"
        )
    first, second = (omega[:, min(mode, storeys) - 1, None] for mode in modes)
    of_stiffness = 2 * zeta / (first + second)
    return of_stiffness * first * second, of_stiffness


def _matrices(
    mass: Array, stiffness: Array, zeta: Array, damping_modes: Sequence[int]
) -> tuple[Array, Array, Array]:
    of_mass, of_stiffness = _rayleigh(_frequencies(mass, stiffness), zeta, damping_modes)
    m, k = mass[:, :, None] * np.eye(mass.shape[1]), chain_matrix(stiffness)
    return m, of_mass[..., None] * m + of_stiffness[..., None] * k, k
