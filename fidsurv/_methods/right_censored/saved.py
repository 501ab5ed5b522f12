"""Tell which curves of formats 1 to 3 were drawn wrongly after late entry.

Those releases counted only the subjects still at risk at the end of each wait for a failure, and
not those who left during it. The hazard came out too high where people both came and went.
"""

import numpy as np

from fidsurv._core.base.model import Fit
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.risk_sets import exposure, risk_sets
from fidsurv._core.runtime.warn import warn
from fidsurv.exceptions import StatisticalWarning

# A bias of less than this many standard errors hardly changes the coverage.
_TOLERATED_BIAS = 0.1


def warn_of_biased_draws(model: Fit[Observations], of_interest: np.ndarray | None = None) -> None:
    """`of_interest` marks the events that end a wait, if not all do."""
    data = model.data
    entry = model.data.entry
    if model.origin_format >= 4 or entry is None or data.censoring != "right":
        return
    risk = risk_sets(data)
    ended = data.exact if of_interest is None else of_interest
    fails = np.isin(risk.times, data.lower[ended])
    times = risk.times[fails]
    at_risk = risk.at_risk[fails]
    starts = np.r_[entry.min(), times]
    wait = times.searchsorted(entry, side="right")
    stays = data.lower >= np.r_[times, np.inf][wait]
    missed = np.bincount(wait, (entry - starts[wait]) * data.weights * stays, len(starts))[:-1]
    then = np.maximum(at_risk - missed / np.maximum(np.diff(starts), 1e-300), 1)
    now = exposure(data, risk._replace(deaths=fails))[fails]
    bias = np.cumsum(1 / then - 1 / now)
    variance = np.cumsum(risk.deaths[fails] / at_risk**2)
    if (bias > _TOLERATED_BIAS * np.sqrt(variance)).any():
        warn(
            "This curve was saved by fidsurv 0.3 or earlier, whose survival was too low, and "
            "incidence too high, where subjects both enter late and leave, as start-stop rows do. "
            "It keeps those draws. Fit the data again.",
            StatisticalWarning,
        )
