"""Factors for dead, live and wind load against the target reliability index."""

import numpy as np
from matplotlib import pyplot

import pdem

LOADS = {"dead": (1.0, 0.1), "live": (0.8, 0.25), "wind": (0.5, 0.35)}  # mean, CoV


def main() -> dict[str, float]:
    means, covs = zip(*LOADS.values(), strict=True)
    targets = np.linspace(2, 4.5, 11)
    found = [pdem.design_factors(0.12, covs, load_means=means, beta=beta) for beta in targets]

    figure, ax = pyplot.subplots(layout="constrained")
    for index, (name, dashes) in enumerate(zip(LOADS, ("-", "--", "-."), strict=True)):
        ax.plot(targets, [each.load_factors[index] for each in found], dashes, label=name)
    ax.plot(targets, [each.capacity_factor for each in found], "k:", label="capacity")
    ax.set(xlabel="target β", ylabel="factor on the mean")
    ax.legend()
    figure.savefig("load_factors.png")
    rounded = pdem.design_factors(0.12, covs, load_means=means, beta=3.5, epsilon=0.75)
    return {"β with exact ε": found[6].beta, "β with ε = 0.75": rounded.beta}


if __name__ == "__main__":
    print(main())
