"""Sums for use inside kernels: as fast as SIMD allows, and in one fixed order.

With fastmath the compiler may reorder a sum, and picks the order at run time by how far apart the
arrays happen to lie in memory, so equal inputs give unequal bits. Without it a sum is not
vectorised. These two spell out eight running totals, which gives the same bits on every processor.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ranbus.model.arrays import Floats

_LANES = 8
_DOUBLE = ir.DoubleType()
_VECTOR = ir.VectorType(_DOUBLE, _LANES)


def _sum_of_products(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit ``Σ_i Π_a a[i]`` over the argument arrays."""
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
            builder.store(builder.fadd(builder.load(running), term), running)
        return builder.load(running)

    lanes = accumulate(_VECTOR([0.0] * _LANES), size.type(0), whole, _LANES)
    parts = [builder.extract_element(lanes, ir.IntType(32)(lane)) for lane in range(_LANES)]
    while len(parts) > 1:
        half = len(parts) // 2
        parts = [builder.fadd(a, b) for a, b in zip(parts[:half], parts[half:], strict=True)]
    return accumulate(parts[0], whole, size, 1)


def _typed(*arrays: Any) -> Any:
    flat = all((a.dtype, a.ndim, a.layout) == (types.float64, 1, "C") for a in arrays)
    return (types.float64(*arrays), _sum_of_products) if flat else None


def _total(_context: Any, values: Any) -> Any:
    return _typed(values)


def _dot(_context: Any, left: Any, right: Any) -> Any:
    return _typed(left, right)


total: Callable[[Floats], float] = intrinsic(_total)
dot: Callable[[Floats, Floats], float] = intrinsic(_dot)
