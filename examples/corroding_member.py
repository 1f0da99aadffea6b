"""A tie that corrodes after ten years while its load grows: quadrature beside PDEM."""

import numpy as np

import pdem


def main() -> dict[str, float]:
    years = np.linspace(0, 75, 76)
    member = (pdem.lognormal(mean=900, cov=0.1), pdem.gumbel(mean=300, cov=0.15), years)
    trends = {
        "aging": pdem.shapes.PowerLaw(rate=0.02, exponent=0.6, start=10),
        "amplification": pdem.shapes.Linear(rate=0.002),
    }
    exact = pdem.capacity_demand(*member, **trends)
    sampled = pdem.capacity_demand(*member, **trends, max_runs=5000)

    ax = pdem.plot_service_life(sampled, time_unit="years")
    ax.plot(years, exact.pf, "k--", label="quadrature")
    ax.legend()
    ax.figure.savefig("corroding_member.png")
    return {"quadrature": float(exact.pf[-1]), "PDEM": float(sampled.pf[-1])}


if __name__ == "__main__":
    print(main())
