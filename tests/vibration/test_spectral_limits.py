"""Spectra at their ends, in extreme units and at low levels, against closed forms."""

import numpy as np
import pytest
from scipy import special, stats

import pdem
from pdem.vibration.quadrature import SpectralIntegrals

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::pdem.AccuracyWarning")
Process, tail = pdem.StationaryProcess, stats.norm.sf
X = Process.from_spectrum(pdem.GaussianShaped(2.0, 3.0))
WHITE = Process.from_spectrum(pdem.WhiteNoise(1.0))
G = 9.80665


def test_a_spectrum_is_zero_beyond_its_table_or_cutoff():
    table = pdem.TabulatedSpectrum([2, 4], [3, 5], sided="one")
    assert list(table([1.9, 3, 4.1])) == [0, 2, 0]
    cut = Process.from_spectrum(pdem.WhiteNoise(3.0), cutoff=4.0)
    assert list(cut.spectrum([3.9, 4.1])) == [3, 0]
    function = Process.from_function(lambda f: np.sqrt(2 - f), sided="two", unit="Hz", cutoff=2.0)
    assert function.spectrum([2 * np.pi, 13]) == pytest.approx([0.5 / np.pi, 0])
    flat = Process.from_function(lambda w: 3.0, sided="two", cutoff=4.0)
    assert list(flat.spectrum([3.9, 4.1])) == [3, 0]


def test_named_parameters_give_a_row_for_each_run():
    bound = pdem.KanaiTajimi("s0", 15.0, "zeta").bind({"s0": [2.0, 3.0], "zeta": [0.5, 0.25]})
    assert bound([0, 15]) == pytest.approx(np.array([[2, 4], [3, 15]]))
    with pytest.raises(ValueError, match="only inside an analysis"):
        pdem.WhiteNoise("s0")(1.0)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_moments_of_named_spectra_in_any_unit_of_time(unit):
    bell = Process.from_spectrum(pdem.GaussianShaped(1.0, 3 * unit))
    for order in (0, 0.5, 4, 12):
        exact = 18 ** (order / 2) * special.gamma((order + 1) / 2) / np.sqrt(np.pi)
        assert bell.moment(order) / unit**order == pytest.approx(exact, rel=1e-7)
    for zeta in (1e-5, 0.03, 100.0):
        soil = Process.from_spectrum(pdem.KanaiTajimi(1.0, 15 * unit, zeta))
        exact = np.pi * 15 * (1 + 4 * zeta**2) / (2 * zeta)
        assert soil.moment(0) / unit == pytest.approx(exact, rel=1e-9)
    ramp = Process([0, 3 * unit, 3e6 * unit], [1, 0, 0], sided="one")
    assert ramp.moment(0.5) / (3 * unit) ** 1.5 == pytest.approx(4 / 15, rel=1e-7)


def test_two_filters_far_apart():
    # Far above the second filter, the first has its own variance.
    found = Process.from_spectrum(pdem.CloughPenzien(1.0, 1e6, 0.3, 1e-6, 0.6)).moment(0)
    assert found == pytest.approx(np.pi * 1e6 * 1.36 / 0.6, rel=1e-9)


@pytest.mark.parametrize("size", [1e-20, 1e20])
def test_jumps_of_a_function_count_in_every_moment(size):
    # The variance lies in the low band, and the fourth moment in the high one.
    def bands(w):
        calls.append(np.size(w))
        return size * (1e3 * (w < 1.3e-3) + 1e-19 * ((w > 7e3) & (w < 1.1e4)))

    calls = []
    x = Process.from_function(bands, sided="one")
    assert x.moment(0) / size == pytest.approx(1.3, rel=1e-5)
    assert x.moment(4) / size == pytest.approx(2 * (1.1**5 - 0.7**5), rel=1e-8)
    assert sum(calls) < 1e5
    with pytest.raises(ValueError, match="diverges at zero"):
        Process.from_function(lambda w: size / w, sided="one", cutoff=5.0)


