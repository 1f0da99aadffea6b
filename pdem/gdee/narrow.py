"""Shift-and-TVD for superbee, whose spike stays within 32 cells, in explicit SIMD.

The window is one vector of 32 numbers, which LLVM splits into whatever registers the processor
has. It follows the cell of its point's path. Superbee is symmetric, so a step of either sign is
a whole shift and a fraction to the right, and the kernel has no branch on the direction.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pdem._types import Array
from pdem.gdee.grid import Grid, Indices
from pdem.gdee.schemes import Limiter, slope_share
from pdem.gdee.window import deposit, position
from solvers.compiling import kernel

MOST_STEPS = 50_000
"""Up to here, less than about 1e-6 of a spike is folded in at the window's edge."""
WIDTH = 32
_PAD = 8  # zeros between windows; one cache line
_SLOT = _PAD + WIDTH
_TILE = 64  # points whose windows share the first-level cache
_WINDOW = ir.VectorType(ir.DoubleType(), WIDTH)
_LANES = ir.VectorType(ir.IntType(32), WIDTH)


class _Vectors:
    """Emits LLVM instructions on whole windows."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder
        self.zero = ir.Constant(_WINDOW, None)

    def pointer(self, kind: Any, array: Any, index: Any, offset: int = 0) -> Any:
        data = self.context.make_array(kind)(self.context, self.builder, array).data
        first = self.builder.gep(data, [self.builder.add(index, index.type(offset))])
        return self.builder.bitcast(first, _WINDOW.as_pointer())

    def load(self, pointer: Any) -> Any:
        return self.builder.load(pointer, align=8, typ=_WINDOW)

    def repeat(self, number: Any) -> Any:
        first = self.builder.insert_element(self.zero, number, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, self.zero, ir.Constant(_LANES, None))

    def shift_right(self, window: Any) -> Any:
        lanes = ir.Constant(_LANES, list(range(WIDTH - 1, 2 * WIDTH - 1)))
        return self.builder.shuffle_vector(self.zero, window, lanes)

    def pick(self, comparison: str, a: Any, b: Any) -> Any:
        flags = ("nnan", "nsz")
        chosen = self.builder.fcmp_ordered(comparison, a, b, flags=flags)
        return self.builder.select(chosen, a, b, flags=flags)

    def multiply_add(self, number: Any, window: Any, addend: Any) -> Any:
        product = self.builder.fmul(self.repeat(number), window, flags=("contract",))
        return self.builder.fadd(product, addend, flags=("contract",))


@intrinsic
def _step(context: Any, cells: Any, source: Any, target: Any, fraction: Any, share: Any) -> Any:
    """Move the window at ``cells[source]`` right by ``fraction``, into ``cells[target]``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        cells, source, target, fraction, share = arguments
        v, kind = _Vectors(context, builder), signature.args[0]
        left, here, right = (v.load(v.pointer(kind, cells, source, k)) for k in (-1, 0, 1))
        behind, ahead = builder.fsub(here, left), builder.fsub(right, here)
        low, high = v.pick("<", behind, ahead), v.pick(">", behind, ahead)
        minmod = v.pick(">", low, v.pick("<", high, v.zero))
        superbee = v.pick(">", low, v.pick("<", high, builder.fadd(minmod, minmod)))
        out = v.multiply_add(share, superbee, builder.fmul(v.repeat(fraction), here))
        moved = builder.fadd(builder.fsub(here, out), v.shift_right(out))
        builder.store(moved, v.pointer(kind, cells, target), align=8)

    return types.void(cells, types.intp, types.intp, types.float64, types.float64), emit


@intrinsic
def _add(context: Any, cells: Any, source: Any, weight: Any, mass: Any, target: Any) -> Any:
    """Add ``weight`` times the window at ``cells[source]`` at the flat index ``target``."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        cells, source, weight, mass, target = arguments
        v = _Vectors(context, builder)
        window = v.load(v.pointer(signature.args[0], cells, source))
        place = v.pointer(signature.args[3], mass, target)
        builder.store(v.multiply_add(weight, window, v.load(place)), place, align=8)

    return types.void(cells, types.intp, types.float64, mass, types.intp), emit


@kernel(error_model="numpy")
def _advance(
    histories: Array,
    weights: Array,
    stops: Indices,
    cells: Array,
    offsets: Indices,
    phases: Array,
    begin: int,
    end: int,
    origin: float,
    width: float,
    mass: Array,
    spill: Array,
) -> None:
    """As the growing window's kernel. A spike is 31 cells, from ``offsets`` (0 or 1) in its slot.

    ``phases`` is how far each path is past the centre of its spike's middle cell.
    """
    skipped, nx = histories.shape[1] - mass.shape[0], mass.shape[1]
    values, live = np.empty(_TILE), np.empty(_TILE)
    fractions, shares = np.empty(_TILE), np.empty(_TILE)
    starts, wraps = np.empty(_TILE, np.int64), np.empty(_TILE, np.int64)
    for first in range(0, weights.size, _TILE):
        last = min(first + _TILE, weights.size)
        paths, weight, stop = histories[first:last], weights[first:last], stops[first:last]
        phase, offset = phases[first:last], offsets[first:last]
        for t in range(begin, end):
            for q in range(weight.size):
                values[q] = paths[q, t]
            for q in range(weight.size):  # SIMD across points
                until = stop[q] if math.isfinite(values[q]) else min(stop[q], t)
                stop[q] = until
                live[q] = weight[q] if t < until else 0.0
                now = position(values[q] if t < until else origin, origin, width)
                cell = np.floor(now)
                move = (now - cell) - phase[q]
                phase[q] = now - cell
                wraps[q] = move < 0
                fractions[q] = move + 1 if move < 0 else move
                shares[q] = slope_share(fractions[q]) if t > 0 else 0.0
                starts[q] = np.int64(cell) - (WIDTH // 2 - 1) - (move < 0)
            row = t - skipped
            for q in range(weight.size):  # SIMD along each window
                slot = (first + q) * _SLOT + _PAD
                start, wrap, amount = starts[q], wraps[q], live[q]
                _step(cells, slot + offset[q], slot, fractions[q], shares[q])  # type: ignore[call-arg]
                if row >= 0:
                    if 0 <= start <= nx - WIDTH:
                        _add(cells, slot, amount, mass, row * nx + start)  # type: ignore[call-arg]
                    elif amount != 0:
                        deposit(cells[slot : slot + WIDTH], start, amount, mass[row], spill[row])
                # The step made 32 cells: fold in the one farthest from the path.
                edge = np.uint64(slot + (1 - wrap) * (WIDTH - 1))
                inner = np.uint64(slot + 1 + (1 - wrap) * (WIDTH - 3))
                cells[inner] += cells[edge]
                cells[edge] = 0.0
                offset[q] = wrap


class NarrowSpikes:
    """The superbee spikes of some points, between kernel calls."""

    def __init__(
        self, histories: Array, weights: Array, stops: Indices, grid: Grid, limiter: Limiter
    ) -> None:
        count = len(weights)
        cells = np.zeros((count + 1) * _SLOT)
        cells = cells[-cells.ctypes.data % 64 // 8 :]  # start on a cache line
        cells[_PAD + WIDTH // 2 - 1 : count * _SLOT : _SLOT] = 1.0
        self.state = (histories, weights, stops, cells, np.zeros(count, np.int64), np.zeros(count))
        self.lattice = (grid.origin, grid.width)

    def advance(self, begin: int, end: int, mass: Array, spill: Array) -> None:
        _advance(*self.state, begin, end, *self.lattice, mass, spill)
