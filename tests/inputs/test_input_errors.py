"""Bad input gets an error that names the argument, the rows and the remedy."""

import datetime
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from cases import (
    ALL,
    BINOMIAL,
    COMPETING,
    COUNTS,
    DECONVOLVERS,
    EVENTS,
    FIDUCIAL,
    INTERVAL,
    INTERVAL_RIGHT,
    LEFT,
    PARAMETRIC,
    POISSON,
    POSSIBILITY,
    RIGHT,
    STATUS,
    SURVIVAL,
    TIMES,
    UPPER,
    WITH_EVENTS,
    across,
    assert_same,
)
from scipy.stats import CensoredData

from fidsurv.exceptions import LimitError, NotFittedError, StatisticalWarning


def with_value(column, value, row=3):
    return [*column[:row], value, *column[row + 1 :]]


@across(ALL)
def test_series_in_different_orders(case):
    first, second = (pd.Series(column) for column in case.data.values())
    with pytest.raises(
        ValueError, match=f"{case.first} and {case.second}.*different order.*reindex"
    ):
        case.fit(first, second[::-1])
    with pytest.raises(ValueError, match=r"weights.*different order"):
        case.fit(first, second, weights=pd.Series(np.arange(10))[::-1])
    for labels in (range(10, 20), [0] * 10):
        assert_same(case.fit(first.set_axis(labels), second), case.fit())


@across([INTERVAL, RIGHT, POSSIBILITY])
def test_censored_data_cannot_be_paired_with_weights(case):
    data = CensoredData.right_censored(TIMES, EVENTS == 0)
    with pytest.raises(ValueError, match="does not keep its rows in order"):
        case.fit(data, weights=np.arange(10))


@across(SURVIVAL)
def test_dates(case):
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(TIMES, unit="D")
    arrow = pd.Series(dates).astype("timestamp[ns][pyarrow]")
    for form in (dates, dates.tz_localize("UTC"), dates.date, dates.to_numpy(), arrow):
        with pytest.raises(TypeError, match=f"{case.first} holds dates. Subtract the start date"):
            case.fit(**{case.first: form})
    with pytest.raises(ValueError, match="subtract the start date"):
        case.fit(**{case.first: dates.strftime("%Y-%m-%d")})


@across(WITH_EVENTS)
@pytest.mark.parametrize(
    ("events", "message"),
    [
        (EVENTS + 1, r"seen: \[1, 2\].*R's coding.*== 2"),
        (np.arange(10) % 3, r"rows 2, 5, 8.*seen: \[0, 1, 2\].*Recode"),
        (np.where(EVENTS, "dead", "alive"), r"seen: \['alive', 'dead'\].*Recode"),
        (with_value(EVENTS, 0.5), "row 3"),
    ],
)
def test_other_event_codings(case, events, message):
    with pytest.raises(ValueError, match=f"{case.second}.*{message}"):
        case.fit(**{case.second: events})


@across([*WITH_EVENTS, *DECONVOLVERS])
@pytest.mark.parametrize("gap", [np.nan, None, pd.NA])
def test_missing_values(case, gap):
    for name, column in (case.data | {"weights": np.ones(10)}).items():
        for form in (with_value(column, gap), np.ma.masked_array(column, np.arange(10) == 3)):
            with pytest.raises(ValueError, match=f"{name} is missing in row 3.*(Fill|fill)"):
                case.fit(**{name: form})


def test_both_bounds_missing():
    with pytest.raises(ValueError, match="lower_bound and upper_bound is missing in row 3"):
        INTERVAL.fit(with_value(TIMES, None), with_value(UPPER, np.nan))


@across(ALL)
def test_empty_unequal_and_misshapen_columns(case):
    first, second = case.data.values()
    with pytest.raises(ValueError, match=f"{case.first} is empty"):
        case.fit([], [])
    with pytest.raises(ValueError, match=f"{case.first} has 10, {case.second} has 9"):
        case.fit(first, second[:9])
    with pytest.raises(ValueError, match="weights has 3"):
        case.fit(weights=[1, 2, 3])
    with pytest.raises(ValueError, match="one column"):
        case.fit(np.ones((10, 3)), second)
    with pytest.raises(TypeError, match="must be a column"):
        case.fit("time", second)
    with pytest.raises(ValueError, match="weights are all 0"):
        case.fit(weights=np.zeros(10))
    with pytest.raises(ValueError, match="weights is negative in row 3"):
        case.fit(weights=with_value(np.ones(10), -1))


def test_lower_above_upper():
    with pytest.raises(ValueError, match=r"lower_bound is above upper_bound in row 3.*swapped"):
        INTERVAL.fit(TIMES, with_value(UPPER, 2))
    for events in (EVENTS, EVENTS == 1, np.where(EVENTS, "yes", "no")):
        with pytest.raises((ValueError, TypeError), match="fit_right_censoring"):
            INTERVAL.fit(TIMES, events)


@across(ALL)
@pytest.mark.parametrize(
    ("text", "remedy"),
    [("<0.05", "fit_left_censoring"), ("12+", "fit_right_censoring"), ("1,5", "decimal=','")],
)
def test_text(case, text, remedy):
    with pytest.raises(ValueError, match=f"{case.first} is not a number in row 3.*{remedy}"):
        case.fit(**{case.first: with_value(case.data[case.first], text)})


