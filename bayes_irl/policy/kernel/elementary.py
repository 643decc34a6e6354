"""Elementary functions without library calls, so that the loops that use them vectorise."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayes_irl.policy.kernel.compiling import inline

_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_ATANH_SERIES = tuple(2 / k for k in range(19, 0, -2))
_LN2_HIGH = math.ldexp(round(math.ldexp(math.log(2), 32)), -32)
_LN2_LOW = -4.2009150726810846e-11  # log 2 less _LN2_HIGH
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits


@intrinsic
def polynomial(context: Any, coefficients: Any, x: Any) -> Any:
    """Estrin's scheme, unrolled: Horner's rule would leave the processor waiting on each step."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = [builder.extract_value(args[0], k) for k in reversed(range(len(coefficients)))]
        power, fused = args[1], {"flags": ["contract"]}
        while len(parts) > 1:
            pairs = [
                builder.fadd(builder.fmul(high, power, **fused), low, **fused)
                for low, high in zip(parts[::2], parts[1::2], strict=False)
            ]
            parts = pairs + parts[2 * len(pairs) :]
            power = builder.fmul(power, power)
        return parts[0]

    return types.float64(coefficients, types.float64), emit


@intrinsic
def _recast(context: Any, x: Any) -> Any:
    """The bits of a float as an integer, or the reverse."""
    result = types.int64 if x == types.float64 else types.float64
    target = ir.IntType(64) if x == types.float64 else ir.DoubleType()

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], target)

    return result(x), emit


@inline
def exp(x: float) -> float:
    """exp(x) for x ≤ 0, without the library call that would stop vectorisation."""
    shifted = x * (1 / math.log(2)) + _ROUNDER
    power = shifted - _ROUNDER
    rest = x - power * _LN2_HIGH - power * _LN2_LOW
    value = polynomial(_EXP_SERIES, rest) * _recast((_recast(shifted) + 1023) << 52)
    return 0.0 if x < -700.0 else value


@inline
def log(x: float) -> float:
    """log(x) for x > 0, as k log 2 + 2 atanh((m - 1) / (m + 1)) with m near 1."""
    biased = (_recast(x) + (_recast(1.0) - _recast(math.sqrt(0.5)))) & (0x7FF << 52)
    mantissa = _recast(_recast(x) - biased + _recast(1.0))
    power = _recast((biased >> 52) | _recast(2.0**52)) - (2.0**52 + 1023)
    y = (mantissa - 1) / (mantissa + 1)
    value = power * math.log(2) + y * polynomial(_ATANH_SERIES, y * y)
    return value if x < math.inf else x


@inline
def larger(x: float, y: float) -> float:
    return x if x > y else y
