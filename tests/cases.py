"""Each estimator with a small clean data set, for tests that run across all of them."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import fidsurv
from fidsurv import statistics

TIMES = np.array([1, 2, 2, 3, 5, 5, 6, 8, 9, 12.0])
EVENTS = np.array([1, 1, 0, 1, 1, 1, 0, 1, 0, 1])
UPPER = np.array([3, 2, 6, 4, 5, 9, 7, 10, 14, 12.0])
COUNTS = np.array([0, 2, 1, 3, 1, 1, 6, 4, 2, 9.0])
QUICK = {"n_samples": 400, "random_state": 0, "n_jobs": 1, "progress": False}
CHAINS = QUICK | {"min_ess": 0}


@dataclass(frozen=True)
class Case:
    name: str
    estimator: object
    method: str
    data: dict = field(repr=False)
    options: dict = field(default_factory=dict, repr=False)

    def fit(self, *arguments, params=None, **changes):
        """Fit the clean data with some columns changed, or else the given arguments."""
        estimator = clone(self.estimator).set_params(**(params or {}))
        keywords = changes if arguments else self.data | changes
        return getattr(estimator, self.method)(*arguments, **(self.options | keywords))

    @property
    def first(self):
        return next(iter(self.data))

    @property
    def second(self):
        return list(self.data)[1]

    @property
    def time_columns(self):
        return [name for name in self.data if not name.startswith("event")]


_interval = fidsurv.IntervalFiducialFitter(**CHAINS)
_right = fidsurv.RightCensoredFiducialFitter(**QUICK)
_possibility = fidsurv.PossibilityParametricFitter(**QUICK)
_smooth = fidsurv.SmoothHazardFitter(**QUICK)
_durations = {"durations": TIMES, "event_observed": EVENTS}
_status = {"times": TIMES, "event_occurred": EVENTS}

INTERVAL = Case("interval", _interval, "fit", {"lower_bound": TIMES, "upper_bound": UPPER})
RIGHT = Case("right", _right, "fit", _durations)
LEFT = Case("left", _right, "fit_left_censoring", _durations)
STATUS = Case("status", fidsurv.CurrentStatusBinomialCI(method="aba"), "fit", _status)
POSSIBILITY = Case("possibility", _possibility, "fit", _durations)
BINOMIAL = Case(
    "binomial", fidsurv.BinomialDeconvolver(**CHAINS), "fit", {"successes": COUNTS, "trials": TIMES}
)
POISSON = Case(
    "poisson", fidsurv.PoissonDeconvolver(**CHAINS), "fit", {"counts": COUNTS, "exposure": TIMES}
)
INTERVAL_RIGHT = Case("interval-right", _interval, "fit_right_censoring", _durations)
INTERVAL_LEFT = Case("interval-left", _interval, "fit_left_censoring", _durations)
INTERVAL_STATUS = Case("interval-status", _interval, "fit_current_status", _status)
POSSIBILITY_LEFT = Case("possibility-left", _possibility, "fit_left_censoring", _durations)

POSSIBILITY_INTERVAL = Case(
    "possibility-interval", _possibility, "fit_interval_censoring", INTERVAL.data
)

SMOOTH = Case("smooth", _smooth, "fit", INTERVAL.data)
SMOOTH_CASES = [
    SMOOTH,
    Case("smooth-right", _smooth, "fit_right_censoring", _durations),
    Case("smooth-left", _smooth, "fit_left_censoring", _durations),
]

COMPETING = Case(
    "competing",
    fidsurv.CompetingRisksFiducialFitter(**QUICK),
    "fit",
    {"durations": TIMES, "event_observed": EVENTS * [1, 2, 1, 1, 2, 1, 1, 1, 1, 2]},
    {"event_of_interest": 1},
)

PARAMETRIC = [POSSIBILITY, POSSIBILITY_LEFT, POSSIBILITY_INTERVAL]
FIDUCIAL = [INTERVAL, RIGHT, LEFT, INTERVAL_RIGHT, INTERVAL_LEFT, INTERVAL_STATUS]
SURVIVAL = [*FIDUCIAL, STATUS, *PARAMETRIC, *SMOOTH_CASES]
WITH_EVENTS = [case for case in SURVIVAL if "lower_bound" not in case.data]
DECONVOLVERS = [BINOMIAL, POISSON]
ALL = [*SURVIVAL, *DECONVOLVERS, COMPETING]
ONE_OF_EACH = [INTERVAL, RIGHT, STATUS, POSSIBILITY, BINOMIAL, POISSON, COMPETING, SMOOTH]


def across(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.name)


def results(fit):
    return pd.concat([fit.cumulative_density_, fit.confidence_interval_], axis=1)


def assert_same(fit, other):
    pd.testing.assert_frame_equal(results(fit), results(other), check_exact=True)


def other_saved_objects():
    """One of each further thing that can be saved, made small."""
    few = {"alpha": 0.2, "n_samples": 16}
    frame = pd.DataFrame({"l": TIMES, "u": UPPER, "x": COUNTS, "g": [*"ab"] * 5})
    frame = pd.concat([frame] * 2, ignore_index=True)  # smaller strata would warn
    cox, ranks = (fidsurv.CoxRankFitter(**(CHAINS | few)) for _ in range(2))
    cox.fit_interval_censoring(frame, "l", "u", formula="center(x)", strata="g")
    ranks.set_params(penalizer=0.1).fit(
        frame.assign(start=0.5), "l", formula="x + g", entry_col="start", robust=True
    )
    aft = fidsurv.PossibilityAFTFitter(**(QUICK | few)).fit_interval_censoring(frame, "l", "u")
    fits = INTERVAL.fit(params=few), RIGHT.fit(params=few)
    causes = frame.assign(cause=[1, 2, 0, 1] * 5), "l", "cause", 1
    by_cause = fidsurv.CauseSpecificCoxFitter(**(QUICK | few)).fit(*causes, formula="x + g")
    rows = causes[0].assign(w=[1, 1.5] * 10, event=lambda x: x.cause > 0, pair=range(20))
    rows.loc[19, "pair"] = 18
    curve = fidsurv.RightCensoredFiducialFitter(**(QUICK | few))
    incidence = fidsurv.CompetingRisksFiducialFitter(**(QUICK | few))
    columns = {"durations": "l", "event_observed": "event"}
    return {
        "report": statistics.survival_report(curve, rows, "g", times=[3], **columns),
        "weighted": curve.fit(rows.l, rows.event, weights=rows.w, clusters=rows.pair),
        "weighted incidence": incidence.fit(rows.l, rows.cause, 1, weights=rows.w),
        "weighted ranks": statistics.rank_test(rows, "g", weights="w", **columns),
        "classical": curve.classical(),
        "cause-specific": by_cause,
        "fine and gray": fidsurv.FineGrayFitter(**(QUICK | few)).fit(*causes, formula="x + g"),
        "predicted incidence": by_cause.curve_for({"x": 1, "g": "a"}),
        "cox": cox,
        "cox by ranks": ranks,
        "aft": aft,
        "life": aft.curve_for({"x": 1, "g": "a"}).given_survival_to(1),
        "predicted": cox.curve_for({"x": 1, "g": "a"}),
        "conditional": fits[0].given_survival_to(2),
        "known shape": POSSIBILITY_INTERVAL.fit(params=few | {"fixed": {"rho_": 2}}),
        "comparison": statistics.compare(*fits),
        "goodness": statistics.goodness_of_fit(fits[1], lambda t: 0.9**t),
        "ranks": statistics.rank_test(frame, "g", durations="l", random_state=0),
    }


def table_of(saved, version):
    """Numbers that need all of a saved object's state."""
    if hasattr(saved, "restricted_mean_difference"):
        return list(vars(saved.restricted_mean_difference(5)).values())
    if hasattr(saved, "predict_survival_function"):
        survival = saved.predict_survival_function({"x": 1, "g": "b"}).iloc[:, 0].tolist()
        return survival + (saved.summary.to_numpy().ravel().tolist() if version > 2 else [])
    if hasattr(saved, "predict_cumulative_incidence"):
        risks = saved.predict_cumulative_incidence({"x": 1, "g": "b"}).iloc[:, 0].tolist()
        return risks + saved.summary.to_numpy().ravel().tolist()
    if hasattr(saved, "notes"):
        return saved.summary[["estimate", "lower", "upper"]].to_numpy().ravel().tolist()
    table = saved.groups if hasattr(saved, "groups") else saved.summary
    return table.to_numpy().ravel().tolist()


def answers(fit):
    """A sample of everything that a fit can be asked, as lists of numbers."""
    found = {"predict": fit.predict([0.25, 0.5, 2, 5.5])}
    for name in ("confidence_interval_", "summary", "npmle_", "event_table", "unit_estimates_"):
        if hasattr(fit, name):
            found[name] = getattr(fit, name).iloc[:: 1 + len(getattr(fit, name)) // 6]
    if hasattr(fit, "draws"):
        found["draws"] = fit.draws([0.5, 5], "lower")[:3]
    if hasattr(fit, "diagnostics_"):
        found["diagnostics"] = [fit.diagnostics_.ess, fit.diagnostics_.n_sweeps]
    return {name: np.asarray(value, dtype=float).ravel().tolist() for name, value in found.items()}


def cut(frame, time, event, step):
    """Start-stop rows of length `step`."""
    rows = frame.loc[frame.index.repeat(np.ceil(frame[time] / step))]
    start = step * rows.groupby(level=0).cumcount()
    stop = np.minimum(start + step, rows[time])
    return rows.assign(start=start, **{event: rows[event] * (stop == rows[time]), time: stop})
