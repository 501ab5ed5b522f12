"""Uniform values for the hottest loops, where a call into NumPy's generator is half of the cost.

A stream is the state of SplitMix64 (Steele, Lea and Flood, 2014): one integer, which stays in a
register. Each loop starts a short stream from the fit's own generator.
"""

import numpy as np
from numpy.random import Generator

from fidsurv._core.runtime.jit import inlined


@inlined
def start_stream(rng: Generator) -> np.uint64:
    """A random state."""
    return np.uint64(rng.random() * 2.0**53)


@inlined
def next_uniform(stream: np.uint64) -> tuple[np.uint64, float]:
    """The next state, and a value in [0, 1)."""
    stream += np.uint64(0x9E3779B97F4A7C15)
    bits = (stream ^ (stream >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return stream, float(np.int64(bits >> np.uint64(11))) * 2.0**-53
