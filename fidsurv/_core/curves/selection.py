"""A few order statistics of each of many rows, without sorting them.

Neighbouring rows hold the draws at neighbouring times, so each answer is a good first guess at
the next, and one pass judges a guess. The passes read each float as an unsigned key in the same
order, because the minima and maxima of integers vectorise.
"""

import numpy as np

from fidsurv._core.runtime.jit import helper, kernel
from fidsurv._core.runtime.types import Array

# After this many guesses the range is halved instead, which bounds the work on any row.
_GUESSES = 10


def select_ranks(rows: Array, ranks: list[int]) -> Array:
    """What ``np.sort(rows)[:, ranks].T`` gives. `rows` holds no NaN, and is overwritten."""
    wanted, position = np.unique(np.mod(ranks, rows.shape[1]), return_inverse=True)
    keys = rows.view(f"u{rows.itemsize}")
    found = np.empty((len(wanted), len(rows)), keys.dtype)
    sign = ~(~keys.dtype.type(0) >> 1)
    _select_ranks(keys, sign, wanted, np.full(len(wanted), np.inf), found)
    return np.where(found >= sign, found ^ sign, ~found).view(rows.dtype)[position]


@kernel
def _select_ranks(rows: Array, sign: int, ranks: Array, spacings: Array, out: Array) -> None:
    """`spacings[k]` follows the distance between neighbouring keys around `ranks[k]`."""
    for j in range(len(rows)):
        least, most = _make_keys(rows[j], sign)
        for k in range(len(ranks)):
            follows = k > 0 and ranks[k] == ranks[k - 1] + 1
            guess = out[k - 1, j] if follows else out[k, j - 1] if j > 0 else least
            out[k, j], spacings[k] = _select(rows[j], ranks[k], least, most, guess, spacings[k])


@helper
def _make_keys(row: Array, sign: int) -> tuple[int, int]:
    """Turn the bits of floats into keys, and return the least and the greatest."""
    key = row.dtype.type
    least = key(~key(0))
    most = key(0)
    for i in range(len(row)):
        row[i] = value = key(~row[i] if row[i] >= sign else row[i] | sign)
        least = min(least, value)
        most = max(most, value)
    return least, most


@helper
def _select(
    row: Array, rank: int, low: int, high: int, guess: int, spacing: float
) -> tuple[int, float]:
    """Narrow the range of keys from `low` to `high` to that of `rank`, and update `spacing`."""
    key = row.dtype.type
    tries = 0
    under, through = 0, len(row)  # how many keys lie below `low`, and up to `high`
    while low < high:
        count, below, above = _split(row, min(max(guess, low), key(high - key(1))))
        if count == rank or count == rank + 1:
            return above if count == rank else below, spacing
        if count > rank:
            high = below
            through = count
        else:
            low = above
            under = count
        tries = tries + 1
        width = float(high - low)
        if under > 0 and through < len(row):
            spacing = (width + 1) / (through - under)
        elif tries > 1:
            spacing *= 2
        step = min(spacing * (abs(rank + 0.5 - count) - 1), 0.9 * width)
        step = width / 2 if tries > _GUESSES else step
        guess = key(high - key(step) if count > rank else low + key(step))
    return low, spacing


@helper
def _split(row: Array, pivot: int) -> tuple[int, int, int]:
    """How many keys are at most `pivot`, the greatest of them, and the least of the others."""
    key = row.dtype.type
    count = key(0)
    down = key(~key(0))
    up = key(~key(0))
    for i in range(len(row)):
        count = key(count + key(row[i] <= pivot))
        distance = key(pivot - row[i])  # it wraps round for the keys above
        down = min(down, distance)
        up = min(up, key(~distance))
    return int(np.int64(count)), key(pivot - down), key(pivot + up + key(1))
