"""The model of own_function.toml: a tank on a tower, struck by a gust, with quadratic drag."""

import numpy as np
from scipy.integrate import solve_ivp


def sway(p, times):
    """The displacement (nt,) of one tower. Each value in ``p`` is a float."""

    def rates(t, state):
        x, v = state
        gust = p["gust"] * np.sin(np.pi * t / p["gust_length"]) ** 2 * (t < p["gust_length"])
        damping = 2 * p["zeta"] * p["omega"] * v + p["drag"] * v * abs(v)
        return v, gust - damping - p["omega"] ** 2 * x

    solution = solve_ivp(rates, times[[0, -1]], [0, 0], t_eval=times, rtol=1e-5, atol=1e-8)
    if not solution.success:
        raise RuntimeError(solution.message)
    return solution.y[0]
