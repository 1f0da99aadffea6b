"""Structural dynamics for batches of runs: parameters and a load in, response histories out."""

from solvers.buildings import shear_building, shear_matrices
from solvers.devices import BaseIsolator, TunedMass, ViscousDamper
from solvers.linear import linear_system
from solvers.loading import DeviceResponse, Excitation, Interpolation, Response
from solvers.modal import Truncation
from solvers.oscillators import oscillator
from solvers.sparse import sparse_system
from solvers.springs import Degradation, Pinching, Spring

__all__ = [
    "BaseIsolator",
    "Degradation",
    "DeviceResponse",
    "Excitation",
    "Interpolation",
    "Pinching",
    "Response",
    "Spring",
    "Truncation",
    "TunedMass",
    "ViscousDamper",
    "linear_system",
    "oscillator",
    "shear_building",
    "shear_matrices",
    "sparse_system",
]
