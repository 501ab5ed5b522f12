"""Fiducial draws of a cumulative incidence under competing risks."""

from functools import partial

import numpy as np

from fidsurv._core.curves.draws import Draws
from fidsurv._core.curves.knots import thin_times
from fidsurv._core.data.instants import just_after, just_before
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.risk_sets import RiskSets, exposure, net_risk_sets
from fidsurv._core.data.units import Units
from fidsurv._core.runtime.independent import WEIGHTED_BATCH, draw_in_batches
from fidsurv._core.runtime.seeds import Settings
from fidsurv._core.runtime.types import Array
from fidsurv._methods.competing_risks import kernels
from fidsurv._methods.competing_risks.kernels import AFTER_ALL, N_LEADING, NONE, Steps
from fidsurv._methods.competing_risks.weighted_draws import draw_weighted_incidence
from fidsurv._methods.right_censored.layout import interleave
from fidsurv._methods.right_censored.sampler import sample_curve
from fidsurv._methods.right_censored.weighted_sample import RandomRiskSets, weighted_sample


def sample_incidence(
    data: Observations, of_interest: Array, units: Units | None, settings: Settings
) -> Draws:
    """With no other cause, the incidence is the distribution function of the one-sided sampler."""
    if of_interest.any() and (of_interest == data.exact).all():
        return sample_curve(data, units, settings)
    sample = None if units is None else weighted_sample(data, units, of_interest)
    subjects = data if sample is None else sample.unweighted()
    risk = net_risk_sets(subjects)
    mine = events_of_interest(subjects, of_interest, risk)
    events = mine + risk.deaths  # those of the cause count twice
    if sample is None:
        rises = risk.jumps(events)
    else:
        rises = sample.rises(risk.times, of_interest) + sample.rises(risk.times, data.exact)
    kept = thin_times(risk.times, events, risk.censored, rises=rises)
    steps, is_run = _make_steps(subjects, risk, mine, kept)

    n_columns = N_LEADING + 5 * len(kept)
    if sample is None:
        values = draw_in_batches(partial(kernels.draw_incidence, steps), n_columns, settings)
    else:
        risk_sets = RandomRiskSets(sample, risk.times[kept], of_interest)
        fill = partial(draw_weighted_incidence, risk_sets, steps)
        values = draw_in_batches(fill, n_columns, settings, WEIGHTED_BATCH)

    start = data.entry_times.min()
    times = risk.times[kept]
    jumps = (steps.of_interest > 0) & ~is_run & (times > start)
    knots, (lower, upper, curve) = _lay_out(times, jumps, start)
    thinned = len(kept) < len(risk.times)
    return Draws(knots, values, lower, upper, curve, "probability", 0.0, start, times[-1], thinned)


def _lay_out(times: Array, jumps: Array, start: float) -> tuple[Array, Array]:
    """The knots, and the columns of the lower bound, the upper bound and the curve at each."""
    step = N_LEADING + 5 * np.arange(len(times))
    leaving = step + np.c_[[kernels.LOWER, kernels.UPPER, kernels.CURVE]]
    lower_before = np.r_[NONE, leaving[0, :-1]]  # it has not moved since the last step
    reaching = np.array([lower_before, step + kernels.UPPER_BEFORE, step + kernels.CURVE_BEFORE])
    knots, columns = interleave(times, reaching, leaving, jumps)
    # All three are 0 at the start, and just after it take their values before the first step.
    opening = np.r_[just_before(start), start, just_after(start)]
    early = opening < knots[0]
    head = np.c_[np.full((3, 2), NONE), reaching[:, 0]]
    tail = leaving[0, -1], AFTER_ALL, leaving[2, -1]
    return np.r_[opening[early], knots, just_after(times[-1])], np.c_[head[:, early], columns, tail]


def events_of_interest(data: Observations, of_interest: Array, risk: RiskSets) -> Array:
    """Their weight at each of the risk sets' times."""
    position = risk.times.searchsorted(data.lower[of_interest])
    return np.bincount(position, data.weights[of_interest], len(risk.times))


def _make_steps(
    data: Observations, risk: RiskSets, mine: Array, kept: Array
) -> tuple[Steps, Array]:
    """A run of dropped times becomes one tied step with the same failures and the same hazard."""
    starts = np.r_[0, kept[:-1] + 1]

    def total(values: Array) -> Array:
        return np.add.reduceat(values, starts)

    deaths = total(risk.deaths)
    hazard = risk.deaths / risk.at_risk
    # Only an event of this cause ends the wait for one.
    present = exposure(data, risk._replace(deaths=mine))
    at_risk = risk.at_risk[kept]
    of_interest = total(mine).astype(float)
    stretch = (at_risk + 1) / (present[kept] + 1)
    is_run = (kept > starts) & (deaths > 0)
    if is_run.any():
        spared = np.multiply.reduceat(1 - hazard, starts)[is_run]
        at_risk[is_run] = deaths[is_run] / (1 - spared)
        stretch[is_run & (of_interest > 0)] = 1
        share = total(mine / risk.at_risk)[is_run] / total(hazard)[is_run]
        of_interest[is_run] = deaths[is_run] * np.minimum(share, 1)
    return Steps(at_risk, of_interest, deaths - of_interest, stretch), is_run
