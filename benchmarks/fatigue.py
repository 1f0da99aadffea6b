"""Fatigue lives from a spectrum, over the life by a rainflow count of a simulated history."""

import numpy as np
import rainflow

import pdem
from benchmarks.measure import print_table
from pdem import fatigue

Process = pdem.StationaryProcess
SAMPLES = 2**21
RANGES = ("rainflow", "narrow_band", "rayleigh")


def two_peaks(frequency: float, share: float) -> Process:
    omega = [0.8, 1, 1.2, 0.9 * frequency, frequency, 1.1 * frequency]
    return Process(omega, [0, 5, 0, 0, 10 * share / frequency, 0], sided="two")


SPECTRA = [
    Process([0, 30], [20, 20], sided="two"),
    Process.from_spectrum(pdem.GaussianShaped(30, 3), cutoff=15),
    Process.from_spectrum(pdem.KanaiTajimi(1, 15, 0.6), cutoff=150),
    Process.from_function(lambda omega: 1 / (1 + omega**2), sided="one", cutoff=50),
    *(two_peaks(frequency, share) for frequency in (3, 8, 25) for share in (0.01, 0.1, 0.5, 3)),
]


def ratios(stress: Process, exponents: np.ndarray) -> list[np.ndarray]:
    step = 0.3 / stress.spectrum.upper
    omega = 2 * np.pi * np.fft.rfftfreq(SAMPLES, step)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(omega)))
    history = SAMPLES * np.fft.irfft(np.sqrt(stress.spectrum(omega) * omega[1]) * phases)
    ranges, _, counts, *_ = np.transpose(list(rainflow.extract_cycles(history.tolist())))
    rate = counts @ ranges[:, None] ** exponents / (SAMPLES * step)
    counted = fatigue.paris_life(1, exponents, 1, 1, 2) / rate
    return [
        fatigue.random_stress_life(1, exponents, stress, 1, 2, ranges=r) / counted for r in RANGES
    ]


def main() -> None:
    exponents = np.array([3, 4, 5])
    found = np.moveaxis([ratios(stress, exponents) for stress in SPECTRA], 0, -1)
    rows = [
        (name, *(f"{each.min():.2f} to {each.max():.2f}" for each in by_exponent))
        for name, by_exponent in zip(RANGES, found, strict=True)
    ]
    print_table(("ranges", *(f"m = {m}" for m in exponents)), rows)


if __name__ == "__main__":
    main()
