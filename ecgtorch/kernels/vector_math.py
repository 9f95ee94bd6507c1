"""Functions of vectors. In float32 exp2 and log1p are polynomials; in float64 they are the exact library functions."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import overload

from ecgtorch.kernels.vectors import intrinsic

# Chebyshev fits: (2**t - 1) / t on ±1/2, and 2 atanh(z) / z against z² up to 1/4.
_E0, _E1, _E2, _E3, _E4 = 0.693147188, 0.240223489, 0.055503571, 0.00966637369, 0.00133908674
_L0, _L1, _L2, _L3, _L4 = 2.00000066, 0.666537755, 0.403974707, 0.243832041, 0.391791722
_FRACTION_BITS = 23
# Adding this rounds a number, and leaves it in the low bits as a biased exponent.
_ROUNDER = 1.5 * 2**_FRACTION_BITS + 127
# Products of smaller powers could be subnormal numbers, which are slow.
_LEAST_EXPONENT = -60.0


def _from_library(name: str) -> Any:
    def function(typing: Any, x: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = ir.FunctionType(values[0].type, [values[0].type])
            full_name = f"llvm.{name}.v{x.count}f{x.element.bitwidth}"
            return builder.call(get_or_insert_function(builder.module, kind, full_name), values)

        return x(x), generate

    return intrinsic(function)


sqrt, _exact_exp2, _exact_log = map(_from_library, ("sqrt", "exp2", "log"))


@intrinsic
def _power_of_two(typing: Any, rounded: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = ir.VectorType(ir.IntType(32), rounded.count)
        bits = builder.shl(builder.bitcast(values[0], whole), whole([_FRACTION_BITS] * rounded.count))
        return builder.bitcast(bits, values[0].type)

    return rounded(rounded), generate


def exp2(x: Any, scale: float) -> Any:
    """2**(x * scale) for x <= 0 < scale. Only for compiled code."""
    raise NotImplementedError


def log1p(x: Any) -> Any:
    """log(1 + x) for x from 0 to 2. Only for compiled code."""
    raise NotImplementedError


@overload(exp2, jit_options={"forceinline": True, "error_model": "numpy"})
def _compiled_exp2(x: Any, scale: Any) -> Callable:
    def single(x: Any, scale: Any) -> Any:
        x = max(x, _LEAST_EXPONENT / scale)
        # The product is written twice, so that it becomes part of both sums.
        rounded = x * scale + _ROUNDER
        t = x * scale - (rounded - _ROUNDER)
        return (1 + t * (_E0 + t * (_E1 + t * (_E2 + t * (_E3 + t * _E4))))) * _power_of_two(rounded)

    def double(x: Any, scale: Any) -> Any:
        return _exact_exp2(x * scale)

    return single if x.element == types.float32 else double


@overload(log1p, jit_options={"forceinline": True})
def _compiled_log1p(x: Any) -> Callable:
    def single(x: Any) -> Any:
        z = x / (x + 2)
        t = z * z
        return z * (_L0 + t * (_L1 + t * (_L2 + t * (_L3 + t * _L4))))

    def double(x: Any) -> Any:
        return _exact_log(1 + x)

    return single if x.element == types.float32 else double
