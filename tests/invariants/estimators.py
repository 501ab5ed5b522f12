"""Every estimator and test: how it fits a table, what it takes, and all that it answers.

A new estimator or option joins the checks with a line in METHODS.
"""

import functools
import os
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from crossings import FEATURES, pairwise
from scipy.stats import norm

import fidsurv
from fidsurv import statistics
from fidsurv.exceptions import StatisticalWarning

TIMES, HORIZON = np.array([4.0, 6.0, 9.0, 10.0]), 10.0
ROWS = pd.DataFrame({"x": [0.0, 0.5], "g": ["b", "c"], "strata": 0})
DRAWS = 1000
SEEDED = {"n_samples": DRAWS, "random_state": 0, "n_jobs": 1, "progress": False}
CURVE = ("censoring", "ties", "entry", "weights")


def _columns(table, *names):
    return {name: table[name] for name in names if name in table}


def _durations(table):
    return table.upper.where(np.isfinite(table.upper), table.lower), table.lower == table.upper


def by_durations(fitter):
    def fit(table):
        is_left = ((table.lower < table.upper) & np.isfinite(table.upper)).any()
        bounds = table[["lower", "upper"]].to_numpy()
        method = fitter().fit_left_censoring if is_left else fitter().fit
        return method(bounds, **_columns(table, "entry", "weights", "clusters"))

    return fit


def by_bounds(fitter):
    return lambda table: fitter().fit_interval_censoring(
        table.lower, table.upper, **_columns(table, "entry", "weights")
    )


def by_causes(table):
    fitter = fidsurv.CompetingRisksFiducialFitter(**SEEDED)
    return fitter.fit(
        table.lower, table.cause, 1, **_columns(table, "entry", "weights", "clusters")
    )


def by_status(table):
    bounds = table[["lower", "upper"]].to_numpy()
    return fidsurv.CurrentStatusBinomialCI().fit(bounds, **_columns(table, "weights"))


def by_counts(fitter):
    return lambda table: fitter(**SEEDED, ci_method="mixture", min_ess=200).fit(
        table.successes, 20, **_columns(table, "weights")
    )


def _as_counts(table):
    """Beside clusters, weights would otherwise be sampling weights, which tests/weights covers."""
    return {"robust": False} if "weights" in table else {}


def regression(fitter, **params):
    def fit(table, formula="x + g", **options):
        names = {"entry": "entry_col", "weights": "weights_col", "clusters": "cluster_col"}
        names["strata"] = "strata"
        options |= {argument: name for name, argument in names.items() if name in table}
        if fitter is fidsurv.CoxRankFitter:
            options = _as_counts(table) | options
        return fitter(**SEEDED | params).fit_interval_censoring(
            table, "lower", "upper", formula=formula, **options
        )

    return fit


def competing(fitter):
    def fit(table, formula="x + g"):
        names = {"entry": "entry_col", "weights": "weights_col", "clusters": "cluster_col"}
        options = {x: name for name, x in (names | {"strata": "strata"}).items() if name in table}
        options |= _as_counts(table)
        return fitter(**SEEDED).fit(table, "lower", "cause", 1, formula=formula, **options)

    return fit


def ranks(**options):
    def test(table):
        table = table.assign(event=table.cause if "cause" in options else table.cause > 0)
        columns = {name: name for name in ("entry", "weights", "strata") if name in table}
        if (np.isinf(table.upper) | (table.lower == table.upper)).all():
            columns |= {"durations": "lower", "event_observed": "event"}
        else:
            columns |= {"lower_bound": "lower", "upper_bound": "upper"}
        return statistics.rank_test(table, "g", random_state=0, **columns, **options)

    return test


def comparing(fit):
    return lambda table: statistics.compare(fit(table[table.g == "b"]), fit(table[table.g != "b"]))


def _triple(estimate):
    return list(vars(estimate).values())


def _of_p(p_value):
    """A p-value as a normal score with its interval, so that one tolerance serves all answers."""
    return norm.isf(max(p_value, 0.002) / 2) + np.array([0, -2, 2])


