"""Fatigue: fracture mechanics, Paris growth, the jump model and processes of damage."""

from pdem.fatigue.fracture import (
    CenterCrack,
    EdgeCrack,
    critical_length,
    stress_intensity,
    tip_displacements,
    tip_stresses,
)
from pdem.fatigue.jumps import JumpModel
from pdem.fatigue.multiplier import RateMultiplier
from pdem.fatigue.paris import paris_length, paris_life
from pdem.fatigue.processes import CompoundPoisson, Wiener
from pdem.fatigue.random_stress import random_stress_length, random_stress_life

__all__ = [
    "CenterCrack",
    "CompoundPoisson",
    "EdgeCrack",
    "JumpModel",
    "RateMultiplier",
    "Wiener",
    "critical_length",
    "paris_length",
    "paris_life",
    "random_stress_length",
    "random_stress_life",
    "stress_intensity",
    "tip_displacements",
    "tip_stresses",
]
