"""P[capacity < ratio·demand] by quadrature over the demand."""

import numpy as np
from scipy import special

from pdem._types import Array
from pdem.vibration.crossing import normal_density
from pointsets import InputSpace

_REACH = 8.0
_TOLERANCE = 1e-8
_FEWEST_NODES, _MOST_NODES = 2**9, 2**17


def overload_probability(space: InputSpace, largest: float, least: float) -> tuple[float, float]:
    """Pf and its numerical error, for the inputs demand and capacity in that order.

    A positive demand counts ``largest`` times, and a negative one ``least`` times.
    """
    if "demand" not in space.coordinates:
        return float(_conditional(space, np.zeros(1), largest, least)[0]), 0.0
    if "capacity" not in space.coordinates:
        capacity = float(space.inputs["capacity"])
        ratio = largest if capacity >= 0 else least
        if ratio == 0:
            return float(capacity < 0), 0.0
        return float(special.ndtr(-space.to_normal([[capacity / ratio, capacity]])[0, 0])), 0.0

    def midpoint_rule(count: int) -> float:
        u = _REACH * (np.arange(1, 2 * count, 2) / count - 1)
        weights = normal_density(u) * 2 * _REACH / count
        return float(weights @ _conditional(space, u, largest, least))

    count, values = _FEWEST_NODES, [midpoint_rule(_FEWEST_NODES // 3), midpoint_rule(_FEWEST_NODES)]
    while (error := abs(values[-1] - values[-2])) > _TOLERANCE * values[-1] and count < _MOST_NODES:
        # Not a doubling, whose cells would share their edges and so hide a step in the integrand.
        count = int(2.7 * count)
        values.append(midpoint_rule(count))
    return min(values[-1], 1.0), error + 2 * float(special.ndtr(-_REACH))


def _conditional(space: InputSpace, u: Array, largest: float, least: float) -> Array:
    """Pf given the demand's standard normal coordinate."""
    values = space.to_physical(np.pad(u[:, None], ((0, 0), (0, 1)))[:, : space.dimension])
    needed = values[:, 0] * np.where(values[:, 0] > 0, largest, least)
    if "capacity" not in space.coordinates:
        return (values[:, 1] < needed).astype(float)
    values[:, 1] = needed
    with np.errstate(all="ignore"):
        return special.ndtr(space.to_normal(values)[:, -1])
