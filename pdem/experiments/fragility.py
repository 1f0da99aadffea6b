"""Fragility curves from one analysis at each level of an intensity."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdem._types import ModelFunction
from pdem.analysis.engine import analyze
from pdem.errors import AccuracyWarning
from pdem.reliability.fragility import Fragility, check_intensity, checked_levels
from pointsets import InputSpace


def fragility(
    model: ModelFunction,
    inputs: Mapping[str, Any] | InputSpace,
    *,
    intensity: str,
    levels: ArrayLike,
    **options: Any,
) -> Fragility:
    """One analysis at each level, with the input named `intensity` held at that level.

    The options are those of ``analyze``; ``n`` and ``max_runs`` apply to each level.
    """
    if not isinstance(inputs, Mapping | InputSpace):
        raise ValueError("inputs must map names to inputs: a point set has its intensity fixed.")
    check_intensity(intensity, list(inputs.inputs if isinstance(inputs, InputSpace) else inputs))
    levels = checked_levels(levels)
    rows, notes, runs = [], [], 0
    for level in levels.tolist():
        change = {intensity: level}
        held = inputs.replace(change) if isinstance(inputs, InputSpace) else {**inputs, **change}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            result = analyze(model, held, **options)
        rows.append((result.pf, *result.pf_interval))
        notes += [f"At {intensity} = {level:g}: {message}" for message in result.warnings]
        runs += result.runs
    for note in notes:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    pf, low, high = np.transpose(rows)
    return Fragility(intensity, levels, pf, low, high, runs)
