"""The crossing estimates on the frame: by what factor each falls short of the true Pf."""

import warnings

import numpy as np

import pdem
from benchmarks.measure import print_table

KEYS = ("poisson_gaussian", "poisson_conditional", "vanmarcke_conditional", "poisson_hermite")


def main() -> None:
    warnings.simplefilter("ignore", pdem.AccuracyWarning)
    frame, rows = pdem.catalogue.frame(), []
    for n, seeds in ((256, 12), (4096, 2)):
        for threshold in (0.025, 0.033, 0.05):
            found = [frame.analyze(n=n, seed=s, threshold=threshold).crossing for s in range(seeds)]
            factors = (frame.pf[threshold] / np.array([one[key] for one in found]) for key in KEYS)
            cells = (f"{np.median(x):.2g} ({x.min():.2g} to {x.max():.2g})" for x in factors)
            rows.append((n, threshold, *cells))
    print_table(("points", "threshold", *KEYS), rows)


if __name__ == "__main__":
    main()
