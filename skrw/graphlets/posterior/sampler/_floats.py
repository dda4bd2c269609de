"""An exponential function that vectorises, as the C library's does not."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from skrw._runtime import inner

# Weights that are this many log odds below the best count for nothing in float64.
NEGLIGIBLE = 36.0
LOG_2 = math.log(2)
# A whole number that is added to this stands in its lowest bits.
SHIFTER = 1.5 * 2.0**52


def _same_bits(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.bitcast(values[0], context.get_value_type(signature.return_type))


as_bits: Any = intrinsic(lambda context, x: (types.int64(types.float64), _same_bits))
as_float: Any = intrinsic(lambda context, x: (types.float64(types.int64), _same_bits))


@inner
def exp(x: float) -> float:
    """For x up to 0, to 11 digits: a series in x − k log 2, with k added to its exponent."""
    k = np.rint(max(x, -NEGLIGIBLE) / LOG_2)
    y = x - k * LOG_2
    q = y * y  # terms in pairs halve the chain of steps that wait for each other
    tail = 1 / 24 + y / 120 + q * (1 / 720 + y / 5040 + q * (1 / 40320 + y / 362880))
    series = 1 + y + q * (1 / 2 + y / 6 + q * tail)
    return as_float(as_bits(series) + (as_bits(k + SHIFTER) << 52)) if x > -NEGLIGIBLE else 0.0
