"""A Numba type for vectors of 16 numbers, with the usual operators.

LLVM maps it to the processor's own vectors, however wide those are. A number beside a vector counts for all its places.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

SIZE = 16
INT32 = ir.IntType(32)
# Lets a product and a sum become one instruction.
FUSED = ("contract",)


class Vector(types.Type):
    def __init__(self, element: types.Type, count: int = SIZE) -> None:
        self.element, self.count = element, count
        super().__init__(f"Vector({element}, {count})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.element).get_value_type(), vector.count))


def picked(builder: Any, first: Any, second: Any, places: Any) -> Any:
    """The given places of two vectors laid end to end."""
    places = list(places)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INT32, len(places)), places))


def as_vector(context: Any, builder: Any, value: Any, given: types.Type, wanted: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    single = builder.insert_element(empty, context.cast(builder, value, given, wanted.element), INT32(0))
    return picked(builder, single, empty, [0] * wanted.count)


def common_vector(first: types.Type, second: types.Type) -> Vector | None:
    vectors = {kind for kind in (first, second) if isinstance(kind, Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def _define(function: Callable, generate: Callable, compares: bool = False) -> None:
    """Let ``function`` take two vectors, or a vector and a number, by ``generate(builder, first, second)``."""

    def result(first: types.Type, second: types.Type) -> Vector | None:
        vector = common_vector(first, second)
        return Vector(types.boolean, vector.count) if vector and compares else vector

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = common_vector(*signature.args)
        assert vector is not None
        pairs = zip(values, signature.args, strict=True)
        return generate(builder, *(as_vector(context, builder, value, kind, vector) for value, kind in pairs))

    type_callable(function)(lambda context: result)
    for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *kinds)(lower)


def _arithmetic(instruction: str) -> Callable:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=FUSED)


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