def curve_answers(fit, unit=1.0, name="curve"):
    is_rate = hasattr(fit, "confidence_interval_at")
    points = TIMES / 20 if is_rate else TIMES * unit
    limits = (fit.confidence_interval_at if is_rate else fit.confidence_interval_at_times)(points)
    values = np.c_[fit.predict(points), limits]
    found = {f"{name} at {t:g}": row for t, row in zip(TIMES, values, strict=True)}
    if hasattr(fit, "restricted_mean"):
        found[f"{name} mean"] = np.divide(_triple(fit.restricted_mean(HORIZON * unit)), unit)
    if hasattr(fit, "time_lost"):
        found[f"{name} time lost"] = np.divide(_triple(fit.time_lost(HORIZON * unit)), unit)
    return found


def regression_answers(fit, unit=1.0, x_unit=1.0, predict="predict_survival_function"):
    """A prediction has no limits, so it stands beside those of its curve."""
    row = fit.summary[fit.params_.index.get_level_values(-1) == "x"].iloc[0]
    found = {"x": row.iloc[[0, 3, 4]].to_numpy() * x_unit, "p of x": _of_p(row.p)}
    if not np.isnan(p_value := fit.log_likelihood_ratio_test("g").p_value):
        found["p of g"] = _of_p(p_value)
    rows = ROWS.assign(x=ROWS.x * x_unit)
    predicted = getattr(fit, predict)(rows, TIMES * unit)
    for k in rows.index:
        found |= curve_answers(fit.curve_for(rows.loc[[k]]), unit, f"row {k}")
        for t, value in zip(TIMES, predicted[k], strict=True):
            found[f"prediction {k} at {t:g}"] = np.r_[value, found[f"row {k} at {t:g}"][1:]]
    return found


def risk_answers(fit, unit=1.0, x_unit=1.0):
    return regression_answers(fit, unit, x_unit, "predict_cumulative_incidence")


def rank_answers(result, unit=1.0):
    pairs = result.pairwise(None).p_value
    found = {f"p of {sorted(pair)}": _of_p(p_value) for pair, p_value in pairs.items()}
    return found | {"p": _of_p(result.p_value)}


def comparison_answers(result, unit=1.0):
    effects = result.at(TIMES * unit).iloc[:, :3].to_numpy()
    found = {f"difference at {t:g}": row for t, row in zip(TIMES, effects, strict=True)}
    mean = np.divide(_triple(result.restricted_mean_difference(TIMES[1] * unit)), unit)
    return found | {"mean": mean, "p": _of_p(result.p_value)}


def _no_entry(design):
    return not design.entry


def _entry_if_right(design):
    return design.censoring == "right" or not design.entry


def _one_sided(design):
    return design.censoring in ("right", "left") and _entry_if_right(design)


def _only(censoring):
    return lambda design: design.censoring == censoring and _entry_if_right(design)


def _anything(design):
    return not (design.censoring == "left" and (design.entry or design.eventless))


def _identified(design):
    """One brief look at each subject, in a cohort with few events, hardly shows the shape."""
    return _anything(design) and not (
        design.censoring == "status" and design.entry == "open" and design.eventless
    )


class Method(NamedTuple):
    """`features` are those that the checks cross. The designs that it `serves` not, it refuses."""

    fit: Callable
    answers: Callable = curve_answers
    features: tuple = CURVE
    serves: Callable = _anything


def _seeded(fitter, **params):
    return functools.partial(fitter, **SEEDED | params)


