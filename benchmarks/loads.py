"""What a load's history costs beside a spectral load's, and what few modes lose."""

import numpy as np

import pdem
from benchmarks.measure import best_times, print_table

RUNS = 128
QUAKE, STORM = np.linspace(0, 20, 2001), np.linspace(0, 600, 6001)
SOIL = pdem.CloughPenzien(1.0, 15.0, 0.6, 1.5, 0.6)
UNSURE_SOIL = pdem.CloughPenzien(1.0, "soil", "damping", 1.5, 0.6)
SOFTENING = {"omega_g": pdem.TimeTable([0, 20], [1, 0.5])}
WIND = {"heights": 4.0 * np.arange(1, 11), "spectrum": "kaimal", "intensity": 0.2, "omega_max": 8.0}
PARAMETERS = {"soil": 15.0, "damping": 0.6, "speed": 30.0, "exponent": 0.2}


def evolutionary(**keys) -> pdem.Load:
    return pdem.EvolutionaryLoad(**{"spectrum": SOIL} | keys, rms=1.0, omega_max=100.0)


def wind(**keys) -> pdem.Load:
    drag = {"area": 100.0, "drag_coefficient": 1.3, "ramp": 10.0}
    return pdem.WindLoad(**WIND | drag | {"speed": "speed", "exponent": 0.2} | keys)


LOADS = {
    "evolutionary, 20 s, `factors`": (evolutionary(factors=SOFTENING), QUAKE),
    "the same on random soil": (evolutionary(spectrum=UNSURE_SOIL, factors=SOFTENING), QUAKE),
    "evolutionary, `modulation`": (
        evolutionary(modulation=pdem.ExponentialModulation(0.25, 0.251, 0.005)),
        QUAKE,
    ),
    "wind on 10 floors, 600 s, random speed": (wind(), STORM),
    "the same with 3 `modes`": (wind(modes=3), STORM),
    "the same with a random `exponent`": (wind(modes=3, exponent="exponent"), STORM),
}


def cost(load: pdem.Load, times: np.ndarray) -> tuple[int, float, float]:
    rng, size = np.random.default_rng(0), load.extra_inputs(times)["noise"].size
    p = {name: mean * rng.lognormal(0, 0.2, RUNS) for name, mean in PARAMETERS.items()}
    p["noise"] = rng.standard_normal((RUNS, size))
    plain, noise = pdem.SpectralLoad(spectrum=SOIL, omega_max=100.0), rng.normal(size=(RUNS, 1276))
    made, usual = best_times(lambda: load(p, times), lambda: plain({"noise": noise}, QUAKE))
    return size, 1e3 * made / RUNS, made / usual * RUNS * len(QUAKE) / load(p, times).size


def kept_by_modes(modes: int) -> tuple[int, str, str, str]:
    """On 20 floors: the variance at the roof, and that of the forces on two sine-shaped modes."""
    heights, times = 4.0 * np.arange(1, 21), np.linspace(0, 10, 41)
    shapes = np.c_[heights == 80, np.sin(np.outer(heights / 80, [np.pi / 2, 3 * np.pi / 2]))]

    def variances(count: int | None) -> np.ndarray:
        load = wind(heights=heights, speed=30.0, modes=count, linearized=True, mean=False, ramp=0)
        forces = load({"noise": np.eye(load.extra_inputs(times)["noise"].size)}, times)[:, 0]
        return ((forces @ shapes) ** 2).sum(axis=0)

    return modes, *(f"{share:.1%}" for share in variances(modes) / variances(None))


def main() -> None:
    header = ("load", "noise variables", "ms a run", "time a value, over a spectral load's")
    print_table(header, ((name, *cost(*case)) for name, case in LOADS.items()))
    header = ("`modes`", "force at the roof", "force on the first mode", "on the second")
    print_table(header, map(kept_by_modes, (2, 4, 8)))


if __name__ == "__main__":
    main()
