"""Smoothing for one density whose tails matter, and whose runs may differ widely in weight.

The body is smoothed like any other. Where a kernel holds too few runs, a penalised spline for the
logarithm of the density takes over. Lengths are in cells.
"""

from functools import cache

import numpy as np
from scipy import special

from pdem._types import Array
from pdem.gdee.smoothing import MOST_KEPT, normalised, smooth_rows

_CROWD = 15.0  # random runs within a kernel's width, at which it and the spline have equal say
_UNEQUAL = 30.0  # weights further apart than this are a tail sampler's
_FEWEST_RUNS = 8
_ADDED_VARIANCE = 0.04  # the most that a fitted tail may add, as a share of the runs'
_MOST_RUNS = 100.0  # that the mass beyond a point is trusted as, since runs may be correlated
_BINS, _KNOTS = 64, 16
_BENDS = (1e3, 4.0, 1.0)  # spreads from which the spline's coordinate is logarithmic
_PENALTIES = 10.0 ** np.arange(5, -3, -1)


def smooth_with_tails(mass: Array, places: Array, weights: Array, spike: float) -> Array:
    """The GDEE's ``mass`` (cells,) of the runs at ``places`` (n,), smoothed, with its sum kept."""
    total, weights = mass.sum(), normalised(weights)
    shares, noise = normalised(np.maximum(mass, 0)), float(weights @ weights)
    sampled = bool(weights.max() > _UNEQUAL * weights.min())
    found = smooth_rows(shares[None], np.array([noise]), spike, random=sampled)
    mean, std = _moments(places, weights)
    std = max(std, spike)
    # A tail sampler knows its tail better than the body's std, so that tail must not move.
    reach = 3.5 * std if sampled else np.inf
    x, body = np.arange(mass.size, dtype=float), found.mass[0]
    due = found.due_moments(np.c_[[*_moments(x, body)]], np.c_[[mean, std]])
    body = _with_moments(body, due[0, 0], due[1, 0], reach)

    # With more runs the tail is followed further, where a ripple of the same size shows more.
    enough = 2 + _CROWD * found.random[0] * max(256 * noise, 1e-2) ** -0.4
    crowd = (body * found.width[0] / noise / enough) ** 2
    cumulative, smooth = np.cumsum(shares), body.copy()
    middle = int(cumulative.searchsorted(0.5))
    for sign in (1, -1):
        side, beyond = slice(middle, None, sign), sign * (places - middle)
        tail = _tail(shares[side], beyond[beyond > 0], weights[beyond > 0], found.spread[0])
        if tail is None:
            continue
        inwards = np.clip(np.cumsum(body[side]) / 0.3, 0, 1)
        say = inwards**2 * (3 - 2 * inwards) / (1 + crowd[side])
        kept, added, squares = (1 - say) * body[side], say * tail, (x[side] - mean) ** 2 / std**2
        if not sampled:
            added = _held_to(added, squares, (body[side] - kept) @ squares + _ADDED_VARIANCE)
        change = kept + added - body[side]
        # A spline cannot follow separate values or a lone far run, and would fill the gaps.
        if np.abs(change).sum() < 1.5 * np.sqrt(noise) and (sampled or change @ squares > -0.15):
            smooth[side] = kept + added
    smooth = normalised(smooth)
    due_std = np.clip(_moments(x, smooth)[1], (1 - MOST_KEPT / 2) * std, (1 + MOST_KEPT) * std)
    return total * _with_moments(smooth, due[0, 0], due_std, reach)


def _held_to(tail: Array, squares: Array, most: float) -> Array:
    """The ``tail``, bent down as far as it takes to bring its sum of ``squares`` to ``most``."""
    for _ in range(20):
        if (found := tail @ squares) <= 1.01 * most:
            break
        tail = tail * np.exp(-squares * found * np.log(found / most) / (tail @ squares**2))
    return tail


def _moments(x: Array, shares: Array) -> tuple[float, float]:
    mean = float(shares @ x)
    return mean, float(np.sqrt(shares @ (x - mean) ** 2))


def _with_moments(shares: Array, mean: float, std: float, reach: float) -> Array:
    """Shifted and stretched to this mean and std, but hardly beyond ``reach`` from the mean."""
    x, faces = np.arange(shares.size, dtype=float), np.arange(shares.size + 1) - 0.5
    for _ in range(1 if np.isinf(reach) else 4):
        own_mean, own_std = _moments(x, shares)
        move = mean - own_mean + np.clip(std / own_std - 1, -0.5, 0.5) * (faces - own_mean)
        moved = np.maximum.accumulate(faces + move / (1 + ((faces - mean) / reach) ** 4))
        # What would leave the grid stays in its last cells.
        moved = np.r_[faces[0], np.clip(moved[1:-1], faces[1], faces[-2]), faces[-1]]
        # Each half is summed from its own end, to keep a small tail's digits.
        below = np.diff(np.interp(faces, moved, np.r_[0, np.cumsum(shares)]))
        above = -np.diff(np.interp(faces, moved, np.r_[np.cumsum(shares[::-1])[::-1], 0]))
        shares = normalised(np.maximum(np.where(x < mean, below, above), 0))
    return shares


