"""Failure conditions and what follows from them, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import pdem

TIMES = np.linspace(0, 1, 21)
NORMAL = {"a": stats.norm()}
tail = stats.norm.sf


def ramp(p, times):
    return p["a"][:, None] * times


def run(model=ramp, inputs=NORMAL, **options):
    return pdem.analyze(model, inputs, vectorized=True, **({"times": TIMES, "n": 2048} | options))


@pytest.mark.parametrize(
    ("barrier", "threshold", "pf"),
    [("double", 1.5, 2 * tail(1.5)), ("upper", 1.5, tail(1.5)), ("lower", -1.0, tail(1.0))],
)
def test_barriers(barrier, threshold, pf):
    result = run(barrier=barrier, threshold=threshold)
    assert result.pf == pytest.approx(pf, abs=1e-3)
    assert result.pf == pytest.approx(result.pf_count, rel=1e-8)
    assert result.pf_on_grid == pytest.approx(pf, rel=0.1)
    assert result.pf_interval[0] < pf < result.pf_interval[1]
    assert result.beta == pytest.approx(stats.norm.isf(pf), abs=0.01)


def test_reliability_hazard_and_passage_time():
    times = np.linspace(0, 4, 401)
    result = run(times=times, threshold=1.0, barrier="upper", n=8192)
    failed = np.r_[0, tail(1 / times[1:])]
    density = stats.norm.pdf(1 / times[100:300]) / times[100:300] ** 2
    assert result.reliability == pytest.approx(1 - failed, abs=1e-3)
    assert result.first_passage_density[100:300] == pytest.approx(density, rel=0.06)
    assert result.hazard[100:300] == pytest.approx(density / (1 - failed[100:300]), rel=0.06)
    assert np.trapezoid(result.first_passage_density, times) == pytest.approx(result.pf, rel=1e-3)
    low, high = result.reliability_interval
    assert (low <= 1 - failed + 1e-12).all() and (1 - failed <= high + 1e-12).all()


@pytest.mark.parametrize("threshold", [lambda t: 3 - 1.5 * t, lambda t: 3.0 if t < 0.5 else 1.5])
def test_moving_threshold(threshold):
    result = run(threshold=threshold, barrier="upper")
    assert result.limit.form == "ratio"
    assert result.pf == pytest.approx(tail(1.5), abs=1e-3)


def test_moving_threshold_through_zero():
    result = run(threshold=lambda t: 1 - 2 * t, barrier="upper")
    assert result.limit.form == "margin"
    assert result.pf == pytest.approx(tail(-1.0), abs=1e-3)


def test_random_threshold():
    result = run(inputs=NORMAL | {"b": stats.norm(2, 1)}, threshold="b", barrier="upper")
    # It fails at the start if b < 0, and otherwise if a > b.
    safe = stats.multivariate_normal([-2, -2], [[1, 1], [1, 2]]).cdf([0, 0])
    assert result.pf == pytest.approx(1 - safe, abs=4e-3)
    assert result.reliability[0] == pytest.approx(1 - tail(2), abs=2e-3)


def test_series_system():
    def two(p, times):
        return np.stack([p["a"][:, None] * times, 10 * p["c"][:, None] * times], axis=2)

    result = run(two, NORMAL | {"c": stats.norm()}, threshold=[1.5, 20.0])
    assert result.pf == pytest.approx(1 - (1 - 2 * tail(1.5)) * (1 - 2 * tail(2)), abs=5e-3)
    assert result.density.std[-1] == pytest.approx(1, rel=0.05)
    other = run(two, NORMAL | {"c": stats.norm()}, threshold=[1.5, 20.0], density_of=1)
    assert other.density.std[-1] == pytest.approx(10, rel=0.05)


def test_absorbing_route_agrees_with_the_extreme_value():
    result = run(lambda p, t: p["a"][:, None] * np.sin(6 * t), threshold=1.2, absorbing=True)
    survivors = result.survivors
    mass = survivors.pdf.sum(axis=1) * np.diff(survivors.x).mean() + survivors.outside
    assert mass == pytest.approx(result.reliability, abs=1e-10)
    assert mass[-1] == pytest.approx(1 - result.pf, abs=1e-8)


def test_static_model_and_other_thresholds():
    result = pdem.analyze(lambda p: p["a"] + 5, NORMAL, threshold=3.0, barrier="lower")
    assert result.reliability is None and result.density is None
    assert result.pf == pytest.approx(tail(2), abs=1e-3)
    assert result.pf_at(4.0).value == pytest.approx(tail(1), abs=1e-3)
    assert result.extreme.cdf(5.0) == pytest.approx(0.5, abs=0.01)
    assert result.extreme_moments == pytest.approx((5, 1), abs=0.01)


def test_no_failure_gives_a_bound():
    with pytest.warns(pdem.AccuracyWarning, match="only a bound"):
        result = run(threshold=50.0, n=100)
    assert result.pf_interval[1] == pytest.approx(1 - 0.025 ** (1 / 100), rel=0.5)
    assert "below" in result.summary() and result.warnings


def test_the_largest_of_many_inputs_is_flagged_and_its_remedies_work():
    inputs = {"z": pdem.normal_vector(100)}
    options = {"times": None, "threshold": 3.5, "barrier": "upper", "n": 1024}
    with pytest.warns(pdem.AccuracyWarning) as told:
        run(lambda p: p["z"].max(axis=1), inputs, **options)
    assert any("outermost" in str(warning.message) for warning in told)
    for remedy in ({"point_set": "sobol"}, {"max_runs": 4000}):
        low, high = run(lambda p: p["z"].max(axis=1), inputs, **options, **remedy).pf_interval
        assert low < 1 - tail(-3.5) ** 100 < high
    assert not run(lambda p: p["z"].mean(axis=1) * 20, inputs, **options).warnings


def test_nan_stops_or_counts_as_failure():
    def broken(p, times):
        return np.where(p["a"][:, None] > 1, np.nan, ramp(p, times))

    with pytest.raises(pdem.ModelRunError, match="NaN"):
        run(broken, threshold=50.0)
    with pytest.warns(pdem.AccuracyWarning, match="count as failures"):
        result = run(broken, threshold=-50.0, barrier="lower", on_failure="count")
    assert result.pf == pytest.approx(tail(1), abs=1e-3)
    assert result.density.outside[-1] == pytest.approx(tail(1), abs=1e-3)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"threshold": None}, "threshold is missing"),
        ({"threshold": -1.0}, "positive threshold"),
        ({"threshold": np.nan}, "finite"),
        ({"threshold": "b"}, "'b'"),
        ({"threshold": [1.0, 2.0]}, "2 values"),
        ({"barrier": "both"}, "barrier"),
        ({"times": [0, 2, 1]}, "increasing"),
        ({"n": 10**9}, "1,000,000"),
        ({"max_runs": 2.5}, "max_runs"),
        ({"method": "subset"}, "max_runs"),
        ({"density_of": 3}, "density_of"),
    ],
)
def test_bad_arguments_are_named(options, named):
    with pytest.raises(ValueError, match=named):
        run(**({"threshold": 1.0} | options))
