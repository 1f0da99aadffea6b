"""From the IS 1893 spectrum to a PSD, to simulated motions, and to a building's reliability."""

import numpy as np
from matplotlib import pyplot

import pdem


def main(motions: int = 400) -> dict[str, float]:
    design = pdem.IS1893(pga_g=0.24, soil="rock")
    psd = pdem.CompatibleSpectrum(design, duration=30.0)
    load = pdem.SpectralLoad(spectrum=psd, omega_max=psd.upper)
    times, periods = np.linspace(0, 30, 6001), np.geomspace(0.1, 3, 25)

    points = pdem.gf_points(load.extra_inputs(times), motions)
    simulated = pdem.record_spectrum(load({"noise": points.values}, times), times[1], periods)
    spectra = {
        "IS 1893": design(periods),
        "from the PSD": pdem.StationaryProcess.from_spectrum(psd).response_spectrum(
            periods, duration=30
        ),
        "84% of simulated motions": np.quantile(simulated, 0.84, axis=0),
    }
    building = pdem.ShearBuilding(
        mass=2e5,
        stiffness=["k", "k", "k"],
        zeta=0.05,
        spring="bouc_wen",
        alpha=0.1,
        yield_displacement=0.02,
        response="drift",
        load=load,
        excitation="base",
    )
    inputs = {"k": pdem.lognormal(mean=2e8, cov=0.15)}
    result = pdem.analyze(building, inputs, times=times, threshold=0.013)

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 3.9), layout="constrained")
    pdem.plot_response_spectrum(periods, spectra, ax=left)
    pdem.plot_reliability(result, ax=right)
    figure.savefig("design_spectrum.png")
    target, back, sampled = spectra.values()
    return {
        "misfit": float(np.abs(back / target - 1).max()),
        "simulated, least": float((sampled / target).min()),
        "simulated, most": float((sampled / target).max()),
        "pf": result.pf,
    }


if __name__ == "__main__":
    print(main())