def test_a_smooth_function_is_probed_once_and_an_endless_ripple_is_refused():
    def bell(w):
        calls.append(np.size(w))
        return np.exp(-(w**2))

    calls = []
    assert Process.from_function(bell, sided="two").moment(0) == pytest.approx(np.sqrt(np.pi))
    assert sum(calls) < 2e4
    with pytest.raises(ValueError, match="too many kinks"):
        Process.from_function(lambda w: np.floor(1777 * w**1.1) % 2, sided="one", cutoff=1.0)


def test_a_function_is_integrated_up_to_a_cutoff_of_any_size():
    for cutoff in (1e-3, 1e12):
        x = Process.from_function(
            lambda w, top=cutoff: 1.0 + (w > 0.83 * top), sided="one", cutoff=cutoff
        )
        assert x.moment(0) / cutoff == pytest.approx(1.17, rel=1e-8)


def test_moments_exist_up_to_the_order_that_the_decay_allows():
    x = Process.from_function(lambda w: (1 + w) ** -2.5, sided="one")
    assert x.moment(1.45) == pytest.approx(special.beta(2.45, 0.05), rel=1e-6)
    with pytest.raises(ValueError, match=r"frequency\^-2.5"):
        x.moment(1.5)
    with pytest.raises(ValueError, match="order 1 diverges"):
        Process.from_spectrum(pdem.KanaiTajimi(1.0, 15.0, 0.6)).moment(1)


def test_more_lags_than_are_transformed_at_once():
    omega, lags = np.linspace(0, 2, 2001), np.linspace(0, 9, 100)
    found = Process(omega, np.ones(2001), sided="one").correlation(lags)
    assert found == pytest.approx(2 * np.sinc(2 * lags / np.pi), abs=1e-12)


def test_all_of_a_moment_lies_below_the_end_of_its_table():
    band = SpectralIntegrals(pdem.TabulatedSpectrum([0, 4], [1, 1], sided="one"))
    assert 3.95 < band.frequency_below(2, 0.0) < 4


def test_the_peaks_of_a_tone_have_rayleighs_distribution():
    for omega in (3.0, 7.0, 10.0, 13.0):
        tone = Process([omega, omega + 1e-9], [4e9, 4e9], sided="one")
        assert tone.irregularity <= 1 and tone.bandwidth < 1e-7
        levels = [-np.inf, -1, 1, 3, np.inf]
        assert tone.peak_pdf(levels) == pytest.approx(
            [0, 0, *stats.rayleigh(0, 2).pdf([1, 3]), 0], 1e-5
        )


def test_the_start_of_a_first_passage_at_low_levels():
    assert X.first_passage(1.0, 0.0) == 0
    assert X.first_passage(1.0, 0.0, method="vanmarcke") == pytest.approx(np.exp(-0.125))
    offset = Process.from_spectrum(X.spectrum, mean=1.0)
    assert offset.first_passage(0.5, 0.0) == pytest.approx(tail(-0.25) + tail(0.75))
    assert offset.first_passage(0.5, 0.0, method="vanmarcke") == 1
    assert not X.extreme_pdf([-3.0, -1.0], 5.0).any()


def test_peak_factors_of_a_few_cycles():
    cycle = 2 * np.pi / 3
    found = X.peak_factor(1.5 * cycle, probability=np.exp(-1), barrier="upper")
    assert found == pytest.approx(np.sqrt(2 * np.log(1.5)))
    assert X.peak_factor(0.1 * cycle, probability=0.3, barrier="upper") == 0
    found = X.peak_factor(1e30, probability=0.5, method="vanmarcke")
    assert found == pytest.approx(np.sqrt(2 * np.log(2e30 / cycle / np.log(2))), rel=1e-5)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_the_response_spectrum_of_a_lightly_damped_oscillator(unit):
    std = np.sqrt(np.pi * (2 * np.pi / unit) / 2e-4)
    found = WHITE.response_spectrum(unit, 1e-4, duration=1e4 * unit, probability=0.5)
    assert found == pytest.approx(std * np.sqrt(2 * np.log(2e4 / np.log(2))), rel=1e-8)


