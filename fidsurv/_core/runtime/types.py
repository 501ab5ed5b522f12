"""Type aliases shared by every layer."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# Lists, arrays, pandas and polars columns, and the containers that `_data` unpacks.
Column: TypeAlias = Any
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | np.random.RandomState | None
Window: TypeAlias = tuple[Any, Any] | None
