"""Everything that one call to `fit` produced."""

from dataclasses import dataclass, field
from typing import Generic, TypeVar

from fidsurv._estimators.persistence import saved_as
from fidsurv._memo import Memo
from fidsurv._models.base import Fit, Rows
from fidsurv._typing import Array

Fitted = TypeVar("Fitted", bound=Fit[Rows])


@saved_as("display")
@dataclass(frozen=True, eq=False)
class Display:
    """How a fit is shown. `shown` is the rows of the tables, if not the default ones."""

    label: str
    alpha: float
    shown: Array | None = None
    ci_labels: list[str] | None = None


@saved_as("record")
@dataclass(frozen=True, eq=False)
class Record(Generic[Fitted]):
    """A fit. It is attached in one step, so a failed fit leaves the last one as it was."""

    model: Fitted
    display: Display
    memo: Memo = field(default_factory=Memo, init=False, kw_only=True)
