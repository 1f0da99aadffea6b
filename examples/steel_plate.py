"""A cracked steel plate under random stress: the Paris law by PDEM beside the jump model.

Lengths are in m, stresses in MPa and times in s.
"""

import numpy as np
from matplotlib import pyplot

import pdem
from pdem import fatigue


def main() -> dict[str, float]:
    c, m, a0, critical = 6.8e-12, 3.0, 1e-3, 0.02
    spectrum = pdem.TabulatedSpectrum([1.0, 3.0], [450.0, 450.0], sided="one", unit="Hz")
    stress = pdem.StationaryProcess.from_spectrum(spectrum)
    life = float(fatigue.random_stress_life(c, m, stress, a0, critical))
    times = np.linspace(0, 2 * life, 201)

    crack = pdem.CrackGrowth("c", m, "a0", stress_spectrum=spectrum, critical=critical)
    inputs = {"c": pdem.lognormal(mean=c, cov=0.25), "a0": pdem.lognormal(mean=a0, cov=0.2)}
    result = pdem.analyze(crack, inputs, times=times)
    jumps = fatigue.JumpModel.from_paris(
        c, m, stress, a0, critical, endurance_limit=140, fit="life"
    )

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 3.9), layout="constrained")
    pdem.plot_bands(result, ax=left)
    left.set(xlabel="time (s)", ylabel="crack length (m)")
    right.plot(times, 1 - result.reliability, label="Paris law, random C and a₀, by PDEM")
    right.plot(times, jumps.life_cdf(times, critical), "--", label="jump model")
    right.set(xlabel="time (s)", ylabel="probability of fracture")
    right.legend()
    figure.savefig("steel_plate.png")
    return {"Paris life": life, "median": float(np.interp(0.5, 1 - result.reliability, times))}


if __name__ == "__main__":
    print(main())
