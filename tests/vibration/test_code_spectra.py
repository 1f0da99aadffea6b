"""The spectra of GB 50011 and IS 1893:2016, at points worked out from their formulas."""

import pytest
from pytest import approx

import pdem

G = 9.80665
EIGHT = {"intensity": 8, "earthquake": "frequent", "site": "II", "group": 1}


def test_gb_50011_on_each_branch():
    periods = [0, 0.05, 0.2, 0.7, 1.75, 6]
    usual = [0.45, 0.725, 1, 0.53589, 0.23492, 0.14992]
    assert pdem.GB50011(**EIGHT)(periods) / (0.16 * G) == approx(usual, rel=1e-4)
    # γ = 0.97143, η₁ = 0.026466 and η₂ = 1.26786
    light = [0.45, 0.85893, 1.26786, 0.64661, 0.26550, 0.15302]
    assert pdem.GB50011(**EIGHT)(periods, 0.02) / (0.16 * G) == approx(light, rel=1e-4)
    # γ = 0.77037, and η₁ and η₂ are at their floors
    assert pdem.GB50011(**EIGHT)([0.2, 6], 0.4) / (0.16 * G) == approx([0.55, 0.15918], rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "peak", "corner"),
    [
        ({"intensity": 7.5, "earthquake": "rare", "site": "III", "group": 2}, 0.72, 0.60),
        ({"intensity": 9, "earthquake": "design", "site": "I0", "group": 3}, 0.90, 0.30),
        ({"intensity": 6, "earthquake": "frequent", "site": "IV", "group": 1}, 0.04, 0.65),
        ({"intensity": 8.5, "earthquake": "rare", "tg": 0.5}, 1.2, 0.5),
        ({"alpha_max": 0.3, "tg": 0.4}, 0.3, 0.4),
    ],
)
def test_gb_50011_tables(keys, peak, corner):
    assert pdem.GB50011(**keys)([0.15, 1]) / G == approx([peak, peak * corner**0.9])


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"intensity": 10}, "intensity is 10"),
        ({"earthquake": None}, "frequent"),
        ({"site": "I"}, "I0"),
        ({"tg": 0.4}, "not both"),
        ({"alpha_max": 0.4}, "not both"),
    ],
)
def test_gb_50011_mistakes(keys, named):
    with pytest.raises(ValueError, match=named):
        pdem.GB50011(**EIGHT | keys)


@pytest.mark.parametrize(
    ("soil", "wanted"),
    [("rock", [1.75, 0.5, 0.25]), ("medium", [1.75, 0.68, 0.34]), ("soft", [1.75, 0.835, 0.42])],
)
def test_is_1893_of_2016(soil, wanted):
    assert pdem.IS1893(0.1, soil, edition=2016)([0.05, 2, 5.5]) / (0.1 * G) == approx(wanted)
    with pytest.raises(ValueError, match="2002 covers 0 to 4"):
        pdem.IS1893(0.1, soil)([5.5])


def test_the_command_fits_a_psd_to_gb_50011(command, tmp_path):
    keys = [f"{key}={value}" for key, value in EIGHT.items()]
    ran = command("spectrum", "gb50011", *keys, "--duration", 30, "--longest", 6, "-o", tmp_path)
    assert ran.code == 0 and "within" in ran.out
    table = pdem.read_table(tmp_path / "spectrum.csv").values
    assert table[:, 1].max() == approx(0.16 * G) and table[:, 2] == approx(table[:, 1], rel=0.08)
