"""What earlier releases got wrong, in the regressions of proportional hazards and their curves."""

from collections.abc import Callable

from fidsurv._core.base.model import Fit
from fidsurv._core.base.persistence import warn_to_fit_again
from fidsurv._core.data.observations import Observations


def warn_of_old_mean(model: Fit[Observations], mixes_strata: bool) -> None:
    """For a predicted curve."""
    if model.origin_format < 5 and mixes_strata:
        warn_to_fit_again("whose mean over strata held an extra subject for each of them")


def warn_of_one_factor(model: Fit[Observations]) -> None:
    """A predicted curve shows that its fit was robust only if its weights are fractions."""
    if model.origin_format < 5 and (model.data.weights % 1).any():
        warn_to_fit_again("whose robust curves were all widened by one factor")


def repeat_new_caution(model: Fit[Observations], caution: Callable[[], None]) -> None:
    """Give a `caution` that fits have had only since format 4."""
    if model.origin_format < 4:
        caution()
