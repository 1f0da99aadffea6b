"""How many runs to hold at once, and whether an analysis fits in memory.

The factors count the arrays that are alive together; ``python -m benchmarks.memory`` checks them.
"""

from dataclasses import dataclass
from functools import cached_property

import numba
from numpy.typing import ArrayLike

from pdem._memory import check_memory
from pdem.gdee.default_grid import most_cells
from pdem.gdee.grid import Grid, check_grid
from pdem.running.simulation import Simulation
from pointsets import InputSpace

FIRST_BLOCK = 32
"""Choices made from the first runs look at this many, so that the block size cannot matter."""
_LARGEST_BLOCK_BYTES = 2**28
_GUESSED_RESPONSES = 16


class BlockTooLarge(Exception):
    """The first run has shown so many responses that its block must start again, smaller."""


@dataclass(frozen=True)
class MemoryPlan:
    """The sizes of an analysis that are known before its first run."""

    simulation: Simulation
    space: InputSpace
    runs: int
    parallel: bool = False
    grid: int | ArrayLike | None = None
    densities: int = 0

    @property
    def _steps(self) -> int:
        return 1 if self.simulation.times is None else len(self.simulation.times)

    def _run_bytes(self, responses: int) -> int:
        series = responses + self._channels
        return 8 * (self._steps * series + self.space.dimension + self.space.width + 1)

    @cached_property
    def _channels(self) -> int:
        return self.simulation.channels(self.space)

    def block_size(self, responses: int) -> int:
        """The runs in a block; ``responses`` is 0 until a run has shown how many there are."""
        # Small blocks stay in the processor's cache; large ones keep many workers busy.
        room = 256_000_000 if self.parallel else 24_000_000
        groups = room // (FIRST_BLOCK * self._run_bytes(responses or _GUESSED_RESPONSES))
        return FIRST_BLOCK * min(max(groups, 1), 1024)

    def admit(self, responses: int, block: int) -> None:
        """Hear how many responses the first run of a ``block`` has, before the rest are held."""
        self.check(responses)
        too_large = block * self._run_bytes(responses) > _LARGEST_BLOCK_BYTES
        if too_large and block > self.block_size(responses):
            raise BlockTooLarge(responses)

    def check(self, responses: int = 1) -> None:
        """Refuse an analysis that would not fit, and name its largest part."""
        steps, parameters = self._steps, self.space.parameter_dimension
        history = 8 * steps * responses
        block = min(self.block_size(responses), self.runs) * self._run_bytes(responses)
        first = min(FIRST_BLOCK, self.runs) * history
        # Two blocks, each as returned and normalised, or crossing theory's own arrays.
        histories = first + max(5 * block + 3 * numba.get_num_threads() * history, 50 * history)
        cells = self._cells()
        density, drawing = 8 * steps * cells * self.densities, 200 * cells
        record = 8 * self.runs * (parameters + 16)
        # While a grid grows, the old one is still held; storing a result copies it.
        growth = 0 if self._is_fixed() else 8 * steps * cells
        running = histories + density + growth + record
        finished = 2.1 * density + drawing + 4.2 * record
        _, what, remedy = max(
            (
                histories,
                f"{responses:,} response(s) at {steps:,} times",
                "Return fewer responses (outputs picks those of a structure), or use fewer times",
            ),
            (
                2 * density + drawing,
                f"a density of {steps:,} times × {cells:,} cells"
                + ", twice" * (self.densities > 1),
                "Use fewer times, or give fewer cell centres as grid",
            ),
            (4 * record, f"{self.runs:,} runs of {parameters:,} parameters", "Use fewer runs"),
        )
        check_memory(max(running, finished), what, remedy)

    def _is_fixed(self) -> bool:
        return isinstance(check_grid(self.grid, self._steps), Grid)

    def _cells(self) -> int:
        """The most that the grid can come to have."""
        request = check_grid(self.grid, self._steps)
        if isinstance(request, Grid):
            return request.size
        return max(request or 0, most_cells(self._steps))