def _tail(shares: Array, distances: Array, weights: Array, spread: float) -> Array | None:
    """A smooth fit to ``shares``, which run outwards from the median; None from too few runs."""
    distinct = np.unique(distances)
    if distinct.size < _FEWEST_RUNS or distinct[-1] < _KNOTS:
        return None
    x, last, gap = np.arange(shares.size), distinct[-1], distinct[-1] - distinct[-5]
    # It ends soon after the last run if the runs crowd there, as at a bound.
    fade = max(gap * np.clip(4 * gap / spread, 0.5, 3), 2)
    support = (1 - np.clip((x - last) / fade, 0, 1) ** 2) ** 2
    end = np.count_nonzero(support)
    edges = np.expm1(np.linspace(0, np.log1p(end / 3 / spread), _BINS + 1)) * 3 * spread
    starts = np.unique(edges[:-1].astype(int))
    centres = (starts + np.r_[starts[1:], end] - 1) / 2
    unit = _run_weight(centres, distances, weights)
    counts = np.add.reduceat(shares[:end], starts) / unit
    exposure = np.add.reduceat(support[:end], starts) / unit

    def basis(at: Array, bend: float) -> tuple[Array, Array]:
        """The splines in a coordinate that grows ever more slowly, and the log of its slope."""
        stretched = np.log1p(at / (bend * spread))
        return cubic_splines(stretched / np.log1p(end / (bend * spread)), _KNOTS), -stretched

    fits = []
    for bend in _BENDS:
        design, slope = basis(centres, bend)
        fits.append((*_penalised_fit(design, counts, np.log(exposure) + slope), bend))
    _, coefficients, bend = min(fits, key=lambda fit: fit[0])
    design, slope = basis(x[:end], bend)
    support[:end] *= np.exp(np.minimum(design @ coefficients + slope, 0))
    return support


def _run_weight(at: Array, distances: Array, weights: Array) -> Array:
    """The weight that one run has at these places, or would have if one lay there."""
    order = np.argsort(distances, kind="stable")
    distances, weights = distances[order], weights[order]
    beyond = np.cumsum(weights[::-1])[::-1]
    outer = np.cumsum(weights[::-1] ** 2)[::-1] / beyond
    # In a gap between heavy runs and light ones, a run would be heavy.
    before = np.maximum(distances.searchsorted(at)[:, None] - np.arange(1, 5), 0)
    inner = weights[before].max(axis=1)
    here = np.minimum(distances.searchsorted(at), len(distances) - 1)
    return np.maximum(np.maximum(inner, outer[here]), beyond[here] / _MOST_RUNS)


def cubic_splines(at: Array, pieces: int) -> Array:
    """The cubic B-splines (m, pieces + 3) on even knots, at places from 0 to 1."""
    distance = np.abs(at[:, None] * pieces + 1 - np.arange(pieces + 3))
    far, near = np.maximum(2 - distance, 0), np.maximum(1 - distance, 0)
    return (far * far * far - 4 * near * near * near) / 6


@cache
def _roughness() -> Array:
    """Third differences, which leave a normal or a lognormal tail unpenalised."""
    differences = np.diff(np.eye(_KNOTS + 3), 3, axis=0)
    return differences.T @ differences


def _penalised_fit(design: Array, counts: Array, offset: Array) -> tuple[float, Array]:
    """Poisson regression, at the penalty with the least Schwarz criterion; that, and the fit."""
    guess, ridge = counts + 0.1, 1e-9 * np.eye(design.shape[1])
    gram = design.T @ (design * guess[:, None]) + _PENALTIES[0] * _roughness() + ridge
    fit = np.linalg.solve(gram, design.T @ (guess * (np.log(guess) - offset)))
    best, price = (np.inf, fit), max(np.log(counts.sum() + 1), 2.0)
    for penalty in _PENALTIES:
        for _ in range(50):
            expected = np.exp(np.clip(design @ fit + offset, -200, 50))
            gram = design.T @ (design * expected[:, None])
            inverse = np.linalg.inv(gram + penalty * _roughness() + ridge)
            pull = design.T @ (counts - expected) - penalty * _roughness() @ fit
            step = inverse @ pull
            fit = fit + step / max(np.abs(step).max() / 4, 1)
            if step @ pull < 1e-4:
                break
        deviance = 2 * special.kl_div(counts, expected).sum()
        score = deviance + price * np.sum(inverse * gram)
        if score < best[0]:
            best = score, fit
        elif score > best[0] + 2 * price:
            break
    return best
