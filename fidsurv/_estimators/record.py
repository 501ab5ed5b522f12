"""Everything that one call to `fit` produced."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from fidsurv._sampling.convergence import Diagnostics
from fidsurv._typing import Array

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Record:
    """A fit. It is attached in one step, so a failed fit leaves the last one as it was.

    `model` is what the estimator's own inference works from. `shown` is the rows of the tables,
    if not the default ones. `cache` holds results computed on first use, and is not saved.
    """

    data: Any
    model: Any
    method: str
    label: str
    alpha: float
    shown: Array | None = None
    ci_labels: list[str] | None = None
    diagnostics: Diagnostics | None = None
    cache: dict[Any, Any] = field(default_factory=dict, init=False)

    def keep(self, key: Hashable, compute: Callable[[], Result]) -> Result:
        """Compute a result on first use."""
        if key not in self.cache:
            self.cache[key] = compute()
        return self.cache[key]
