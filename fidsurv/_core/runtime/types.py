"""Type aliases shared by every part."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:  # matplotlib is slow to import
    Axes = Any

Array: TypeAlias = NDArray[Any]
# Lists, arrays, pandas and polars columns, and the containers that `data.packed` unpacks.
Column: TypeAlias = Any
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | np.random.RandomState | None
Window: TypeAlias = tuple[Any, Any] | None
