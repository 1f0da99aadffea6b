"""The spring laws: their parameters, and their state at the start."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from solvers.checks import Array, check_choice, finite, positive, require

Spring = Literal["linear", "duffing", "bilinear", "bouc_wen"]
"""The law of the restoring force; the manual's page on solvers gives the formulas."""

_USES = {
    "linear": (),
    "duffing": ("cubic",),
    "bilinear": ("alpha", "yield_displacement"),
    "bouc_wen": ("alpha", "yield_displacement", "exponent", "beta", "gamma"),
}
_DEFAULTS = {"exponent": 2.0, "beta": 0.5, "gamma": 0.5}
_KEEP_BOUNDED = "if it is random, use an input with bounds, such as a uniform one"


@dataclass(frozen=True)
class SpringLaw:
    """Force k (alpha u + (1 - alpha) z + cubic u³); arrays broadcast to (n, storeys).

    z stays within ``±reach``. For Bouc–Wen, with s = z / reach,
    z' = u' - |s|^(exponent - 1) (beta |u'| s + (1 - beta) u' |s|): scaled so that beta + gamma = 1.
    """

    kind: Spring
    cubic: Array | float = 0.0
    alpha: Array | float = 1.0
    reach: Array | float = 1.0
    exponent: Array | float = 2.0
    beta: Array | float = 0.5

    def pushed_to(self, drift: Array) -> Array:
        """z after a slow push from rest to ``drift``."""
        if self.kind != "bouc_wen" or not drift.any():
            return np.clip(drift, -self.reach, self.reach)

        # In terms of depth = -log(1 - s) the loading curve is smooth, and nearly straight.
        def slope(depth: Array) -> Array:
            gap = np.exp(-np.clip(depth, 1e-15, 50))
            return -np.expm1(self.exponent * np.log1p(-gap)) / gap

        steps = 32
        h = np.minimum(abs(drift) / self.reach, 1 + 20 / self.exponent) / steps
        depth = np.zeros_like(h)
        for _ in range(steps):
            k1 = slope(depth)
            k2 = slope(depth + h / 2 * k1)
            k3 = slope(depth + h / 2 * k2)
            depth = depth + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(depth + h * k3))
        return -np.expm1(-depth) * self.reach * np.sign(drift)


def check_spring(
    spring: Spring, shaped: Callable[[str, Array], Array], **given: ArrayLike | None
) -> SpringLaw:
    """The law from the parameters ``given``; ``shaped`` puts each on the batch's axes."""
    check_choice("spring", spring, Spring)
    for name, value in given.items():
        if name in _USES[spring]:
            if value is None:
                raise ValueError(f"spring={spring!r} needs {name}; give it a value")
        elif value is not None and not np.array_equal(value, _DEFAULTS.get(name, np.nan)):
            users = " or ".join(repr(kind) for kind, names in _USES.items() if name in names)
            raise ValueError(
                f"{name} is {value!r:.60}, but spring={spring!r} does not use it; "
                f"leave it out, or choose spring={users}"
            )
    if spring == "linear":
        return SpringLaw(spring)
    if spring == "duffing":
        return SpringLaw(spring, cubic=shaped("cubic", finite("cubic", given["cubic"])))

    alpha = finite("alpha", given["alpha"])
    require("alpha", alpha, (alpha >= 0) & (alpha <= 1), "from 0 to 1", _KEEP_BOUNDED)
    alpha = shaped("alpha", alpha)
    name = "yield_displacement"
    reach = shaped(name, positive(name, given[name]))
    if spring == "bilinear":
        return SpringLaw(spring, alpha=alpha, reach=reach)

    exponent = finite("exponent", given["exponent"])
    require("exponent", exponent, exponent >= 1, "at least 1", _KEEP_BOUNDED)
    exponent = shaped("exponent", exponent)
    beta = shaped("beta", positive("beta", given["beta"]))
    total = beta + shaped("gamma", finite("gamma", given["gamma"]))
    require(
        "beta + gamma", total, total > 0, "positive", "raise either, or the spring never yields"
    )
    reach = reach * total ** (-1 / exponent)
    return SpringLaw(spring, alpha=alpha, reach=reach, exponent=exponent, beta=beta / total)
