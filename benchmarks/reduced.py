"""DR-PDEE: its solver against plain path integration, and its errors and bands against many runs.

python -m benchmarks.reduced [--seeds N] [speed] [PROBLEM ...]
"""

import argparse
import time
import warnings
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import stats

import pdem
import solvers
from benchmarks.dynamic_limits import degrading_frame
from benchmarks.measure import best_times, print_table
from benchmarks.peers import rms
from pdem._types import Array

TIMES, STEP, S0 = np.linspace(0, 10, 1001), 0.01, 0.0072 / (2 * np.pi)
RUNS, MANY, BATCH = 800, 100_000, 4000
SHOWN, CHANCES = [400, 700, 1000], np.array([0.1018, 1.88e-2, 3.4e-3, 6e-4])
HELD = {"excitation": "force", "interpolation": "hold"}
Maker = Callable[[Array, np.random.Generator], tuple[Array, Array]]


def oscillator(**options: object) -> Maker:
    return lambda f, _: (solvers.oscillator(f, STEP, **options, **HELD), f)


def random_oscillator(f: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    omega, zeta = 6 * rng.lognormal(0, 0.15, len(f)), 0.05 * rng.lognormal(0, 0.3, len(f))
    return oscillator(omega=omega, zeta=zeta)(f, rng)


def random_intensity(f: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    return oscillator(omega=6.0, zeta=0.05)(f * rng.lognormal(0, 0.2, (len(f), 1)), rng)


def modulated_frame(f: Array, _: np.random.Generator) -> tuple[Array, Array]:
    f = f * np.minimum(np.minimum((TIMES / 2) ** 2, 1), np.exp(-0.5 * (TIMES - 5)))
    storeys = {"mass": 1.0, "stiffness": np.full((1, 4), 300.0), "zeta": 0.05}
    spring = {"spring": "bilinear", "alpha": 0.2, "yield_displacement": 0.008}
    options = HELD | {"excitation": "base", "response": "displacement"}
    return solvers.shear_building(-f, STEP, **storeys, **spring, **options)[..., -1], f


PROBLEMS: dict[str, Maker] = {
    "degrading-frame": lambda f, _: (degrading_frame().model({"load": -f}, TIMES), f),
    "duffing": oscillator(omega=4.0, zeta=0.05, spring="duffing", cubic=500.0),
    "bouc-wen": oscillator(
        omega=6.0, zeta=0.03, spring="bouc_wen", alpha=0.1, yield_displacement=0.015
    ),
    "modulated-frame": modulated_frame,
    "random-intensity": random_intensity,
    "random-oscillator": random_oscillator,
}


def runs_of(make: Maker, count: int, seed: int) -> tuple[Array, Array]:
    rng = np.random.default_rng(seed)
    x, f = make(rng.normal(0, np.sqrt(2 * np.pi * S0 / STEP), (count, len(TIMES))), rng)
    return x.reshape(f.shape), f


def errors(name: str, seeds: range) -> list[object]:
    batches = (runs_of(PROBLEMS[name], BATCH, 10**6 + at)[0] for at in range(0, MANY, BATCH))
    many = np.vstack([np.c_[np.abs(x).max(axis=1), x[:, SHOWN]] for x in batches])
    thresholds, values = np.quantile(many[:, 0], 1 - CHANCES), np.vstack([many, -many])[:, 1:].T
    moments, ratios, covered = [], [], []
    for seed in seeds:
        x, f = runs_of(PROBLEMS[name], RUNS, seed)
        reduced = pdem.solve_dr_pdee(x, TIMES, forcing=f, s0=S0)
        moments += [_at(reduced, k, x[:, k], own) for k, own in zip(SHOWN, values, strict=True)]
        passages = [reduced.passage(threshold) for threshold in thresholds]
        pf, low, high = np.array([(p.pf[-1], p.low[-1], p.high[-1]) for p in passages]).T / CHANCES
        ratios.append(pf)
        covered.append(_covers(pf, low, high, 1 / (MANY * CHANCES)))
    std, kurtosis, ours, theirs, inside = np.transpose(moments)
    found = [f"{rms(each):.1%} ({np.abs(each).max():.1%})" for each in (std, kurtosis)]
    found += [f"{ours.mean():.3f} / {theirs.mean():.3f}", f"{inside.mean():.0%}"]
    for ratio, share in zip(np.transpose(ratios), np.mean(covered, axis=0), strict=True):
        middle = np.exp(np.log(ratio).mean())
        found.append(f"{middle:.2f} ({ratio.min():.2f}–{ratio.max():.2f}), {share:.0%}")
    return [name, *found]


def _at(reduced: pdem.ReducedDensity, index: int, own: Array, many: Array) -> list[float]:
    """The errors of the std and the kurtosis, ours and the KDE's in L1, and the band's coverage."""
    found = reduced.density.at(TIMES[index])
    shares = found.pdf / found.pdf.sum()
    kurtosis = shares @ ((found.x - found.mean) / found.std) ** 4
    edges = many.std() * np.linspace(-6, 6, 61)
    counted, kde = np.histogram(many, edges)[0] / len(many), stats.gaussian_kde(own)
    smoothed = [kde.integrate_box_1d(*ends) for ends in pairwise(edges)]
    band = reduced.density_band(TIMES[index])
    value, low, high = (
        np.diff(np.interp(edges, found.x, np.cumsum(each) - each / 2))[15:45] / found.pdf.sum()
        for each in (found.pdf, *band)
    )
    body = counted[15:45]
    return [
        found.std / many.std() - 1,
        kurtosis / stats.kurtosis(many, fisher=False) - 1,
        *(np.abs(each - counted).sum() for each in (np.diff(found.cdf(edges)), smoothed)),
        np.mean(_covers(value / body, low / body, high / body, 1 / (len(many) * body))),
    ]


def _covers(value: Array, low: Array, high: Array, variance: Array) -> Array:
    """Of figures over the reference, whose own relative ``variance`` is added to the band's."""
    reach = np.log(np.where(value < 1, high, low) / value)
    return np.log(value) ** 2 < reach**2 + 1.96**2 * variance


def path_integration(drift: Callable[..., Array], times: Array, x: Array, v: Array) -> Array:
    """Each step's Gaussian transition in v, built anew for the drift of its time; then x moves."""
    step = times[1] - times[0]
    p = np.outer(stats.norm.pdf(x, scale=0.3), stats.norm.pdf(v, scale=0.3))
    for t in times[:-1]:
        mean = v + step * drift(x[:, None], v, t)
        transition = np.exp(-((v - mean[..., None]) ** 2) / (4 * np.pi * 0.1 * step))
        p = np.einsum("ij,ijk->ik", p / transition.sum(axis=2).clip(1e-300), transition)
        p = np.transpose(
            [np.interp(x - own * step, x, column) for own, column in zip(v, p.T, strict=True)]
        )
    return p / p.sum()


def speed() -> None:
    def drift(x: Array, v: Array, t: Array) -> Array:
        return x - x**3 - v

    def ours() -> pdem.JointDistribution:
        ranges = {"x_range": (-3, 3), "v_range": (-3.5, 3.5), "start_std": (0.3, 0.3)}
        return pdem.solve_fokker_planck(drift, times, s0=0.1, **ranges).joint(20)

    times = np.linspace(0, 20, 2001)
    joint = ours()
    x, v = joint.x, joint.y
    exact = np.exp(-(v**2 / 2 + (x**4 / 4 - x**2 / 2)[:, None]) / (np.pi * 0.1))
    (seconds,), start = best_times(ours, repeats=3), time.perf_counter()
    plain = path_integration(drift, times, x, v)
    slower = time.perf_counter() - start
    gaps = [float(np.abs(p / p.sum() - exact / exact.sum()).sum()) for p in (joint.pdf, plain)]
    print("A double-well Duffing oscillator on 200 × 200 cells, in 2,000 steps.\n")
    rows = [
        ("solve_fokker_planck", seconds, gaps[0], 1),
        ("plain", slower, gaps[1], slower / seconds),
    ]
    print_table(("solver", "seconds", "L1 error", "ratio"), rows)

    x, f = runs_of(PROBLEMS["degrading-frame"], RUNS, 0)

    def whole() -> object:
        reduced = pdem.solve_dr_pdee(x, TIMES, forcing=f, s0=S0)
        return reduced.density, reduced.passage(0.2)

    print(
        f"The frame's drift, density, Pf and band take {best_times(whole, repeats=2)[0]:.2g} s.\n"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["speed", *PROBLEMS], help=", ".join(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    warnings.simplefilter("ignore", pdem.AccuracyWarning)
    if "speed" in options.names:
        speed()
    print(f"{RUNS} runs against {MANY:,}. Errors are RMS (worst) over the seeds and three times.")
    print("Pf over the true one: geometric mean (range), and how often its band covers.\n")
    header = ["problem", "std", "kurtosis", "L1 / gaussian_kde's", "density's band covers"]
    print_table(
        [*header, *(f"Pf {chance:.2g}" for chance in CHANCES)],
        (
            errors(name, range(100, 100 + options.seeds))
            for name in options.names
            if name != "speed"
        ),
    )


if __name__ == "__main__":
    main()
