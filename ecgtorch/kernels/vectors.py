"""Vectors of 16 numbers for Numba, with the usual operators.

Numba vectorises only a plain innermost loop, and keeps no vector in a register from one pass to the next. With these
a kernel says itself what stays in registers. LLVM maps them to the processor's own vectors, however wide those are.
A number beside a vector counts for all its places. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

SIZE = 16
# A tile is this many vectors, taken at even steps from an array and then used as one.
TILE = 4

# Kernels allocate nothing, and counting references to slices would cost more than the sums themselves.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
inlined = numba.njit(forceinline=True, **_OPTIONS | {"no_cpython_wrapper": True})
compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)
# Its own annotations would have callers pass the first argument, which Numba supplies.
intrinsic: Any = numba.extending.intrinsic

_CACHE_LINE = 64
_INT32 = ir.IntType(32)
# Lets a product and a sum become one instruction.
_FUSED = ("contract",)


def aligned(rows: int, size: int, dtype: np.dtype, allocate: Callable = np.zeros) -> np.ndarray:
    """Rows of at least ``size``. Each is an odd number of vectors, so that they do not evict each other in a cache."""
    size = (-(-size // SIZE) | 1) * SIZE
    flat = allocate((rows * size + SIZE,), dtype)
    skip = -flat.ctypes.data % _CACHE_LINE // flat.itemsize
    return flat[skip : skip + rows * size].reshape(rows, size)


class Vector(types.Type):
    def __init__(self, element: types.Type, count: int = SIZE) -> None:
        self.element, self.count = element, count
        super().__init__(f"Vector({element}, {count})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.element).get_value_type(), vector.count))


def _picked(builder: Any, first: Any, second: Any, places: Any) -> Any:
    """The given places of two vectors laid end to end."""
    places = list(places)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, len(places)), places))


def _as_vector(context: Any, builder: Any, value: Any, given: types.Type, wanted: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    single = builder.insert_element(empty, context.cast(builder, value, given, wanted.element), _INT32(0))
    return _picked(builder, single, empty, [0] * wanted.count)


def _common(first: types.Type, second: types.Type) -> Vector | None:
    vectors = {kind for kind in (first, second) if isinstance(kind, Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def _define(function: Callable, generate: Callable, compares: bool = False) -> None:
    """Let ``function`` take two vectors, or a vector and a number, by ``generate(builder, first, second)``."""

    def result(first: types.Type, second: types.Type) -> Vector | None:
        vector = _common(first, second)
        return Vector(types.boolean, vector.count) if vector and compares else vector

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _common(*signature.args)
        assert vector is not None
        pairs = zip(values, signature.args, strict=True)
        return generate(builder, *(_as_vector(context, builder, value, kind, vector) for value, kind in pairs))

    type_callable(function)(lambda context: result)
    for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *kinds)(lower)


def _arithmetic(instruction: str) -> Callable:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSED)


def _comparison(sign: str) -> Callable:
    def generate(builder: Any, a: Any, b: Any) -> Any:
        is_whole = isinstance(a.type.element, ir.IntType)
        return builder.icmp_signed(sign, a, b) if is_whole else builder.fcmp_ordered(sign, a, b)

    return generate


for _function, _instruction in {
    operator.add: "fadd",
    operator.iadd: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}.items():
    _define(_function, _arithmetic(_instruction))
_define(operator.eq, _comparison("=="), compares=True)
_define(operator.gt, _comparison(">"), compares=True)
_define(min, lambda builder, a, b: builder.select(_comparison("<")(builder, a, b), a, b))
_define(max, lambda builder, a, b: builder.select(_comparison(">")(builder, a, b), a, b))


def _address(context: Any, builder: Any, kind: types.Array, array: Any, at: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [at])
    return builder.bitcast(first, context.get_value_type(Vector(kind.dtype)).as_pointer())


def _parts(builder: Any, tile: Any) -> list[Any]:
    return [_picked(builder, tile, tile, range(start, start + SIZE)) for start in range(0, tile.type.count, SIZE)]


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
        vector = _as_vector(context, builder, values[2], value, Vector(array.dtype))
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
            parts = [_picked(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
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
            total = builder.fadd(total, part, flags=_FUSED)
        return total

    return Vector(tile.element)(tile), generate


@intrinsic
def transpose(typing: Any, source: Any, at: Any, step: Any, target: Any, to: Any, target_step: Any) -> Any:
    """Copy a square of ``SIZE`` vectors, turned about its diagonal. The steps lead from one vector to the next."""
    half = SIZE // 2
    weaves = [[first + k // 2 + k % 2 * SIZE for k in range(SIZE)] for first in (0, half)]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows = [builder.load(address, align=1) for address in _addresses(context, builder, source, SIZE, *values[:3])]
        # Interleaving the two halves of the rows this many times transposes them.
        for _ in range(half.bit_length()):
            rows = [_picked(builder, rows[k], rows[k + half], weave) for k in range(half) for weave in weaves]
        for row, address in zip(rows, _addresses(context, builder, target, SIZE, *values[3:]), strict=True):
            builder.store(row, address, align=1)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), generate


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """At least one of the two values must be a vector."""
    vector = _common(chosen, other)
    assert vector is not None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sides = zip(values[1:], (chosen, other), strict=True)
        return builder.select(values[0], *(_as_vector(context, builder, value, kind, vector) for value, kind in sides))

    return vector(mask, chosen, other), generate


@intrinsic
def _bits(typing: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(SIZE)), _INT32)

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
