"""Read the arguments of questions put to a fit: times, levels, windows and choices."""

from collections.abc import Collection, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from fidsurv._core.data.columns import read_times, refuse_empty, refuse_missing
from fidsurv._core.runtime.limits import MAX_STORED_VALUES, check_limit
from fidsurv._core.runtime.types import Array, Column, Window
from fidsurv.exceptions import FollowUpError

_OTHER_SIDE = {"both": "both", "lower": "upper", "upper": "lower"}


def read_points(name: str, values: Column, in_days: bool) -> Array:
    """Read points on a fit's axis. Timedeltas need a fit whose unit is known."""
    points, timed = read_times(name, values)
    refuse_missing(name, np.isnan(points))
    if timed and not in_days:
        raise TypeError(
            f"{name} holds timedeltas, but the data were plain numbers of unknown unit. Give "
            "numbers in the unit of the data."
        )
    return points


def read_point(name: str, value: Any, in_days: bool) -> float:
    """Read a single point on a fit's axis."""
    points = read_points(name, value, in_days)
    if len(points) != 1:
        raise ValueError(f"{name} must be a single value, but has {len(points)}.")
    return float(points[0])


def read_timeline(values: Column, in_days: bool) -> Array | None:
    """Read the rows to show, sorted and without repeats."""
    if values is None:
        return None
    timeline = np.unique(read_points("timeline", values, in_days))
    refuse_empty("timeline", timeline)
    return timeline


def read_grid(grid: Column, span: tuple[float, float], in_days: bool = False) -> Array:
    """Read a grid: its points, or how many to space equally over `span`."""
    if isinstance(grid, Integral):
        check_limit("grid", int(grid), MAX_STORED_VALUES // 100, "Use fewer points.")
        return np.unique(np.linspace(*span, int(grid)))
    points = np.unique(read_points("grid", grid, in_days))
    refuse_empty("grid", points)
    if not np.isfinite(points).all():
        raise ValueError("grid must hold finite points only.")
    return points


def read_probability(name: str, value: Any, allow_ends: bool = False) -> float:
    """Read a number between 0 and 1."""
    if not isinstance(value, Real) or isinstance(value, bool):
        raise TypeError(f"{name} must be a number between 0 and 1, not {value!r}.")
    if not (0 < float(value) < 1 or (allow_ends and value in (0, 1))):
        raise ValueError(f"{name} must lie between 0 and 1, but is {value!r}.")
    return float(value)


def read_count(name: str, value: Any) -> int:
    """Read a whole number of at least 1."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise ValueError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)


def read_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Read one of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def read_ci_labels(labels: Sequence[str] | None) -> list[str] | None:
    """Read the names of the two limit columns."""
    if labels is None:
        return None
    if isinstance(labels, str) or len(labels) != 2:
        raise ValueError(f"ci_labels must be two names, lower then upper, not {labels!r}.")
    return list(labels)


def read_window(
    window: Window, follow_up: tuple[float, float], origin: float, in_days: bool
) -> tuple[float, float]:
    """Read a range within follow-up. A missing end is the end of follow-up."""
    first, last = follow_up
    if first > last:
        raise FollowUpError("The fits share no follow-up, so their curves cannot be compared.")
    if window is None:
        return follow_up
    if isinstance(window, str) or not hasattr(window, "__len__") or len(window) != 2:
        raise ValueError(f"window must be a pair (start, end), not {window!r}.")
    start, end = (
        default if value is None else read_point("window", value, in_days)
        for value, default in zip(window, follow_up, strict=True)
    )
    if start > end:
        raise ValueError(f"window starts at {start:g}, after its end at {end:g}.")
    if end > last or max(start, origin) < first or end < first:
        raise FollowUpError(
            f"window ({start:g}, {end:g}) reaches beyond follow-up, which runs from {first:g} to "
            f"{last:g}. Choose a window within it."
        )
    return max(start, first), end


def read_horizon(t: Any, last: float, origin: float, in_days: bool) -> float:
    """Read the end of a restricted mean."""
    horizon = read_point("t", t, in_days)
    if origin < 0:
        raise ValueError("A restricted mean runs from 0, but this fit's axis runs below 0.")
    if horizon < 0:
        raise ValueError(f"t must not be negative, but is {horizon:g}.")
    if horizon > last:
        raise FollowUpError(
            f"t = {horizon:g} is beyond follow-up, which ends at {last:g}. Choose t up to that."
        )
    return horizon


class Level(NamedTuple):
    """`side` is "both", or the one limit that gets all of `alpha`."""

    alpha: float
    side: str = "both"

    @property
    def two_sided(self) -> float:
        """The alpha of the equal-tailed interval that has this limit."""
        return self.alpha if self.side == "both" else 2 * self.alpha

    def flipped(self) -> "Level":
        """The same level for a quantity that falls as this one rises."""
        return Level(self.alpha, _OTHER_SIDE[self.side])

    def opened(self, lower: Any, upper: Any, least: float, most: float) -> tuple[Any, Any]:
        """Move the limit that was not asked for to the end of the quantity's range."""
        lower = np.full_like(lower, least) if self.side == "upper" else lower
        return lower, np.full_like(upper, most) if self.side == "lower" else upper


def read_level(alpha: Any, default: float, side: Any) -> Level:
    """Read `alpha`, which may be None, and `side`."""
    alpha = default if alpha is None else read_probability("alpha", alpha)
    level = Level(alpha, read_choice("side", side, _OTHER_SIDE))
    if level.two_sided >= 1:
        raise ValueError(f"A one-sided limit needs alpha below 0.5, but it is {level.alpha:g}.")
    return level
