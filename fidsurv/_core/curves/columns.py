"""Read curves out of a matrix of draws."""

import numpy as np

from fidsurv._core.runtime.jit import kernel
from fidsurv._core.runtime.types import Array


@kernel
def blend_columns(values: Array, left: Array, right: Array, share: Array, out: Array) -> None:
    """Set ``out[point, draw]`` to the draw's value `share` of the way from `left` to `right`."""
    # Tiles of draws keep both the reads and the transposed writes in cache.
    for start in range(0, len(values), 16):
        stop = min(start + 16, len(values))
        for point in range(len(left)):
            a, b, fraction = left[point], right[point], share[point]
            if fraction == 0.0:
                for draw in range(np.uint64(start), np.uint64(stop)):
                    out[point, draw] = values[draw, a]
            else:
                for draw in range(np.uint64(start), np.uint64(stop)):
                    low = np.float64(values[draw, a])
                    out[point, draw] = low + fraction * (values[draw, b] - low)
