"""The level of an interval, and the side on which it is spent."""

from typing import Any, NamedTuple

import numpy as np

from fidsurv._core.data.queries import read_choice, read_probability

_OTHER_SIDE = {"both": "both", "lower": "upper", "upper": "lower"}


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
        return (
            np.full_like(lower, least) if self.side == "upper" else lower,
            np.full_like(upper, most) if self.side == "lower" else upper,
        )


def read_level(alpha: Any, default: float, side: Any) -> Level:
    """Read `alpha`, which may be None, and `side`."""
    level = Level(
        default if alpha is None else read_probability("alpha", alpha),
        read_choice("side", side, _OTHER_SIDE),
    )
    if level.two_sided >= 1:
        raise ValueError(f"A one-sided limit needs alpha below 0.5, but it is {level.alpha:g}.")
    return level
