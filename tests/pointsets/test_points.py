"""Inputs and point sets."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import spatial, stats

import pointsets
from pointsets import InputSpace, gf_points, lognormal, make_points, normal_vector
from pointsets.nearest import nearest_points

INPUTS = {"z": normal_vector(3), "a": stats.uniform(4, 1.5), "c": 2.0, "b": lognormal(5, cov=0.3)}


@pytest.mark.parametrize("method", ["gf", "sobol", "lhs", "mc"])
class TestEveryMethod:
    def test_columns_weights_and_marginals(self, method):
        points = make_points(INPUTS, 1000, method=method)
        assert points.values.shape == (1000, 6) and (points.values[:, 4] == 2).all()
        assert points.weights.min() > 0 and points.weights.sum() == pytest.approx(1)
        assert points.weights @ points.values == pytest.approx([0, 0, 0, 4.75, 2, 5], abs=0.15)

    @given(n=st.integers(1, 300), cut=st.floats(0, 1))
    def test_batches_in_any_order_are_the_same_points(self, method, n, cut):
        inputs, cut = {"z": normal_vector(9)}, int(cut * n)
        points = make_points(inputs, n, method=method, seed=3)
        late, early = points.batch(cut, n), points.batch(0, cut)
        whole = make_points(inputs, n, method=method, seed=3).values
        np.testing.assert_array_equal(np.vstack([early, late]), whole)

    def test_discrepancy_is_the_largest_kolmogorov_distance(self, method):
        points = make_points({"z": normal_vector(8)}, 77, method=method)
        largest = max(stats.kstest(column, "norm").statistic for column in points.values.T)
        assert points.discrepancy == pytest.approx(largest, rel=1e-6)


@pytest.mark.parametrize("weights", ["auto", "voronoi", "equal"])
def test_gf_reaches_half_its_largest_weight(weights):
    points = gf_points(INPUTS, 300, weights=weights)
    assert points.discrepancy == pytest.approx(points.weights.max() / 2, rel=1e-6)
    assert points.effective_size == pytest.approx(1 / (points.weights**2).sum())


def test_units_do_not_matter():
    metres, millimetres = ({"a": stats.norm(0, s), "b": stats.expon()} for s in (1, 1000))
    one, other = (gf_points(inputs, 64, weights="voronoi") for inputs in (metres, millimetres))
    np.testing.assert_array_equal(one.weights, other.weights)


@pytest.mark.parametrize("dimension", [2, 6, 20])
def test_nearest_points_against_a_tree(dimension):
    points, probes = np.split(np.random.default_rng(0).normal(size=(3001, dimension)), [501])
    found = np.linalg.norm(points[nearest_points(points, probes)] - probes, axis=1)
    assert found == pytest.approx(spatial.KDTree(points).query(probes)[0], abs=1e-4)


def test_many_noise_variables_keep_the_variance_of_their_sum():
    sums = [gf_points({"z": normal_vector(3000)}, 512, seed=s).values.sum(axis=1) for s in range(6)]
    assert np.var(sums) == pytest.approx(3000, rel=0.12)


@pytest.mark.parametrize("family", sorted(set(pointsets.FAMILIES) - {"beta"}))
def test_helpers_have_their_own_mean_and_cov(family):
    made = pointsets.FAMILIES[family](mean=3.0, cov=0.2)
    assert (made.mean(), made.std()) == pytest.approx((3, 0.6))
    moved = pointsets.with_moments(made, 4.0, 0.5)
    assert (moved.mean(), moved.std()) == pytest.approx((4, 0.5))


def test_nataf_against_the_bivariate_lognormal():
    space = InputSpace({"a": stats.lognorm(0.8), "b": stats.lognorm(0.5)}, {("a", "b"): 0.6})
    inner = np.log1p(0.6 * np.sqrt(np.expm1(0.64) * np.expm1(0.25)))
    values = space.to_physical([[0.3, -1.0], [7.0, 2.0]])
    logs = stats.multivariate_normal(cov=[[0.64, inner], [inner, 0.25]])
    expected = logs.logpdf(np.log(values)) - np.log(values).sum(axis=1)
    assert space.log_density(values) == pytest.approx(expected, rel=1e-5)
    again = InputSpace.from_description(space.describe())
    np.testing.assert_allclose(again.to_normal(values), [[0.3, -1.0], [7.0, 2.0]], atol=1e-6)


def test_a_dependent_chaospy_joint():
    import chaospy

    first = chaospy.Uniform(1, 2)
    points = gf_points({"j": chaospy.J(first, chaospy.Normal(first, 0.1))}, 256)
    gap = points.values[:, 1] - points.values[:, 0]
    assert np.sqrt(points.weights @ gap**2) == pytest.approx(0.1, rel=0.02)


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: lognormal(1, std=-1), "std"),
        (lambda: gf_points({"k": stats.norm(0, -1)}, 8), "'k'"),
        (lambda: gf_points({"k": stats.norm}, 8), "'k'"),
        (lambda: gf_points(INPUTS, 10**7), "1,048,576"),
        (lambda: normal_vector(20_001), "20,000"),
        (lambda: gf_points(INPUTS, 8, correlation={("a", "b"): -0.999}), "'a'"),
        (lambda: pointsets.user_points({"a": stats.uniform()}, [0.5, 3.0]), "row 1"),
    ],
)
def test_bad_input_is_named(make, named):
    with pytest.raises(ValueError, match=named):
        make()
