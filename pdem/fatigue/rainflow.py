"""Rainflow counting of stress histories, as they unfold.

A counting library lists the cycles of a finished history. A growing crack needs the count up to
each time, under a threshold that falls as it grows.
"""

import numpy as np

from pdem._types import Array
from pdem.fatigue.paris import Crack
from solvers.compiling import kernel


def unit_cycles(crack: Crack, stress: Array, gains: Array) -> Array:
    """Σ range^m (n, nt) over the rainflow cycles of ``stress`` (n, nt) up to each time.

    These are the equivalent cycles of ``crack`` (n, 1), which has a unit range. Open ranges count
    half, as in ASTM E1049. What each step adds is multiplied by its ``gains`` (n, nt − 1).
    """
    cycles, least = (np.ascontiguousarray(part[..., 0].T) for part in crack.least_ranges())
    total = np.zeros(stress.shape)
    _count(np.array(stress, order="C"), np.array(gains), crack.m.flatten(), cycles, least, total)
    return total


@kernel()
def _count(stress: Array, gains: Array, m: Array, cycles: Array, least: Array, out: Array) -> None:
    turns = np.empty(stress.shape[1] + 1)
    for run in range(len(stress)):
        now, top, panel = stress[run, 0], 0, 0
        turns[0] = now
        for step in range(1, stress.shape[1]):
            goal, total = stress[run, step], out[run, step - 1]
            while panel + 1 < cycles.shape[1] and cycles[run, panel + 1] <= total:
                panel += 1
            if (goal - now) * (now - turns[top]) < 0:
                top += 1
                turns[top] = now
            while now != goal:
                origin = turns[top]
                closes = top > 0 and (goal - turns[top - 1]) * (goal - now) >= 0
                reached = turns[top - 1] if closes else goal
                before, after = abs(now - origin), abs(reached - origin)
                if after > least[run, panel]:
                    counted = before ** m[run] if before > least[run, panel] else 0.0
                    total += gains[run, step - 1] * (after ** m[run] - counted) / 2
                now = reached
                if closes and top == 1:
                    # The history's start is no turning point, so its range stays a half cycle.
                    turns[0], top = origin, 0
                elif closes:
                    top -= 2
            out[run, step] = total
