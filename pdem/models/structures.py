"""The compiled structures as models: solvers whose parameters may name random inputs."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

import solvers
from pdem._checks import time_step
from pdem._types import Array, Batch, LoadFunction
from pdem.errors import AccuracyWarning
from pdem.models.linear_response import exact_moments
from pdem.parameters import Parameter, batch_size, resolve
from pdem.protocols import LinearResponse, Load, Model, as_load
from pdem.running.responses import SetupError

PerStorey = Parameter | Sequence[Parameter]
Matrix = Sequence[Sequence[Parameter]]
Spring = Literal["linear", "duffing", "bilinear", "bouc_wen"]


@dataclass(frozen=True, kw_only=True)
class Structure(Model):
    """What the built-in structures share. ``outputs`` picks responses, counting from 1."""

    load: Load | LoadFunction | str | None = None
    excitation: Literal["force", "base"] | None = None
    response: Literal["displacement", "velocity", "acceleration", "drift", "shear"] = "displacement"
    outputs: Sequence[int] | None = None
    substeps: int | None = None
    x0: PerStorey | None = None
    v0: PerStorey | None = None

    vectorized = True
    nan_lasts = True
    _solver: ClassVar[str]
    _place: ClassVar[str] = "degree of freedom"
    _options: ClassVar[tuple[str, ...]] = ("excitation", "response", "substeps")

    def __post_init__(self) -> None:
        if self.load is not None and self.excitation is None:
            raise ValueError(
                "excitation is missing: say 'base' if the load is a ground acceleration, or "
                "'force' if it is a force."
            )

    def __call__(self, p: Batch, times: Array) -> Array:
        """The responses of a batch, (n, nt, k)."""
        shape = (batch_size(p), len(times))
        load = np.zeros(shape)
        if isinstance(self.load, str):
            load = resolve(self.load, p, "load")
        elif self._load is not None:
            load = np.asarray(self._load(p, times))
        if load.ndim > 2 or (isinstance(self.load, str) and load.shape != shape):
            raise SetupError(
                f"got a load of shape {load.shape}; a structure takes one channel, with a value "
                f"for each of the {len(times)} times."
            )
        return self.respond(np.broadcast_to(load, shape), p, time_step(times))

    @cached_property
    def _load(self) -> Load | None:
        return None if self.load is None or isinstance(self.load, str) else as_load(self.load)

    def respond(self, load: Array, p: Batch, dt: float) -> Array:
        """The responses (n, nt, k) to the given load histories (n, nt)."""
        parameters = self.parameters(p)
        if np.min(parameters.get("zeta", 0)) > 1:
            warnings.warn(
                "zeta is above 1, so the structure is overdamped. It is a ratio: 5% is 0.05.",
                AccuracyWarning,
                stacklevel=2,
            )
        options = {name: getattr(self, name) for name in self._options}
        responses = getattr(solvers, self._solver)(
            load,
            dt,
            interpolation=self._load.interpolation if self._load else "linear",
            **{name: value for name, value in options.items() if value is not None},
            **parameters,
        )
        responses = np.atleast_3d(responses)
        if self.outputs is None:
            return responses
        count = responses.shape[2]
        if not self.outputs or not all(1 <= output <= count for output in self.outputs):
            raise ValueError(f"outputs is {list(self.outputs)}; pick from 1 to {count}.")
        return responses[:, :, [output - 1 for output in self.outputs]]

    def parameters(self, p: Batch) -> dict[str, Array]:
        """The solver's numerical arguments for a batch."""
        return {
            field.name: resolve(value, p, field.name)
            for field in fields(self)
            if field.name not in ("load", "outputs", *self._options)
            and (value := getattr(self, field.name)) is not None
        }

    def extra_inputs(self, times: Array) -> dict[str, Any]:
        time_step(times)
        return self._load.extra_inputs(times) if self._load else {}

    def own_loads(self) -> dict[str, Load]:
        return {"load": self._load} if self._load else {}

    def driven_by(self, loads: Mapping[str, Load]) -> Model:
        for name in loads:
            if name != self.load:
                raise ValueError(
                    f"The input '{name}' is a load that the structure does not use. Give the "
                    f"structure load='{name}' and its excitation, or remove that input."
                )
        return replace(self, load=loads[str(self.load)])

    @property
    def linear_gaussian(self) -> bool:
        """Whether, for given parameters, the response is linear in Gaussian load noise."""
        return self._is_linear and self._load is not None and self._load.gaussian

    @property
    def _is_linear(self) -> bool:
        return True

    def linear_response(self) -> LinearResponse | None:
        if not (self._is_linear and self._load):
            return None
        return LinearResponse(self._load, self.respond, *exact_moments(self))

    def response_labels(self, index: int, count: int) -> tuple[str, str]:
        return self.response, self.response_name(index)

    def matrices(self, p: Batch) -> tuple[Array, Array, Array]:
        """M, C and K at small motions, for the first point of a batch."""
        raise NotImplementedError

    def response_name(self, index: int) -> str:
        place = self.outputs[index] if self.outputs else index + 1
        return f"{self.response} at {self._place} {place}"


