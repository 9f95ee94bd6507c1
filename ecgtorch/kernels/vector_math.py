"""exp2 and log1p that LLVM can vectorise in float32. In float64 they are the exact library functions."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, overload

# Sums may be fused; NaN is kept out by the callers, so that min and max become single instructions.
FAST = {"contract", "nnan", "nsz"}
# Chebyshev fits: (2**t - 1) / t on ±1/2, and 2 atanh(z) / z against z² up to 1/4.
_E0, _E1, _E2, _E3, _E4 = np.array([0.693147188, 0.240223489, 0.055503571, 0.00966637369, 0.00133908674], np.float32)
_L0, _L1, _L2, _L3, _L4 = np.array([2.00000066, 0.666537755, 0.403974707, 0.243832041, 0.391791722], np.float32)
# Adding this rounds a number, and leaves it in the low bits as a biased exponent.
_ROUNDER = np.float32(1.5 * 2**23 + 127)
_ONE, _TWO, _FLOOR = np.array([1, 2, -60], np.float32)


@intrinsic
def _power_of_two(context: Any, exponent: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = context.get_value_type(types.int32)
        bits = builder.shl(builder.bitcast(arguments[0], whole), whole(23))
        return builder.bitcast(bits, context.get_value_type(types.float32))

    return types.float32(types.float32), generate


def exp2(x: float) -> float:
    """2**x for x <= 0."""
    return 2.0**x


def log1p(x: float) -> float:
    """log(1 + x) for x from 0 to 2."""
    return math.log1p(x)


@overload(exp2, jit_options={"fastmath": FAST, "forceinline": True})
def _compiled_exp2(x: Any) -> Callable:
    def single(x: Any) -> Any:
        x = max(x, _FLOOR)
        whole = x + _ROUNDER
        t = x - (whole - _ROUNDER)
        square = t * t
        return ((_ONE + t * _E0) + square * ((_E1 + t * _E2) + square * (_E3 + t * _E4))) * _power_of_two(whole)  # type: ignore[call-arg]

    def double(x: Any) -> Any:
        return math.exp(x * math.log(2))

    return single if x == types.float32 else double


@overload(log1p, jit_options={"fastmath": FAST, "forceinline": True, "error_model": "numpy"})
def _compiled_log1p(x: Any) -> Callable:
    def single(x: Any) -> Any:
        z = x / (x + _TWO)
        t = z * z
        return z * ((_L0 + t * _L1) + (t * t) * ((_L2 + t * _L3) + (t * t) * _L4))

    def double(x: Any) -> Any:
        return math.log1p(x)

    return single if x == types.float32 else double
