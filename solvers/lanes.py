"""A numba type that holds one number from each of LANES runs, so that one instruction serves all.

It is an LLVM vector, which LLVM splits to fit any CPU. Left to itself, LLVM vectorises loops over
runs only in part, at half width on AVX-512, and takes several times longer to compile them.

numba does not see that a cached kernel depends on this file: after editing it, delete
``solvers/__pycache__``.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from solvers.checks import Array

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_CACHE_LINE = 64


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def aligned_zeros(*shape: int) -> Array:
    """Zeros of shape ``(*shape, LANES)`` in which no set of lanes straddles two cache lines."""
    size = int(np.prod(shape)) * LANES
    memory = np.zeros(size + _CACHE_LINE // 8)
    start = -memory.ctypes.data % _CACHE_LINE // 8
    return memory[start : start + size].reshape(*shape, LANES)


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), LANES), picks)
    return builder.shuffle_vector(first, second, mask)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    number = context.cast(builder, value, kind, types.float64)
    vector = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return _shuffle(builder, vector, vector, [0] * LANES)


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, values)


def _define(function: Callable[..., Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    """Give a function of two arguments its meaning for lanes, mixed with numbers or not."""

    @type_callable(function)
    def _(context: Any) -> Any:
        return lambda a, b: _lanes if _lanes in (a, b) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, *pair) for pair in pairs))

    for kinds in (_lanes, _lanes), (_lanes, types.Number), (types.Number, _lanes):
        lower_builtin(function, *kinds)(lower)


_FUSE = ("contract",)
_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=_FUSE))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=_FUSE))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_FUSE))
_define(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define(operator.pow, lambda builder, a, b: _call(builder, "pow", a, b))
# Both return their second argument if either is NaN, as the x86 instructions do.
_define(max, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(min, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@type_callable(abs)
def _type_abs(context: Any) -> Any:
    return lambda a: _lanes if a == _lanes else None


@lower_builtin(abs, _lanes)
def _lower_abs(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _call(builder, "fabs", *values)


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Where ``array[i, j]`` starts, for a C-ordered array of shape (any, any, LANES)."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    i, j = (context.cast(builder, values[k], kinds[k], types.intp) for k in (1, 2))
    row = builder.mul(i, builder.extract_value(array.shape, 1))
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [builder.add(row, j)])


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """The number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _widen(context, builder, values[0], signature.args[0])

    return _lanes(number), emit


@intrinsic
def get(typing: Any, array: Any, i: Any, j: Any) -> Any:
    """``array[i, j, :]`` as lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), align=8)

    return _lanes(array, i, j), emit


@intrinsic
def put(typing: Any, array: Any, i: Any, j: Any, value: Any) -> Any:
    """``array[i, j, :] = value``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, signature.args, values), align=8)

    return types.none(array, i, j, _lanes), emit
