"""Oscillators of one degree of freedom."""

import numpy as np
from numpy.typing import ArrayLike

from solvers.chains import Chain, solve_chain
from solvers.checks import Array, Batch, finite, non_negative, positive
from solvers.exact import solve_exactly
from solvers.loading import Excitation, Interpolation, Response, check_loading
from solvers.springs import Spring, check_spring


def oscillator(
    load: ArrayLike,
    dt: float,
    *,
    omega: ArrayLike,
    zeta: ArrayLike,
    mass: ArrayLike = 1.0,
    spring: Spring = "linear",
    cubic: ArrayLike | None = None,
    alpha: ArrayLike | None = None,
    yield_displacement: ArrayLike | None = None,
    exponent: ArrayLike = 2.0,
    beta: ArrayLike = 0.5,
    gamma: ArrayLike = 0.5,
    excitation: Excitation = "force",
    interpolation: Interpolation = "linear",
    response: Response = "displacement",
    x0: ArrayLike = 0.0,
    v0: ArrayLike = 0.0,
    substeps: int | None = None,
) -> Array:
    """Responses (n, nt) of oscillators to ``load``, (nt,) or (n, nt), sampled every ``dt``.

    Parameters are numbers or (n,). ``omega`` (rad/s) and ``zeta`` refer to the initial stiffness.
    A linear spring is stepped exactly, so ``substeps`` changes nothing; the others use RK4 with
    the sub-steps that each run needs. A run that diverges is NaN throughout.
    """
    batch = Batch()
    loading = check_loading(batch, load, dt, excitation, interpolation, response, substeps)
    omega = batch.per_run("omega", positive("omega", omega))
    zeta = batch.per_run("zeta", non_negative("zeta", zeta))
    mass = batch.per_run("mass", positive("mass", mass))
    x0 = batch.per_run("x0", finite("x0", x0))
    v0 = batch.per_run("v0", finite("v0", v0))
    law = check_spring(
        spring,
        batch.per_run,
        cubic=cubic,
        alpha=alpha,
        yield_displacement=yield_displacement,
        exponent=exponent,
        beta=beta,
        gamma=gamma,
    )
    if spring == "linear":
        return solve_exactly(loading, batch.runs, omega, zeta, mass, x0, v0)
    chain = Chain(
        mass=mass,
        stiffness=mass * omega**2,
        law=law,
        mass_damping=2 * zeta * omega,
        stiffness_damping=np.zeros((1, 1)),
        lowest=omega,
        highest=omega,
        pattern=np.ones((1, 1)),
        drift=x0,
        drift_rate=v0,
    )
    return solve_chain(chain, loading, batch.runs)[:, 0]
