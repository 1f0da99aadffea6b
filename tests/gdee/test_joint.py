"""The two-dimensional GDEE."""

import numpy as np
import pytest
from scipy import stats

import pdem
from pdem.gdee.extreme import VIRTUAL_PROCESS
from pdem.gdee.schemes import advect, make_limiter

pytestmark = pytest.mark.filterwarnings("error")
WEIGHTS = np.full(1000, 1e-3)


@pytest.mark.parametrize("rho", [-0.6, 0.97])
def test_lognormals_with_a_gaussian_copula(rho):
    exact = stats.multivariate_normal(cov=0.09 * np.array([[1, rho], [rho, 1]]))
    first, second = np.exp(exact.rvs(1000, random_state=0).T) * [[1], [1e4]]
    joint = pdem.joint_density(first, second, WEIGHTS)
    x = np.maximum(np.stack(np.meshgrid(joint.x, joint.y / 1e4, indexing="ij"), axis=-1), 1e-9)
    true = exact.pdf(np.log(x)) / x.prod(axis=-1) / 1e4
    area = (joint.x[1] - joint.x[0]) * (joint.y[1] - joint.y[0])
    assert joint.pdf.sum() * area == pytest.approx(1) and joint.outside == 0
    assert np.abs(joint.pdf - true).sum() * area < 0.13
    assert joint.correlation == pytest.approx(np.corrcoef(first, second)[0, 1], abs=0.03)


def test_on_a_given_grid_it_is_the_split_scheme_in_two_dimensions():
    values, x, y = (2.3, -1.6), np.arange(-30.0, 31), np.arange(-25.0, 26)
    cells = np.zeros((x.size + 2, y.size + 2))
    cells[31, 26], code = 1.0, make_limiter("superbee").code
    for step in np.diff(VIRTUAL_PROCESS):
        for value in values:
            cells = cells.T.copy()
            for line in cells:
                advect(line, value * step, code, 0, np.empty(line.size))
    joint = pdem.joint_density([values[0]], [values[1]], [1.0], grid=(x, y))
    assert joint.pdf == pytest.approx(cells[1:-1, 1:-1], abs=1e-9)


def test_what_is_off_the_grid_is_reported():
    first, second = np.random.default_rng(0).normal(size=(2, 1000))
    second[:100] = np.inf
    assert pdem.joint_density(first, second, WEIGHTS).outside == pytest.approx(0.1)
    with pytest.warns(pdem.AccuracyWarning, match="outside"):
        half = pdem.joint_density(first, first, WEIGHTS, grid=(np.arange(0.01, 6, 0.02), 50))
    assert half.outside == pytest.approx((first < 0).mean(), abs=0.01)


@pytest.mark.parametrize("second", [np.zeros(1000), np.full(1000, 3.0), np.arange(1000.0)])
def test_a_constant_or_a_copy_is_a_line(second):
    joint = pdem.joint_density(np.arange(1000.0), second, WEIGHTS)
    along, across = joint.marginals
    assert along.cdf(250) == pytest.approx(0.25, abs=0.02)
    assert across.mean == pytest.approx(second.mean(), rel=0.01, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"second": [1.0]}, "shapes"),
        ({"first": [0, np.nan]}, "first: point 1 is NaN"),
        ({"weights": [1, 1]}, "sum to 2"),
        ({"grid": 50}, "a pair"),
        ({"grid": (50, 10**5)}, "at most 2,048"),
        ({"first": [np.inf] * 2}, "finite"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        pdem.joint_density(**{"first": [0, 1], "second": [1, 0], "weights": [0.5, 0.5]} | change)