_right = by_durations(_seeded(fidsurv.RightCensoredFiducialFitter))
_interval = by_bounds(_seeded(fidsurv.IntervalFiducialFitter))
_cox = functools.partial(regression, fidsurv.CoxRankFitter)
_TESTED, _AFT = (*CURVE, "strata", "eventless"), (*CURVE, "eventless", "skewed")
_CLUSTERED = "censoring", "ties", "entry", "clusters"
METHODS = {
    "right": Method(_right, serves=_one_sided),
    "interval": Method(_interval, serves=_no_entry),
    "status": Method(by_status, features=("censoring", "ties", "weights"), serves=_only("status")),
    "parametric": Method(by_bounds(_seeded(fidsurv.PossibilityParametricFitter, n_samples=250))),
    "smooth": Method(by_bounds(_seeded(fidsurv.SmoothHazardFitter))),
    "incidence": Method(by_causes, features=CURVE[1:]),
    "clustered right": Method(_right, features=_CLUSTERED, serves=_one_sided),
    "clustered incidence": Method(by_causes, features=_CLUSTERED[1:]),
    "binomial": Method(by_counts(fidsurv.BinomialDeconvolver), features=("weights",)),
    "poisson": Method(by_counts(fidsurv.PoissonDeconvolver), features=("weights",)),
    "cox": Method(_cox(), regression_answers, tuple(FEATURES)),
    "plain cox": Method(_cox(firth=False), regression_answers, (*CURVE[1:3], "eventless")),
    "aft": Method(
        regression(fidsurv.PossibilityAFTFitter, n_samples=100),
        regression_answers,
        _AFT,
        _identified,
    ),
    "counted": Method(
        by_bounds(_seeded(fidsurv.PossibilityParametricFitter, n_samples=250, stopping="count")),
        features=("ties", "weights"),
    ),
    "counted aft": Method(
        regression(fidsurv.PossibilityAFTFitter, stopping="count"), regression_answers, ("weights",)
    ),
    "causes": Method(
        competing(fidsurv.CauseSpecificCoxFitter), risk_answers, (*_TESTED[1:], "clusters")
    ),
    "fine-gray": Method(
        competing(fidsurv.FineGrayFitter),
        risk_answers,
        ("ties", "weights", "eventless", "clusters"),
    ),
    "logrank": Method(ranks(), rank_answers, _TESTED, _entry_if_right),
    "wilcoxon": Method(ranks(scores="wilcoxon"), rank_answers, _TESTED, _entry_if_right),
    "gray": Method(ranks(cause=1), rank_answers, _TESTED[1:]),
    "compare": Method(comparing(_right), comparison_answers, CURVE[1:]),
}
OF_RISKS = [name for name, method in METHODS.items() if method.answers is risk_answers]
REGRESSIONS = [
    name for name, x in METHODS.items() if x.answers in (regression_answers, risk_answers)
]
CURVES = [name for name, method in METHODS.items() if method.answers is curve_answers]
DESIGNS = {name: pairwise(method.features, method.serves) for name, method in METHODS.items()}


def across(applies=lambda name, design: True):
    """The methods that simulate for every limit meet some designs in the slow run.

    To keep CI short, they meet the later designs only on request.
    """
    every = bool(os.environ.get("FIDSURV_ALL_CROSSINGS"))
    chosen = [
        pytest.param(name, design, id=f"{name}-{design}", marks=[pytest.mark.slow] * is_slow)
        for name in METHODS
        for k, design in enumerate(x for x in DESIGNS[name] if applies(name, x))
        if every or k < 3 or name not in ("parametric", "aft")
        for is_slow in [(name in ("parametric", "aft") and k > 1) or ("counted" in name and k > 0)]
    ]
    return pytest.mark.parametrize(("name", "design"), chosen)


def quietly(function):
    """Small tables earn cautions. A search that fails to converge is still an error."""

    @functools.wraps(function)
    def quiet(*args, **kwargs):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StatisticalWarning)
            return function(*args, **kwargs)

    return quiet


@quietly
def answers(name, table, **units):
    method = METHODS[name]
    return pd.DataFrame(
        method.answers(method.fit(table), **units), ["estimate", "lower", "upper"]
    ).T


@functools.cache
def answers_to(name, design):
    return answers(name, design.table())


def assert_close(found, expected, share):
    """Each answer moves by at most this share of its interval's width."""
    found, expected = found.align(expected, join="inner", axis=0)
    widths = (expected.upper - expected.lower).to_numpy()[:, None]
    moves = np.where(found == expected, 0, np.abs(found - expected)) / np.maximum(widths, 1e-9)
    moves = pd.DataFrame(np.where(np.isinf(widths), 0, moves), expected.index).max(axis=1)
    assert np.isinf(found).equals(np.isinf(expected))
    assert (moves <= share).all(), pd.concat([found, expected, moves], axis=1)[~(moves <= share)]
