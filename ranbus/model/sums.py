"""Sums and extremes for use inside kernels: as fast as SIMD allows, and in one fixed order.

With fastmath the compiler may reorder a sum, and picks the order at run time by how far apart the
arrays happen to lie in memory, so equal inputs give unequal bits. Without fastmath a sum is not
vectorised. The functions here keep eight running totals, which gives the same bits on every
processor.

`total`, `least` and `most` take one contiguous vector of floats, and `dot` takes two of the same
length. Each returns a number, and overwrites nothing.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from ranbus.model.arrays import Floats

_LANES = 8
_DOUBLE = ir.DoubleType()
_VECTOR = ir.VectorType(_DOUBLE, _LANES)
_Combine = Callable[[Any, Any, Any], Any]  # emits the combination of two values, or of two vectors


def _add(builder: Any, left: Any, right: Any) -> Any:
    """Emit LLVM code for the sum of two values."""
    return builder.fadd(left, right)


def _lesser(builder: Any, left: Any, right: Any) -> Any:
    """Emit LLVM code for the lesser of two values, which is `left` if `right` is NaN."""
    return builder.select(builder.fcmp_ordered("<", right, left), right, left)


def _greater(builder: Any, left: Any, right: Any) -> Any:
    """Emit LLVM code for the greater of two values, which is `left` if `right` is NaN."""
    return builder.select(builder.fcmp_ordered(">", right, left), right, left)


def _fold(
    combine: _Combine, neutral: float, context: Any, builder: Any, signature: Any, values: Any
) -> Any:
    """Emit LLVM code that multiplies the arrays entry by entry, and combines the products."""
    arrays = [
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args, values, strict=True)
    ]
    size = arrays[0].nitems
    whole = builder.and_(size, size.type(-_LANES))

    def accumulate(start: Any, begin: Any, end: Any, step: int) -> Any:
        running = cgutils.alloca_once_value(builder, start)
        with cgutils.for_range_slice(builder, begin, end, size.type(step)) as (at, _):
            places = [
                builder.bitcast(builder.gep(a.data, [at]), start.type.as_pointer()) for a in arrays
            ]
            term, *factors = (builder.load(place, align=1) for place in places)
            for factor in factors:
                term = builder.fmul(term, factor)
            builder.store(combine(builder, builder.load(running), term), running)
        return builder.load(running)

    lanes = accumulate(_VECTOR([neutral] * _LANES), size.type(0), whole, _LANES)
    parts = [builder.extract_element(lanes, ir.IntType(32)(lane)) for lane in range(_LANES)]
    while len(parts) > 1:
        half = len(parts) // 2
        parts = [combine(builder, a, b) for a, b in zip(parts[:half], parts[half:], strict=True)]
    return accumulate(parts[0], whole, size, 1)


def _typed(combine: _Combine, neutral: float, *arrays: Any) -> Any:
    """Return an intrinsic's signature and code generator, or None for arrays of other types."""
    flat = all((a.dtype, a.ndim, a.layout) == (types.float64, 1, "C") for a in arrays)
    return (types.float64(*arrays), partial(_fold, combine, neutral)) if flat else None


# numba calls each of the next four with the types of the arguments, to compile that intrinsic.
def _total(_context: Any, values: Any) -> Any:
    return _typed(_add, 0.0, values)


def _dot(_context: Any, left: Any, right: Any) -> Any:
    return _typed(_add, 0.0, left, right)


def _least(_context: Any, values: Any) -> Any:
    return _typed(_lesser, math.inf, values)


def _most(_context: Any, values: Any) -> Any:
    return _typed(_greater, -math.inf, values)


def _total_in_python(values: Floats) -> float:
    """Return the sum of `values` in the order of the compiled `total`, for NUMBA_DISABLE_JIT=1."""
    whole = len(values) - len(values) % _LANES
    lanes = reduce(np.add, values[:whole].reshape(-1, _LANES), np.zeros(_LANES))
    while len(lanes) > 1:
        lanes = lanes[: len(lanes) // 2] + lanes[len(lanes) // 2 :]
    return cast(float, reduce(np.add, values[whole:], lanes[0]))


total: Callable[[Floats], float] = intrinsic(_total)
dot: Callable[[Floats, Floats], float] = intrinsic(_dot)
least: Callable[[Floats], float] = intrinsic(_least)  # `least` and `most` ignore NaN
most: Callable[[Floats], float] = intrinsic(_most)

if config.DISABLE_JIT:
    total, dot = _total_in_python, lambda left, right: _total_in_python(left * right)
    least, most = partial(np.fmin.reduce, initial=np.inf), partial(np.fmax.reduce, initial=-np.inf)
