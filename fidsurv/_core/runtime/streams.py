"""Uniform values for the hottest loops, where a call into NumPy's generator is half of the cost.

A stream is the state of SplitMix64 (Steele, Lea and Flood, 2014): one integer, which stays in a
register. Each loop starts a short stream from the fit's own generator.
"""

import math

import numpy as np
from numpy.random import Generator

from fidsurv._core.runtime import elementary
from fidsurv._core.runtime.jit import helper, kernel
from fidsurv._core.runtime.types import Array

_STEP = 0x9E3779B97F4A7C15


def new_stream(rng: Generator) -> np.uint64:
    """A random state, for a kernel that takes no generator."""
    return np.uint64(rng.bit_generator.random_raw())


@helper
def start_stream(rng: Generator) -> np.uint64:
    """A random state."""
    return np.uint64(rng.random() * 2.0**53)


@helper
def next_uniform(stream: np.uint64) -> tuple[np.uint64, float]:
    """The next state, and a value in [0, 1)."""
    stream += np.uint64(_STEP)
    return stream, float(np.int64(_mixed(stream) >> np.uint64(11))) * 2.0**-53


@helper
def next_gamma(stream: np.uint64, shape: float) -> tuple[np.uint64, float]:
    """A gamma value for a shape of 1 or more (Marsaglia and Tsang, 2000).

    numba's own takes over half a second to compile.
    """
    stream, u = next_uniform(stream)
    if shape == 1:
        return stream, -math.log(1 - u)
    d = shape - 1 / 3
    while True:
        stream, a = next_uniform(stream)
        stream, b = next_uniform(stream)
        a = 2 * a - 1
        b = 2 * b - 1
        radius = a * a + b * b
        if 0 < radius < 1:
            z = a * math.sqrt(-2 * math.log(radius) / radius)
            root = 1 + z / math.sqrt(9 * d)
            v = root * root * root
            if v > 0 and (
                u < 1 - 0.0331 * z * z * z * z
                or math.log(u) < z * z / 2 + d * (1 - v + math.log(v))
            ):
                return stream, d * v
            stream, u = next_uniform(stream)


@helper
def fill_exponentials(stream: np.uint64, out: Array) -> np.uint64:
    """Standard exponential values, several at a time. Returns the next state.

    Each takes 32 bits, which is finer than the single precision that draws are kept in.
    """
    half = (len(out) + 1) // 2
    first = out[:half]
    second = out[len(out) - half :]
    for k in range(half):
        stream += np.uint64(_STEP)
        bits = _mixed(stream)
        first[k], second[k] = np.int32(bits), np.int32(bits >> np.uint64(32))
    for k in range(len(out)):
        out[k] = -elementary.log(out[k] * 2.0**-32 + (0.5 + 2.0**-33))
    return stream


@kernel
def fill_from_table(seed: np.uint64, keys: Array, first: int, table: Array, out: Array) -> None:
    """Fill row i of `out` with random entries of the table, from place `first` of its key's stream.

    An entry depends only on the seed, the key and the place, so any part can be made again alone.
    """
    size = np.uint64(len(table))
    for i in range(len(keys)):
        start = _mixed(seed + np.uint64(keys[i]) * np.uint64(_STEP))
        row = out[i]
        for k in range(len(row)):
            bits = _mixed(start + np.uint64(first + k) * np.uint64(_STEP))
            row[k] = table[((bits >> np.uint64(32)) * size) >> np.uint64(32)]


@kernel
def add_from_table(
    seed: np.uint64, entries: tuple[Array, Array, Array], first: int, table: Array, out: Array
) -> None:
    """Add each entry's weight times what `fill_from_table` gives its key, to its row of `out`."""
    rows, keys, weights = entries
    size = np.uint64(len(table))
    for i in range(len(keys)):
        start = _mixed(seed + np.uint64(keys[i]) * np.uint64(_STEP))
        total = out[rows[i]]
        weight = weights[i]
        for k in range(len(total)):
            bits = _mixed(start + np.uint64(first + k) * np.uint64(_STEP))
            total[k] += weight * table[((bits >> np.uint64(32)) * size) >> np.uint64(32)]


@helper
def _mixed(stream: np.uint64) -> np.uint64:
    bits = (stream ^ (stream >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
