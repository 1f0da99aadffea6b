"""The compiled structures as models: solvers whose parameters may name random inputs."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

import solvers
from pdem._checks import time_step
from pdem._memory import check_memory, in_parts
from pdem._types import Array, Batch, LoadFunction
from pdem.errors import AccuracyWarning
from pdem.models.entries import Entries
from pdem.models.linear_response import exact_moments
from pdem.parameters import Parameter, batch_size, resolve
from pdem.protocols import LinearResponse, Load, Model, as_load
from pdem.running.responses import SetupError
from solvers.chains import check_substeps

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
    cheap = True
    _solver: ClassVar[str]
    _place: ClassVar[str] = "degree of freedom"
    _of_matrices: ClassVar[tuple[str, ...]] = ("mass",)
    _options: ClassVar[tuple[str, ...]] = ("excitation", "response", "substeps")

    def __post_init__(self) -> None:
        if self.load is not None and self.excitation is None:
            raise ValueError(
                "excitation is missing: say 'base' if the load is a ground acceleration, or "
                "'force' if it is a force."
            )

    def __call__(self, p: Batch, times: Array) -> Array:
        """The responses (n, nt, k) of the batch ``p`` at evenly spaced ``times`` (nt,)."""
        shape, step = (batch_size(p), len(times)), self._step(times)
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
        return self.respond(np.broadcast_to(load, shape), p, step)

    def _step(self, times: Array) -> float:
        step = time_step(times)
        if times[0] > 1e-6 * step:
            state = "rest" if self.x0 is None and self.v0 is None else "x0 and v0"
            warnings.warn(
                f"times start at {times[0]:g}, so the structure starts there from {state}, and the "
                "load before that has no effect. For a motion that began at 0, give times from 0; "
                "a threshold that is a function of time can leave out the early part.",
                AccuracyWarning,
                stacklevel=3,
            )
        return step

    @cached_property
    def _load(self) -> Load | None:
        return None if self.load is None or isinstance(self.load, str) else as_load(self.load)

    def respond(self, load: Array, p: Batch, dt: float) -> Array:
        """The responses (n, nt, k) to ``load`` (n, nt) in steps of ``dt``, for the inputs ``p``."""
        return in_parts(
            lambda rows, own: self._solve(load if len(load) == 1 else load[rows], own, dt),
            max(len(load), batch_size(p)),
            p,
            self._run_bytes(p, load.shape[1]),
        )

    def _run_bytes(self, p: Batch, steps: int) -> int:
        """The solver's memory for each run: every response, and matrices unless they are shared."""
        shaping = [self._entries[name] for name in self._of_matrices]
        first = {name: values[:1] for name, values in p.items()}
        size = max(max(entries(first).shape) for entries in shaping)
        return 8 * size * (steps + 128 + 6 * size * any(entries.named for entries in shaping))

    @property
    def _size(self) -> int:
        """The degrees of freedom, as far as they are known without the inputs."""
        return max(max(entries.numbers.shape, default=1) for entries in self._entries.values())

    def _solve(self, load: Array, p: Batch, dt: float) -> Array:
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
        """The solver's numerical arguments for the batch ``p``; one row where runs share it."""
        return {name: entries(p) for name, entries in self._entries.items()}

    @cached_property
    def _entries(self) -> dict[str, Entries]:
        return {
            field.name: Entries(value, field.name)
            for field in fields(self)
            if field.name not in ("load", "outputs", *self._options)
            and (value := getattr(self, field.name)) is not None
        }

    def extra_inputs(self, times: Array) -> dict[str, Any]:
        """The random inputs that its load needs on these ``times``."""
        self._step(times)
        size = self._size
        # Making the step matrix takes some seven arrays of twice the size each way.
        check_memory(
            8 * size * (2 * len(times) + (36 if self._is_linear else 4) * size),
            f"{size:,} degrees of freedom at {len(times):,} times",
            "Condense the structure, or use fewer times",
        )
        return self._load.extra_inputs(times) if self._load else {}

    def own_loads(self) -> dict[str, Load]:
        """Its load, unless that is the name of a plain input."""
        return {"load": self._load} if self._load else {}

    def driven_by(self, loads: Mapping[str, Load]) -> Model:
        """This structure holding the one of the ``loads`` that it names."""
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
        """How it responds to its load, if its springs are linear."""
        if not (self._is_linear and self._load):
            return None
        return LinearResponse(self._load, self.respond, *exact_moments(self))

    def response_labels(self, index: int, count: int) -> tuple[str, str]:
        """What its ``count`` responses are called together, and the one at ``index`` alone."""
        return self.response, self.response_name(index)

    def matrices(self, p: Batch) -> tuple[Array, Array, Array]:
        """M, C and K (dof, dof) at small motions, for the first run of the batch ``p``."""
        raise NotImplementedError

    def response_name(self, index: int) -> str:
        """What the response at ``index``, from 0, is called."""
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

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.substeps, int | np.integer) and not self._is_linear:
            check_substeps(self.substeps, max(self._size, 1))

    @property
    def _is_linear(self) -> bool:
        return self.spring == "linear"