def test_a_record_at_periods_far_from_its_time_step():
    found = pdem.record_spectrum([0, 1, 0], 0.01, [1e-9, 50.0], damping=1e-9)
    assert found == pytest.approx([1, 0.01 * 2 * np.pi / 50], rel=1e-4)
    # A last sample that is not zero falls to zero over one more step.
    assert pdem.record_spectrum([0, 1], 0.01, 50.0, 1e-9) == pytest.approx(found[1])


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_record_peaks_between_its_samples_in_any_unit_of_time(unit):
    # After a ramp over a third of a period the swing about the static value is sinc(1/3) of it.
    record = np.r_[0, np.ones(4), np.linspace(1, 0, 40)]
    found = pdem.record_spectrum(record, 0.5 * unit, 1.5 * unit, 1e-9)
    assert found == pytest.approx(1 + np.sinc(1 / 3), rel=3e-3)


def test_a_record_meets_its_oscillator_at_rest_on_its_first_sample():
    # Half a triangle is half the impulse.
    found = pdem.record_spectrum([1, 0], 0.01, 50.0, damping=1e-9)
    assert found == pytest.approx(0.005 * 2 * np.pi / 50, rel=1e-4)


def test_a_record_is_cut_finely_enough_whatever_the_ratio_of_step_to_period():
    # A sudden constant load doubles the static response, half a period on.
    periods, record = np.linspace(0.2, 0.5, 31), np.r_[np.ones(26), np.linspace(1, 0, 200)]
    found = pdem.record_spectrum(record, 0.01, periods, damping=1e-9)
    assert found == pytest.approx(2, rel=1.6e-3)


def test_design_spectra_on_each_branch():
    # Ground D of type 1: S = 1.35, with corners at 0.2, 0.8 and 2 s.
    found = pdem.Eurocode8(0.2, "D")([0.05, 0.5, 1.6, 3.2]) / (0.27 * G)
    assert found == pytest.approx([1.375, 2.5, 1.25, 2.5 * 0.8 * 2 / 3.2**2])
    found = pdem.IS1893(0.2, "medium")([0.02, 0.54, 0.56], damping=0.1) / (0.2 * G)
    assert found == pytest.approx([1.2, 2, 0.8 * 1.36 / 0.56])
    table = pdem.DesignTable([0.3, 0.6], [1, 3], units="m/s2")
    assert table([0.3 - 1e-13, 0.6 + 1e-13]) == pytest.approx([1, 3])


@pytest.mark.parametrize(
    ("damping", "law"), [(0.002, {"method": "vanmarcke"}), (0.05, {"barrier": "upper"})]
)
def test_a_compatible_spectrum_gives_back_a_smooth_one(damping, law):
    periods = np.geomspace(0.01, 1, 200)
    design = pdem.DesignTable(periods, 2e-3 * periods**-0.5, units="m/s2")
    psd = pdem.CompatibleSpectrum(design, 90.0, damping=damping, shortest=0.01, longest=1, **law)
    some = slice(20, 101, 20)
    back = Process.from_spectrum(psd).response_spectrum(
        psd.periods[some], damping, duration=90, **law
    )
    assert back == pytest.approx(design(psd.periods[some]), rel=1e-3)
    assert psd.misfit[some] == pytest.approx(back / design(psd.periods[some]) - 1, abs=1e-5)


def test_a_compatible_spectrum_is_refined_until_it_fits_beside_the_corners():
    psd = pdem.CompatibleSpectrum(pdem.IS1893(0.24), 30.0)
    periods = np.array([0.11, 0.2, 0.37, 0.43, 3.0])
    back = Process.from_spectrum(psd).response_spectrum(periods, duration=30)
    assert back == pytest.approx(psd.design(periods), rel=1e-3)
