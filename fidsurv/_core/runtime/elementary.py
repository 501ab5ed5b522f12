"""exp and log without a call to the C library, so that the loops around them vectorise.

All are right to 1e-10 of their value. `exp` and `log` read a float's exponent from its bits.
"""

import numpy as np

from fidsurv._core.runtime.jit import arithmetic

_LOG_2 = 0.6931471805599453
# Adding this leaves a whole number in the last bits of a float.
_SHIFTER = 1.5 * 2.0**52


@arithmetic
def exp(x: float) -> float:
    """For x from -700 to 700."""
    shifted = x * (1 / _LOG_2) + _SHIFTER
    bits = np.float64(shifted).view(np.int64)
    twos = float(np.int32(bits))
    r = x - twos * _LOG_2
    q = r * r
    even = 1 + q * (1 / 2 + q * (1 / 24 + q * (1 / 720 + q * (1 / 40320))))
    odd = 1 + q * (1 / 6 + q * (1 / 120 + q * (1 / 5040 + q * (1 / 362880))))
    return (even + r * odd) * np.int64((bits + 1023) << 52).view(np.float64)


@arithmetic
def log(x: float) -> float:
    """For x that is positive, finite and not subnormal."""
    bits = np.float64(x).view(np.int64)
    twos = np.int32(np.uint64(bits + 0x00095F619980C433) >> np.uint64(52)) - 1023  # of x sqrt(2)
    near_1 = np.int64(bits - (twos << 52)).view(np.float64)
    s = (near_1 - 1) / (near_1 + 1)
    q = s * s
    series = 1 + q * (1 / 3) + q * q * (1 / 5 + q * (1 / 7) + q * q * (1 / 9 + q * (1 / 11)))
    return float(np.int32(twos)) * _LOG_2 + 2 * s * series


@arithmetic
def log_of_ratio(s: float) -> float:
    """log((1 + s) / (1 - s)), for s within 0.1 of 0. It is log(1 + x) at s = x / (2 + x)."""
    q = s * s
    return 2 * s * (1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q / 9))))