@dataclass(frozen=True, kw_only=True)
class _SpringStructure(Structure):
    spring: Spring = "linear"
    cubic: PerStorey | None = None
    alpha: PerStorey | None = None
    yield_displacement: PerStorey | None = None
    exponent: PerStorey | None = None
    beta: PerStorey | None = None
    gamma: PerStorey | None = None

    _options = (*Structure._options, "spring")

    @property
    def _is_linear(self) -> bool:
        return self.spring == "linear"


@dataclass(frozen=True, kw_only=True)
class Oscillator(_SpringStructure):
    """One degree of freedom, of initial natural frequency ``omega`` and damping ratio ``zeta``."""

    omega: Parameter
    zeta: Parameter
    mass: Parameter = 1.0

    _solver = "oscillator"

    def matrices(self, p: Batch) -> tuple[Array, Array, Array]:
        own = self.parameters(p)
        mass, omega, zeta = (own[name][:1, None] for name in ("mass", "omega", "zeta"))
        return mass, 2 * zeta * omega * mass, omega**2 * mass

    def response_name(self, index: int) -> str:
        return self.response


@dataclass(frozen=True, kw_only=True)
class ShearBuilding(_SpringStructure):
    """Storeys from the ground up, with Rayleigh damping ``zeta`` in the ``damping_modes``.

    ``stiffness`` lists the storeys; other parameters are one for all storeys or one for each.
    """

    mass: PerStorey
    stiffness: Sequence[Parameter]
    zeta: Parameter
    damping_modes: tuple[int, int] | None = None
    pattern: Sequence[Parameter] | None = None

    _solver = "shear_building"
    _place = "storey"
    _options = (*_SpringStructure._options, "damping_modes")

    def matrices(self, p: Batch) -> tuple[Array, Array, Array]:
        own = self.parameters(p)
        mass, stiffness, zeta = (own[name][0] for name in ("mass", "stiffness", "zeta"))
        return solvers.shear_matrices(mass, stiffness, zeta, self.damping_modes or (1, 2))

    def parameters(self, p: Batch) -> dict[str, Array]:
        return {
            name: values if name == "zeta" else values.reshape(len(values), -1)
            for name, values in super().parameters(p).items()
        }


@dataclass(frozen=True, kw_only=True)
class LinearSystem(Structure):
    """M·ẍ + C·ẋ + K·x = pattern·load for a force, or −M·pattern·load for a base motion."""

    mass: Matrix
    damping: Matrix
    stiffness: Matrix
    pattern: Sequence[Parameter] | None = None

    _solver = "linear_system"

    def matrices(self, p: Batch) -> tuple[Array, Array, Array]:
        own = self.parameters(p)
        return own["mass"][0], own["damping"][0], own["stiffness"][0]

    def parameters(self, p: Batch) -> dict[str, Array]:
        return {
            name: values[:, None] if values.ndim == 1 else values
            for name, values in super().parameters(p).items()
        }
