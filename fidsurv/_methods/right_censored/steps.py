"""What the kernel does at each time: ties, delayed entry, and runs of times in large samples."""

import numpy as np
from scipy.special import digamma, polygamma

from fidsurv._core.curves.knots import is_atom
from fidsurv._core.data.instants import TINY
from fidsurv._core.data.observations import Observations
from fidsurv._core.data.risk_sets import RiskSets, exposure
from fidsurv._core.runtime.types import Array
from fidsurv._methods.right_censored.kernels import CENSORED, RUN, SINGLE, TIED, Steps
from fidsurv._methods.right_censored.layout import assign_columns


def make_steps(
    data: Observations,
    risk: RiskSets,
    kept: Array,
    times: Array,
    ends: tuple[float, float],
    plain_curve: bool,
    is_weighted: bool,
) -> Steps:
    """One step for each kept time, which takes in the dropped times before it.

    An extra first time in `times` becomes a jump without failures. `ends` are the start and
    the horizon.
    """
    starts = np.r_[0, kept[:-1] + 1]
    deaths = np.add.reduceat(risk.deaths, starts)
    is_run = (kept > starts) & (deaths > 0)
    failures = np.r_[np.flatnonzero(risk.deaths), kept[-1]]
    counted = np.where(is_run, failures[failures.searchsorted(starts)], kept)
    at_risk = risk.at_risk[counted]
    present = exposure(data, risk)[counted]
    surviving = np.where(deaths > 0, np.maximum(risk.at_risk - risk.deaths, 0)[kept], present)
    shape, scale = _gamma_for_runs(risk, starts, is_run, at_risk, deaths)
    mirrored = data.censoring == "left"
    delayed = data.entry is not None
    # The curve jumps at tied failures, and at any that leave it no time to rise.
    jumps = is_atom(risk.deaths)[kept] | ((times[-len(kept) :] == ends[0]) & (not mirrored))
    kind = np.select([deaths == 0, is_run, jumps], [CENSORED, RUN, TIED], SINGLE)
    if len(times) > len(kept):
        kind = np.r_[TIED, kind]
        deaths, shape, scale = np.pad([deaths, shape, scale], ((0, 0), (1, 0)))
        at_risk, surviving, present = (np.r_[present[0], x] for x in (at_risk, surviving, present))
    # Only the sign changes: measured from a huge start, small times would round together.
    sign = -1.0 if mirrored else 1.0
    steps = Steps(
        times=sign * times,
        kind=kind.astype(np.uint8),
        deaths=deaths,
        at_risk=at_risk,
        exposed=present,
        surviving=surviving,
        run_shape=shape,
        run_scale=scale,
        columns=np.empty(0),
        start=sign * ends[0],
        horizon=sign * ends[1],
        delayed_entry=delayed,
        plain_curve=plain_curve,
        mirrored=mirrored,
    )
    return steps._replace(columns=assign_columns(steps, is_weighted))


def _gamma_for_runs(
    risk: RiskSets, starts: Array, is_run: Array, at_risk: Array, deaths: Array
) -> tuple[Array, Array]:
    """The shape and scale of the variable that stands for a run's later failures."""
    shape, scale = np.zeros((2, len(starts)))
    if is_run.any():
        mean, variance = (np.add.reduceat(moment, starts)[is_run] for moment in _moments(risk))
        # The run's first failure is drawn exactly, and a gamma matches the moments of the rest.
        mean = mean - 1 / at_risk[is_run]
        variance = variance - at_risk[is_run] ** -2
        matched = (deaths[is_run] > 1) & (mean > 0) & (variance > 0)
        positions = np.flatnonzero(is_run)[matched]
        scale[positions] = variance[matched] / mean[matched]
        shape[positions] = mean[matched] / scale[positions]
        # Two failures give a shape of 1, where the generator changes its algorithm. Left to
        # rounding, a seed's draws would depend on the processor.
        shape[np.isclose(shape, 1, rtol=0, atol=1e-6)] = 1
    return shape, scale


def _moments(risk: RiskSets) -> tuple[Array, Array]:
    """The mean and variance of -log Beta(K - d + 1, d) at each time."""
    mean = risk.deaths / np.maximum(risk.at_risk, TINY)
    variance = mean / np.maximum(risk.at_risk, TINY)
    other = np.flatnonzero((risk.deaths != 0) & (risk.deaths != 1))
    before = risk.at_risk[other] + 1
    after = risk.at_risk[other] - risk.deaths[other] + 1
    mean[other] = digamma(before) - digamma(after)
    variance[other] = polygamma(1, after) - polygamma(1, before)
    return mean, variance
