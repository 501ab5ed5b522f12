"""Tell which curves of formats 1 to 4 read a detection limit wrongly."""

import numpy as np

from fidsurv._core.base.model import Fit
from fidsurv._core.base.persistence import warn_to_fit_again
from fidsurv._core.data.observations import Observations


def warn_of_included_limits(model: Fit[Observations]) -> None:
    """Those releases let a value below a limit equal it, which matters if detected values do."""
    data = model.data
    if model.origin_format >= 5 or not data.is_of_values:
        return
    if np.isin(data.upper[~data.exact], data.upper[data.exact]).any():
        warn_to_fit_again('whose "below 5" took in the values that were detected at 5')