@across([RIGHT, LEFT, STATUS])
def test_censoring_that_the_estimator_cannot_handle(case):
    for table in (np.c_[TIMES, UPPER], np.c_[TIMES / 20, np.ones(10)] + 0.01):
        with pytest.raises(ValueError, match="IntervalFiducialFitter"):
            case.fit(table)


@across(PARAMETRIC[:2])
def test_parametric_models_refuse_events_at_0(case):
    with pytest.raises(ValueError, match=r"event at time 0 in row 3.*log time"):
        case.fit(durations=with_value(TIMES, 0))


@across([RIGHT, POSSIBILITY])
def test_negative_and_infinite_durations(case):
    with pytest.raises(ValueError, match="durations is negative in row 3"):
        case.fit(durations=with_value(TIMES, -1))
    with pytest.raises(ValueError, match="durations is infinite"):
        case.fit(durations=with_value(TIMES, np.inf))


def test_bad_entry():
    with pytest.raises(ValueError, match="entry is after durations in row 3"):
        RIGHT.fit(entry=with_value(np.zeros(10), 4))
    with pytest.raises(TypeError, match="plain numbers beside a column of timedeltas"):
        RIGHT.fit(entry=[datetime.timedelta(hours=1)] * 10)
    for case in (LEFT, INTERVAL_RIGHT):
        with pytest.raises(ValueError, match="entry is not supported"):
            case.fit(entry=np.ones(10))


@across(ALL)
def test_fractional_weights(case):
    weights = with_value(np.ones(10), 0.5)
    as_counts = {"robust": False} if case in (RIGHT, LEFT, COMPETING) else {}
    if case in (RIGHT, LEFT):
        with pytest.warns(StatisticalWarning, match="not integers"):
            assert case.fit(weights=weights, **as_counts).event_table.removed.sum() == 9.5
    else:
        with pytest.raises(ValueError, match="weights is not a whole number in row 3"):
            case.fit(weights=weights, **as_counts)


def test_impossible_counts():
    with pytest.raises(ValueError, match=r"successes is above trials.*swapped"):
        BINOMIAL.fit(TIMES, COUNTS)
    with pytest.raises(
        ValueError, match=r"above trials in row 3 \(4.0\), counting from 0. Correct"
    ):
        BINOMIAL.fit(with_value(COUNTS, 4), TIMES)
    with pytest.raises(ValueError, match=r"counts is not a whole number.*swapped"):
        POISSON.fit(TIMES + 0.5, COUNTS)
    with pytest.raises(ValueError, match="exposure of 0 in row 3"):
        POISSON.fit(COUNTS, with_value(TIMES, 0))
    for case in DECONVOLVERS:
        for value, problem in [(0.5, "not a whole number"), (-1, "negative")]:
            with pytest.raises(ValueError, match=f"{case.first} is {problem} in row 3"):
                case.fit(with_value(COUNTS, value), TIMES)
        with pytest.raises(ValueError, match="nothing to fit"):
            case.fit([0, 0], [0, 0])
        with pytest.raises(ValueError, match="impossible rate"):
            case.fit(params={"grid": [-0.1, 0.5]})


@across(ALL)
def test_limits_are_refused_before_memory_is_taken(case):
    huge = np.broadcast_to(1.0, 10**9)
    requests = {
        "number of rows": lambda: case.fit(huge, huge),
        "total of weights": lambda: case.fit(weights=np.full(10, 1e12)),
    }
    if case is not STATUS:
        requests["draws times knots"] = lambda: case.fit(params={"n_samples": 10**10})
    if case in DECONVOLVERS:
        requests["total weight"] = lambda: case.fit(weights=np.full(10, 1e7))
    case.fit()
    tracemalloc.start()
    try:
        for name, request in requests.items():
            with pytest.raises(LimitError, match=f"{name}.*above the limit of"):
                request()
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@across(ALL)
def test_a_failed_fit_leaves_the_last_one(case):
    fit = case.fit(label="first")
    with pytest.raises(ValueError, match="alpha"):
        getattr(fit, case.method)(
            *(column[:5] for column in case.data.values()), label="x", alpha=2, **case.options
        )
    with pytest.raises(ValueError, match="empty"):
        getattr(fit, case.method)([], [], label="x", **case.options)
    assert_same(fit, case.fit(label="first"))


@across(ALL)
def test_use_before_fit(case):
    for name in ("summary", "confidence_interval_", "npmle_", "cumulative_density_"):
        with pytest.raises(NotFittedError):
            getattr(case.estimator, name)
    for call in (
        case.estimator.plot,
        case.estimator.print_summary,
        lambda: case.estimator.predict(1),
    ):
        with pytest.raises(NotFittedError):
            call()


@across(FIDUCIAL)
def test_bad_parameters_and_questions(case):
    for name, value in [("alpha", 95), ("ci_method", "greenwood"), ("n_samples", 0), ("n_jobs", 0)]:
        with pytest.raises(ValueError, match=name):
            case.fit(params={name: value})
    fit = case.fit()
    with pytest.raises(ValueError, match="times is missing in row 1"):
        fit.predict([1, np.nan])
    with pytest.raises(ValueError, match="kind must be one of"):
        fit.draws(1, "middle")
    with pytest.raises(ValueError, match="p must lie between"):
        fit.quantile_interval(50)
    with pytest.warns(StatisticalWarning, match="cannot resolve a tail"):
        fit.confidence_interval_at_times(3, alpha=1e-4)
