"""Everything that one call to `fit` produced."""

from dataclasses import dataclass, field
from typing import Any

from fidsurv._sampling.convergence import Diagnostics
from fidsurv._typing import Array


@dataclass(frozen=True, eq=False)
class Record:
    """A fit. It is attached in one step, so a failed fit leaves the last one as it was.

    `model` is what the estimator's own inference works from. `shown` is the rows of the tables,
    if not the default ones. `cache` holds results computed on first use, and is not saved.
    """

    data: Any
    model: Any
    label: str
    alpha: float
    method: str
    shown: Array | None = None
    ci_labels: list[str] | None = None
    diagnostics: Diagnostics | None = None
    cache: dict[Any, Any] = field(default_factory=dict, init=False)
