"""Tell which smooth hazards of format 4 could not follow their first events."""

import numpy as np

from fidsurv._core.base.model import Fit
from fidsurv._core.base.persistence import warn_to_fit_again
from fidsurv._core.data.observations import Observations
from fidsurv._methods.smooth_hazard.posterior import Posterior


def warn_of_late_pieces(model: Fit[Observations], posterior: Posterior) -> None:
    """That release let no piece start far before the bulk of the events."""
    if model.origin_format >= 5:
        return
    first_event = model.data.upper.min() - posterior.start
    if posterior.pieces.u(np.array([first_event]))[0] < posterior.pieces.marks[0]:
        warn_to_fit_again("whose smooth hazard could not follow events as early as its first")
