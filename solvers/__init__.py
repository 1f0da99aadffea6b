"""Structural dynamics for batches of runs: parameters and a load in, response histories out."""

from solvers.buildings import shear_building, shear_matrices
from solvers.linear import linear_system
from solvers.loading import Excitation, Interpolation, Response
from solvers.oscillators import oscillator
from solvers.springs import Spring

__all__ = [
    "Excitation",
    "Interpolation",
    "Response",
    "Spring",
    "linear_system",
    "oscillator",
    "shear_building",
    "shear_matrices",
]
