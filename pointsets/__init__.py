"""From random inputs to points with assigned probabilities."""

from pointsets._shared import MAX_DIMENSION, MAX_NOISE_VARIABLES, MAX_POINTS
from pointsets.families import (
    FAMILIES,
    beta,
    frechet,
    gamma,
    gumbel,
    lognormal,
    normal,
    uniform,
    weibull,
    with_moments,
)
from pointsets.field import RandomField
from pointsets.point_set import PointSet
from pointsets.selection import (
    gf_points,
    latin_hypercube_points,
    make_points,
    monte_carlo_points,
    sobol_points,
)
from pointsets.space import InputSpace
from pointsets.user import user_points
from pointsets.variables import NormalVector, normal_vector

__all__ = [
    "FAMILIES",
    "MAX_DIMENSION",
    "MAX_NOISE_VARIABLES",
    "MAX_POINTS",
    "InputSpace",
    "NormalVector",
    "PointSet",
    "RandomField",
    "beta",
    "frechet",
    "gamma",
    "gf_points",
    "gumbel",
    "latin_hypercube_points",
    "lognormal",
    "make_points",
    "monte_carlo_points",
    "normal",
    "normal_vector",
    "sobol_points",
    "uniform",
    "user_points",
    "weibull",
    "with_moments",
]