@dataclass(frozen=True, kw_only=True)
class Oscillator(_SpringStructure):
    """A model of one degree of freedom. Each parameter is a number or the name of an input.

    Args:
        omega: The natural frequency at the initial stiffness, in rad/s.
        zeta: The damping ratio: 0.05 for 5%.
        mass: In units that suit the force; base motion does not depend on it.
        load: A [Load][pdem.Load], a function ``load(p, times)``, the name of an input, or None
            for free vibration.
        excitation: Whether the load is a "force" or a "base" acceleration; needed with a load.
        response: [What is recorded][solvers.Response].
        outputs: The responses to keep, counted from 1; by default all.
        substeps: Steps of the solver in each time step; by default as many as each run needs.
        x0: The displacement at the first of the times; by default 0.
        v0: The velocity there.
        spring: The [law][solvers.Spring] of the restoring force.
        cubic: For "duffing": the force is k·(u + cubic·u³).
        alpha: For "bilinear" and "bouc_wen": the stiffness after yielding over that before.
        yield_displacement: For those two, in the displacement's units.
        exponent: For "bouc_wen": how sharply it yields; by default 2.
        beta: For "bouc_wen": the loop's shape; by default 0.5.
        gamma: Likewise.

    Examples:
        >>> model = pdem.Oscillator(omega=np.pi, zeta=0.0, v0="v")
        >>> inputs, times = {"v": pdem.normal(mean=0.0, std=np.pi)}, np.linspace(0, 1, 51)
        >>> round(pdem.analyze(model, inputs, times=times, threshold=1.0).pf, 2)  # 2Φ(−1)
        0.32
    """

    omega: Parameter
    zeta: Parameter
    mass: Parameter = 1.0

    _solver = "oscillator"

    def matrices(self, p: Batch) -> tuple[Array, Array, Array]:
        """M, C and K (dof, dof) at small motions, for the first run of the batch ``p``."""
        own = self.parameters(p)
        mass, omega, zeta = (own[name][:1, None] for name in ("mass", "omega", "zeta"))
        return mass, 2 * zeta * omega * mass, omega**2 * mass

    def response_name(self, index: int) -> str:
        """What the one response, at ``index`` 0, is called."""
        return self.response


