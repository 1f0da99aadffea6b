"""Type names shared across the package."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Barrier = Literal["double", "upper", "lower"]
Model = Callable[..., Any]
Batch = Mapping[str, Array]
"""Input values by name, each with a leading axis over the points."""
