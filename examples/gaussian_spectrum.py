"""Crossing rates, peaks and extremes of a process with a Gaussian-shaped spectrum."""

import numpy as np
from matplotlib import pyplot

import pdem


def main() -> dict[str, float]:
    x = pdem.StationaryProcess.from_spectrum(pdem.GaussianShaped(sigma=2.0, alpha=3.0))
    levels = np.linspace(-4, 10, 281)
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.7), layout="constrained")
    left.plot(levels, x.upcrossing_rate(levels), label="upcrossings")
    left.plot(levels, x.peak_rate(levels), "--", label="peaks above")
    left.set(xlabel="level", ylabel="rate (1/s)")
    right.plot(levels, x.peak_pdf(levels), label="a peak")
    for method, dashes in (("poisson", "--"), ("vanmarcke", "-.")):
        pdf = x.extreme_pdf(levels, 60, method=method)
        right.plot(levels, pdf, dashes, label=f"largest |x| in 60 s, {method.title()}")
    right.set(xlabel="level", ylabel="density")
    left.legend()
    right.legend(fontsize="small")
    figure.savefig("gaussian_spectrum.png")
    return {"upcrossing rate": float(x.upcrossing_rate(4)), "mean range": x.mean_range}


if __name__ == "__main__":
    print(main())
