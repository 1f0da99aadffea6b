"""Type names shared across the package."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

from numpy.typing import NDArray

Array = NDArray[Any]
Barrier = Literal["double", "upper", "lower"]
ModelFunction = Callable[..., Any]
Batch = Mapping[str, Array]
"""Input values by name, each with a leading axis over the points."""
LoadFunction = Callable[[Batch, Array], Array]
