"""From a Kanai–Tajimi PSD to its response spectrum."""

import numpy as np

import pdem


def main() -> dict[str, float]:
    ground = pdem.StationaryProcess.from_spectrum(pdem.KanaiTajimi(0.01, omega_g=15, zeta_g=0.6))
    periods = np.geomspace(0.05, 4, 80)
    spectra = {
        "Poisson, two barriers": ground.response_spectrum(periods, duration=30),
        "Poisson, one barrier": ground.response_spectrum(periods, duration=30, barrier="upper"),
        "Vanmarcke": ground.response_spectrum(periods, duration=30, method="vanmarcke"),
    }
    pdem.plot_response_spectrum(periods, spectra).figure.savefig("kanai_tajimi.png")
    return {"PSA at 0.5 s": float(ground.response_spectrum(0.5, duration=30))}


if __name__ == "__main__":
    print(main())
