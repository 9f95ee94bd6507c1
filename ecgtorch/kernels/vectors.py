"""Loading, storing and combining vectors in Numba kernels. Nothing here checks bounds.

Numba vectorises only a plain innermost loop, and keeps no vector in a register from one pass to the next. With these
functions a kernel says itself what stays in registers. They count places through an array as if it were flat.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types

from ecgtorch.kernels.vector_type import FUSED, INT32, Vector, as_vector, common_vector, picked
from ecgtorch.kernels.vector_type import SIZE as SIZE

# A tile is this many vectors, taken at even steps from an array and then used as one.
TILE = 4

# Kernels allocate nothing, and counting references to slices would cost more than the sums themselves.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INLINED: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}
inlined = numba.njit(**_INLINED, **_OPTIONS)
compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)
# Its own annotations would have callers pass the first argument, which Numba supplies.
intrinsic: Any = numba.extending.intrinsic

_CACHE_LINE = 64


def aligned(rows: int, size: int, dtype: np.dtype, allocate: Callable = np.zeros) -> np.ndarray:
    """Rows of at least ``size``. Each is an odd number of vectors, so that they do not evict each other in a cache."""
    size = (-(-size // SIZE) | 1) * SIZE
    flat = allocate(rows * size + _CACHE_LINE, dtype)
    skip = -flat.ctypes.data % _CACHE_LINE // flat.itemsize
    return flat[skip : skip + rows * size].reshape(rows, size)


def _address(context: Any, builder: Any, kind: types.Array, array: Any, at: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [at])
    return builder.bitcast(first, context.get_value_type(Vector(kind.dtype)).as_pointer())


def _parts(builder: Any, tile: Any) -> list[Any]:
    return [picked(builder, tile, tile, range(start, start + SIZE)) for start in range(0, tile.type.count, SIZE)]


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    """``array[at : at + SIZE]``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=1)

    return Vector(array.dtype)(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, at: Any, value: Any) -> Any:
    """``array[at : at + SIZE] = value``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = as_vector(context, builder, values[2], value, Vector(array.dtype))
        builder.store(vector, _address(context, builder, array, *values[:2]), align=1)

    return types.void(array, types.intp, value), generate


def _addresses(context: Any, builder: Any, kind: types.Array, count: int, array: Any, at: Any, step: Any) -> list[Any]:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [at])
    # An empty instruction hides how the address moves. Otherwise LLVM unrolls the loop around it, gives every vector
    # a pointer of its own, and spends more time on those than on the sums.
    first = builder.asm(ir.FunctionType(first.type, [first.type]), "", "=r,0", [first], side_effect=False)
    pointer = context.get_value_type(Vector(kind.dtype)).as_pointer()
    return [builder.bitcast(builder.gep(first, [builder.mul(step, step.type(k))]), pointer) for k in range(count)]


@intrinsic
def load_tile(typing: Any, array: Any, at: Any, step: Any) -> Any:
    """The vectors at ``at``, ``at + step`` and so on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.load(address, align=1) for address in _addresses(context, builder, array, TILE, *values)]
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [picked(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
        return parts[0]

    return Vector(array.dtype, TILE * SIZE)(array, types.intp, types.intp), generate


@intrinsic
def store_tile(typing: Any, array: Any, at: Any, step: Any, tile: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        addresses = _addresses(context, builder, array, TILE, *values[:3])
        for part, address in zip(_parts(builder, values[3]), addresses, strict=True):
            builder.store(part, address, align=1)

    return types.void(array, types.intp, types.intp, tile), generate


@intrinsic
def tile_sum(typing: Any, tile: Any) -> Any:
    """The sum of a tile's vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total, *others = _parts(builder, values[0])
        for part in others:
            total = builder.fadd(total, part, flags=FUSED)
        return total

    return Vector(tile.element)(tile), generate


@intrinsic
def transpose(typing: Any, source: Any, at: Any, step: Any, target: Any, to: Any, target_step: Any) -> Any:
    """Copy a square of ``SIZE`` vectors, turned about its diagonal. The steps lead from one vector to the next."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows = [builder.load(address, align=1) for address in _addresses(context, builder, source, SIZE, *values[:3])]
        # Each round exchanges one bit of the row's number with that of the place's.
        for bit in (1 << power for power in range(SIZE.bit_length() - 1)):
            low = [SIZE + place - bit if place & bit else place for place in range(SIZE)]
            high = [place + bit for place in low]
            rows = [picked(builder, rows[k & ~bit], rows[k | bit], high if k & bit else low) for k in range(SIZE)]
        for row, address in zip(rows, _addresses(context, builder, target, SIZE, *values[3:]), strict=True):
            builder.store(row, address, align=1)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), generate


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """At least one of the two values must be a vector."""
    vector = common_vector(chosen, other)
    assert vector is not None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sides = zip(values[1:], (chosen, other), strict=True)
        return builder.select(values[0], *(as_vector(context, builder, value, kind, vector) for value, kind in sides))

    return vector(mask, chosen, other), generate


@intrinsic
def _bits(typing: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(SIZE)), INT32)

    return types.int32(mask), generate


@inlined
def any_of(mask: Any) -> bool:
    return _bits(mask) != 0


@inlined
def all_of(mask: Any) -> bool:
    return _bits(mask) == 2**SIZE - 1


@inlined
def fill(array: np.ndarray, value: Any) -> None:
    """``array[...] = value``, which Numba would not vectorise."""
    flat = array.flat
    for at in range(numba.uint64(array.size)):
        flat[at] = value