@dataclass(frozen=True, kw_only=True)
class ShearBuilding(_SpringStructure):
    """A model of storeys with Rayleigh damping, with a response for each from the ground up.

    A value is a number or the name of an input. Most may be one for all storeys, or a list.

    Args:
        mass: Of each floor.
        stiffness: A list of each storey's initial shear over its drift.
        zeta: The one damping ratio: 0.05 for 5%.
        damping_modes: The two modes that have that ratio; by default 1 and 2.
        pattern: A list of the factors of a force on each floor; by default ones.
        load: A [Load][pdem.Load], a function ``load(p, times)``, the name of an input, or None
            for free vibration.
        excitation: Whether the load is a "force" or a "base" acceleration; needed with a load.
        response: [What is recorded][solvers.Response].
        outputs: The responses to keep, counted from 1; by default all.
        substeps: Steps of the solver in each time step; by default as many as each run needs.
        x0: The displacement at the first of the times; by default 0.
        v0: The velocity there.
        spring: The [law][solvers.Spring] of the restoring force.
        cubic: For "duffing": the force is k·(u + cubic·u³).
        alpha: For "bilinear" and "bouc_wen": the stiffness after yielding over that before.
        yield_displacement: For those two, in the displacement's units.
        exponent: For "bouc_wen": how sharply it yields; by default 2.
        beta: For "bouc_wen": the loop's shape; by default 0.5.
        gamma: Likewise.

    Examples:
        >>> load = pdem.TableLoad(times=[0, 1], values=[0, 1], scale="f")
        >>> model = pdem.ShearBuilding(
        ...     mass=1.0, stiffness=[400, 200], zeta=0.5, load=load, excitation="force"
        ... )
        >>> model({"f": np.array([100.0])}, np.linspace(0, 5, 501))[0, -1].round(3)
        array([0.5, 1. ])
    """

    mass: PerStorey
    stiffness: Sequence[Parameter]
    zeta: Parameter
    damping_modes: tuple[int, int] | None = None
    pattern: Sequence[Parameter] | None = None

    _solver = "shear_building"
    _place = "storey"
    _of_matrices = ("mass", "stiffness", "zeta")
    _options = (*_SpringStructure._options, "damping_modes")

    def matrices(self, p: Batch) -> tuple[Array, Array, Array]:
        """M, C and K (dof, dof) at small motions, for the first run of the batch ``p``."""
        own = self.parameters(p)
        mass, stiffness, zeta = (own[name][0] for name in ("mass", "stiffness", "zeta"))
        return solvers.shear_matrices(mass, stiffness, zeta, self.damping_modes or (1, 2))

    def parameters(self, p: Batch) -> dict[str, Array]:
        """For the batch ``p``, with a column for each storey or one for all."""
        return {
            name: values if name == "zeta" else values.reshape(len(values), -1)
            for name, values in super().parameters(p).items()
        }


@dataclass(frozen=True, kw_only=True)
class LinearSystem(Structure):
    """The model M·ẍ + C·ẋ + K·x = pattern·load for a force, or −M·pattern·load for base motion.

    An entry is a number or the name of an input. Each degree of freedom gives a response.

    Args:
        mass: M, (dof, dof), positive definite.
        damping: C, (dof, dof); it need not be classical.
        stiffness: K, (dof, dof).
        pattern: (dof,); by default ones.
        load: A [Load][pdem.Load], a function ``load(p, times)``, the name of an input, or None
            for free vibration.
        excitation: Whether the load is a "force" or a "base" acceleration; needed with a load.
        response: [What is recorded][solvers.Response].
        outputs: The responses to keep, counted from 1; by default all.
        substeps: Steps of the solver in each time step; by default as many as each run needs.
        x0: The displacement at the first of the times; by default 0.
        v0: The velocity there.

    Examples:
        >>> model = pdem.LinearSystem(mass=[[1]], damping=[[0]], stiffness=[["k"]], x0=1.0)
        >>> model({"k": np.array([1.0, 4.0])}, np.linspace(0, np.pi, 11))[:, -1, 0].round(3)
        array([-1.,  1.])
    """

    mass: Matrix
    damping: Matrix
    stiffness: Matrix
    pattern: Sequence[Parameter] | None = None

    _solver = "linear_system"
    _of_matrices = ("mass", "damping", "stiffness")

    def matrices(self, p: Batch) -> tuple[Array, Array, Array]:
        """M, C and K (dof, dof) at small motions, for the first run of the batch ``p``."""
        own = self.parameters(p)
        return own["mass"][0], own["damping"][0], own["stiffness"][0]

    def parameters(self, p: Batch) -> dict[str, Array]:
        """The matrices and vectors for the batch ``p``; one row where runs share them."""
        return {
            name: values[:, None] if values.ndim == 1 else values
            for name, values in super().parameters(p).items()
        }
