"""The guide for a model under a random load, learned from the histories of its runs."""

import numpy as np

from pdem._types import Array
from pdem.guides.equations import Equations
from pdem.guides.histories import LANES, Lessons, Units
from pdem.guides.stack import Stack
from pdem.guides.terms import FAMILIES, FIRST_FAMILIES, Family
from pdem.guides.twin import Twin
from pdem.reliability.rare.ledger import Ledger

_BODY_RUNS, _MOST_RESPONSES = 200, 20
_MOST_EVALUATIONS = 400_000
_VALUES_AT_ONCE = 2_000_000
_WORK, _WORK_OF_A_LOAD = 3.2e11, 400
"""In multiplications: what the explorations may take, and one value of a load."""


class LearnedDynamics(Stack):
    """Learned equations win where the responses show the whole state, and a twin where not."""

    def __init__(self, ledger: Ledger, rng: np.random.Generator) -> None:
        assert ledger.problem.dynamics is not None
        self._dynamics = ledger.problem.dynamics
        kept = self._dynamics.histories
        super().__init__(ledger, rng, np.array(sorted(kept)[:_BODY_RUNS], dtype=np.int64))
        loads, histories = self._dynamics.excite(self.u)[0], self._histories()
        sound = np.isfinite(ledger.severity[self.runs]) & np.isfinite(histories).all(axis=(1, 2))
        parameters = self.u[sound, : self.parameter_count]
        self._units = Units(loads[sound], histories[sound], parameters, bare=self._dynamics.bare)
        self._load_size = loads[0].size
        self._families: tuple[Family, ...] = FAMILIES
        self._twin: Twin | None = None
        self._learned: list[Equations | Twin] = []

    @property
    def name(self) -> str:  # type: ignore[override]
        learned = self._learned
        names = (learned[i].name if i < len(learned) else "parameters" for i in self.line.columns)
        return ", ".join(dict.fromkeys(names)) or "nothing that predicts"

    @property
    def most_evaluations(self) -> int:  # type: ignore[override]
        cost = sum(self._learned[i].cost for i in self.line.columns if i < len(self._learned))
        work = self._units.steps * cost + _WORK_OF_A_LOAD * self._load_size
        return min(int(_WORK / work), _MOST_EVALUATIONS)

    def _histories(self) -> Array:
        kept = self._dynamics.histories
        lost = np.full_like(kept[0], np.nan)
        return np.stack([kept.get(run, lost) for run in self.runs])

    def _refit(self) -> Array:
        units, whole = self._units, self._dynamics.moving
        loads, severity_of = self._dynamics.excite(self.u)
        parameters = self.u[:, : self.parameter_count].astype(float)
        lessons = units.lessons(loads, self._histories(), parameters)
        lessons.weights[~self.typical] = 0

        def margins(responses: Array, which: Array) -> Array:
            return self.margins(severity_of(units.histories(responses, which)))

        def held_out(member: Equations | Twin) -> Array:
            return margins(member.held_out(lessons, whole=whole), member.which)

        def misfit(member: Equations) -> float:
            responses = member.simulate(lessons.blocks, parameters, whole=whole)
            return self.misfit(margins(responses, member.which))

        shown = lessons.responses
        shown = shown if whole else np.stack([shown.min(axis=2), shown.max(axis=2)], axis=2)
        danger = [np.quantile(margins(shown[:, j], j), 0.9) for j in np.c_[: shown.shape[1]]]
        deciding = np.argsort(
            danger if self._dynamics.parallel else np.negative(danger), kind="stable"
        )
        tried = self._equations(lessons, np.sort(deciding[:_MOST_RESPONSES]))
        tried.sort(key=misfit)
        if self._learned:
            self._families = tuple(equations.family for equations in tried[:2])
        first = int(deciding[0])
        self._twin = Twin(lessons, first, units.floors[first], self._twin)
        self._learned = [tried[0], self._twin, *self._twin.variants()]
        return np.column_stack([held_out(member) for member in self._learned])

    def _equations(self, lessons: Lessons, which: Array) -> list[Equations]:
        # The first runs show too little of the tail to tell the families apart.
        families = self._families if self._learned else FIRST_FAMILIES
        sizes = self._units.sizes[which]
        usable = (family for family in families if len(which) > 1 or not family.between)
        return [Equations(lessons, which, sizes, family) for family in usable]

    def _features(self, u: Array, members: list[int]) -> Array:
        found = np.empty((len(u), len(members)))
        size = max(_VALUES_AT_ONCE // (self._load_size * 2 * LANES), 1) * 2 * LANES
        for rows in (slice(start, start + size) for start in range(0, len(u), size)):
            loads, severity_of = self._dynamics.excite(u[rows])
            parameters = u[rows, : self.parameter_count]
            blocks = self._units.blocks(loads, parameters)
            for column, member in enumerate(self._learned[index] for index in members):
                responses = member.simulate(blocks, parameters, whole=self._dynamics.moving)
                found[rows, column] = severity_of(self._units.histories(responses, member.which))
        return self.margins(found)
