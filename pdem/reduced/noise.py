"""The white noise of a set of runs: its intensity, and whether it is what the equation assumes."""

import numpy as np

from pdem._types import Array

_SURE = 5.0
"""Standard errors beyond which a difference is not chance."""
_BINS, _LAGS = 20, 3
OTHER_LOADS = "Any other load needs the classical method alone."


def intensity(forcing: Array, s0: Array | None, step: float) -> Array:
    """The two-sided PSD over each step, (n, nt − 1) or (1, nt − 1), of ``forcing`` (n, nt − 1).

    It is ``s0``, times whatever modulation over time and from run to run the forcing shows.
    """
    power = forcing**2 * step / (2 * np.pi)
    if not power.any():
        raise ValueError("forcing is zero; DR-PDEE needs additive white noise. " + OTHER_LOADS)
    expected = np.full((1, power.shape[1]), power.mean()) if s0 is None else s0
    if (power.any(axis=0) & ~expected.any(axis=0)).any():
        raise ValueError(
            "s0 is 0 at a time when forcing is not; leave s0 out to take it from that."
        )
    given = expected
    if _changes_over_time(power, expected):
        expected = expected * _ratio(power.mean(axis=0), expected.mean(axis=0))
    levels = _ratio(power.sum(axis=1), expected.sum(axis=1))
    by_chance = 2 * _ratio((expected**2).sum(axis=1), expected.sum(axis=1) ** 2).mean()
    tolerance = max(0.05, _SURE * np.sqrt(by_chance / len(levels)))
    if levels.var() > levels.mean() ** 2 * by_chance * (1.2 + _SURE * np.sqrt(2 / len(levels))):
        expected = expected * levels[:, None]
    elif expected is given and abs(levels.mean() - 1) > tolerance:
        raise ValueError(
            f"The PSD of forcing is {levels.mean():.3g} times s0. s0 is two-sided and per rad/s, "
            "so that a held value has the variance 2π·s0/dt, and both are of the acceleration: "
            "divide a force by the mass. Or leave s0 out."
        )
    _check_white(_ratio(forcing, np.sqrt(expected))[:, expected.any(axis=0)])
    return expected


def _ratio(values: Array, units: Array) -> Array:
    return values / np.where(units > 0, units, np.inf)


def _changes_over_time(power: Array, expected: Array) -> bool:
    starts = np.unique(np.linspace(0, power.shape[1], _BINS, endpoint=False).astype(int))
    seen, due = (np.add.reduceat(part, starts, axis=1) for part in (power, expected))
    gaps = seen - due * _ratio(seen.sum(axis=1), due.sum(axis=1))[:, None]
    return bool((np.abs(gaps.mean(axis=0)) > _SURE * gaps.std(axis=0) / np.sqrt(len(gaps))).any())


def _check_white(z: Array) -> None:
    z, error = z / np.sqrt(np.mean(z**2)), _SURE / np.sqrt(z.size)
    for lag in range(1, min(_LAGS + 1, z.shape[1])):
        if abs(correlation := np.mean(z[:, lag:] * z[:, :-lag])) > max(0.03, error):
            raise ValueError(
                f"DR-PDEE needs white noise, drawn anew at each time step, but the load's values "
                f"{lag} step(s) apart have a correlation of {correlation:.2f}. {OTHER_LOADS}"
            )
    if abs((kurtosis := np.mean(z**4)) - 3) > max(0.5, 10 * error):
        raise ValueError(
            f"DR-PDEE needs Gaussian noise, but the load's kurtosis is {kurtosis:.1f}, not 3. "
            + OTHER_LOADS
        )
