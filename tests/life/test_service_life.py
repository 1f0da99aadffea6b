"""Capacity and demand, cumulative damage and design factors against closed forms."""

import numpy as np
import pytest
from scipy import stats

import pdem

TIMES = np.linspace(0, 50, 26)
tail = stats.norm.sf


@pytest.mark.parametrize("rho", [0.0, 0.5, -0.5])
@pytest.mark.parametrize("beta", [-1.0, 3.0, 6.0])
def test_two_normals(beta, rho):
    capacity = stats.norm(5 + beta * np.sqrt(1 + 4 - 4 * rho), 1)
    life = pdem.capacity_demand(capacity, stats.norm(5, 2), correlation=rho)
    assert life.pf == pytest.approx(tail(beta), rel=1e-5) and life.analysis is None


def test_ageing_lognormals_and_their_hazard():
    life = pdem.capacity_demand(
        stats.lognorm(0.1, scale=4),
        stats.lognorm(0.2),
        TIMES,
        aging=lambda t: np.exp(-0.01 * t),
        amplification=pdem.shapes.Exponential(0.005),
    )
    spread = np.hypot(0.1, 0.2)
    beta = (np.log(4) - 0.015 * TIMES) / spread
    assert life.pf == pytest.approx(tail(beta), rel=1e-5) and life.pf[0] < 1e-9
    hazard = 0.015 / spread * stats.norm.pdf(beta) / tail(-beta)
    assert life.hazard == pytest.approx(hazard, rel=2e-3)


def test_a_peak_between_the_times_counts():
    life = pdem.capacity_demand(
        10.0, stats.norm(2, 1), [0, 1, 2], amplification=lambda t: 1 + np.sin(np.pi * t) ** 2
    )
    assert life.pf[1:] == pytest.approx([tail(3)] * 2, rel=1e-6)


@pytest.mark.parametrize(
    ("capacity", "demand", "pf"),
    [
        (stats.norm(5, 1), 2.0, tail(3)),
        (stats.norm(5, 1e-3), stats.norm(2, 1), tail(3)),
        (stats.uniform(1, 2), stats.uniform(0, 2), 1 / 8),
        (1.0, 2.0, 1.0),
    ],
)
def test_constants_steps_and_bounds(capacity, demand, pf):
    assert pdem.capacity_demand(capacity, demand).pf == pytest.approx(pf, rel=1e-4)


def test_a_spent_capacity_fails_under_any_positive_load():
    aging = pdem.shapes.Linear(0.1)
    life = pdem.capacity_demand(stats.lognorm(0.1), stats.norm(0.1, 0.1), [0, 20], aging=aging)
    assert life.pf[-1] == pytest.approx(tail(-1), rel=1e-3)


def test_several_loads_take_the_general_analysis():
    life = pdem.capacity_demand(
        stats.norm(12, 1),
        [stats.norm(3, 0.3), stats.norm(2, 0.5)],
        TIMES,
        aging=pdem.shapes.Linear(0.002),
        amplification=[pdem.shapes.Constant(), pdem.shapes.Linear(0.005)],
        max_runs=4000,
    )
    pf = tail((10.8 - 5.5) / np.linalg.norm([0.9, 0.3, 0.625]))
    assert life.pf[-1] == pytest.approx(pf, rel=0.15) and life.analysis.runs <= 4000
    assert life.pf_interval[0][-1] < life.pf[-1] < life.pf_interval[1][-1]


@pytest.mark.parametrize(("healing", "exposure"), [(0.0, 50.0), (0.02, 50 * (1 - np.exp(-1)))])
def test_cumulative_damage(healing, exposure):
    result = pdem.cumulative_damage(
        lambda p, t: p["rate"] * t,
        {"rate": stats.lognorm(0.4, scale=0.02)},
        TIMES,
        critical=stats.lognorm(0.3),
        healing=healing,
    )
    assert result.pf == pytest.approx(tail(-np.log(0.02 * exposure) / 0.5), abs=0.01)


def test_textbook_factors():
    found = pdem.design_factors(0.1, 0.2, pf=1e-3, epsilon=0.75, capacity_k=1.645, load_k=2)
    factors = (found.target_beta, found.capacity_factor, found.load_factors)
    assert factors == pytest.approx((3.0902, 0.7682, 1.4635), abs=1e-4)
    assert found.nominal_safety_factor == pytest.approx(1.4635 / 0.7682 * 0.8355 / 1.4, rel=1e-3)
    capacity = pdem.normal(found.central_safety_factor, cov=0.1)
    assert found.beta == pytest.approx(pdem.capacity_demand(capacity, stats.norm(1, 0.2)).beta)


def test_exact_epsilon_reaches_the_target_with_several_loads():
    means, covs = np.array([1, 2, 0.5]), np.array([0.1, 0.25, 0.4])
    found = pdem.design_factors(0.12, covs, beta=3.5, load_means=means)
    capacity = pdem.normal(found.load_factors @ means / found.capacity_factor, cov=0.12)
    total = stats.norm(means.sum(), np.linalg.norm(means * covs))
    assert pdem.capacity_demand(capacity, total).beta == pytest.approx(3.5)


def test_an_unreachable_target_says_why():
    with pytest.raises(ValueError, match=r"at most β = 3\.33"):
        pdem.design_factors(0.3, 0.2, beta=4)
