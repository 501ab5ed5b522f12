"""Invariants on generated data."""

import warnings

import numpy as np
import pytest
from cases import (
    BINOMIAL,
    INTERVAL,
    LEFT,
    POISSON,
    POSSIBILITY,
    POSSIBILITY_LEFT,
    RIGHT,
    STATUS,
    across,
    assert_same,
    results,
)
from hypothesis import assume, given
from hypothesis import strategies as st

from fidsurv._core.data.observations import distinct
from fidsurv.exceptions import NoEstimateError, StatisticalWarning

ROUNDING = 1e-12
PROBES = np.r_[-20, np.arange(-4, 17, 0.125), 1e3]
SMALL = {"n_samples": 100}
times = st.one_of(st.integers(0, 6), st.integers(0, 1000).map(lambda k: k / 100)).map(float)
weights = st.sampled_from([1, 1, 1, 2, 3, 60])


def tables(*columns):
    rows = st.lists(st.tuples(*columns, weights), min_size=1, max_size=12)
    return rows.map(lambda rows: [np.array(column) for column in zip(*rows, strict=True)])


@st.composite
def intervals(draw):
    start, width, open_below, w = draw(
        tables(times, st.sampled_from([0, 0, 0.5, 1, 4, np.inf]), st.sampled_from([0, 0, 0, 1]))
    )
    start -= draw(st.sampled_from([0, 0, 3]))
    upper = (start + width).round(2)
    return np.where(open_below & np.isfinite(width), -np.inf, start.round(2)), upper, w


durations = tables(times, st.booleans())
positive_durations = tables(times.map(lambda t: t + 0.25), st.booleans())
counts = tables(st.integers(0, 4), st.sampled_from([0, 1, 5, 100, 10**6])).map(
    lambda t: [t[0], np.maximum(t[0] + t[1], 1), t[2]]
)
DATA = {
    "interval": intervals(),
    "right": durations,
    "left": tables(times.map(lambda t: t - 1), st.booleans()) | durations,
    "status": durations,
    "possibility": positive_durations,
    "possibility-left": positive_durations,
    "binomial": counts,
    "poisson": counts,
}
SURVIVAL = [INTERVAL, RIGHT, LEFT, STATUS, POSSIBILITY, POSSIBILITY_LEFT]
# Generated data need not follow any curve.
pytestmark = pytest.mark.filterwarnings("ignore:The share of positives falls")


def fit(case, first, second, w, **params):
    try:
        return case.fit(
            first, second, weights=w, params=params if case is STATUS else SMALL | params
        )
    except NoEstimateError:
        assume(False)


def assert_ordered(*curves):
    for low, high in zip((0, *curves), (*curves, 1), strict=True):
        assert (np.asarray(low) <= np.asarray(high) + ROUNDING).all()


def assert_falls(*curves):
    for curve in curves:
        assert (np.diff(curve) <= ROUNDING).all()


def check_fiducial(fitted, points, sign=1):
    low, curve, high = (fitted.draws(points, kind) for kind in ("lower", "interpolated", "upper"))
    assert_ordered(low, curve, high)
    assert_falls(sign * low, sign * curve, sign * high, sign * fitted.predict(points))
    table, band = fitted.summary, fitted.confidence_band(norm="standardized")
    assert_ordered(table.lower, table.estimate, table.upper)
    assert_falls(sign * band.lower, sign * band.upper)
    shared = table.index.intersection(band.index)
    assert_ordered(band.lower[shared], table.lower[shared], table.upper[shared], band.upper[shared])
    median = fitted.quantile_interval()
    assert median.lower <= median.estimate <= median.upper


@given(
    intervals(), st.sampled_from(["right", "both"]), st.sampled_from(INTERVAL.estimator._methods)
)
def test_interval_draws_are_monotone_and_between_their_bounds(data, closed, method):
    fitted = fit(INTERVAL, *data, closed=closed, ci_method=method)
    check_fiducial(fitted, np.union1d(PROBES, fitted.timeline))
    assert np.isfinite(fitted.score(np.c_[data[0], data[1]]))


@across([RIGHT, LEFT])
@given(st.data(), st.sampled_from(RIGHT.estimator._methods))
def test_one_sided_draws_are_monotone_and_between_their_bounds(case, data, method):
    t, e, w = data.draw(DATA[case.name])
    extra = {"weights": w * data.draw(st.sampled_from([1, 1, 0.3]))}
    if case is RIGHT and data.draw(st.booleans()):
        extra["entry"] = np.minimum(t, data.draw(st.lists(times, min_size=len(t), max_size=len(t))))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StatisticalWarning)
        fitted = case.fit(t, e, params=SMALL | {"ci_method": method}, **extra)
    check_fiducial(fitted, np.union1d(PROBES, t))
    assert np.isfinite(fitted.score(t, e))
    if t.min() > 0:
        mean = fitted.restricted_mean(t.max())
        assert 0 <= mean.lower <= mean.estimate <= mean.upper <= t.max()


@across([BINOMIAL, POISSON])
@given(counts, st.sampled_from(BINOMIAL.estimator._methods))
def test_rate_draws_are_monotone_and_between_their_bounds(case, data, method):
    fitted = fit(case, *data, ci_method=method)
    check_fiducial(fitted, np.r_[-1, 0, np.geomspace(1e-8, 1, 80), 50], sign=-1)
    units = fitted.unit_estimates_
    assert (
        (units.lower >= 0) & (units.lower <= units.estimate) & (units.estimate <= units.upper)
    ).all()


@given(
    st.lists(st.sampled_from([-np.inf, 0, 0.5, np.inf]) | times, min_size=1),
    st.sampled_from([1, 500]),
)
def test_hashing_and_sorting_find_the_same_distinct_values(values, copies):
    values = np.tile(np.array(values, dtype=float), copies)
    for ours, plain in zip(distinct(values), np.unique(values, return_inverse=True), strict=True):
        np.testing.assert_array_equal(ours, plain)


@given(durations, st.sampled_from(STATUS.estimator._methods))
def test_current_status_limits_are_ordered(data, method):
    table = fit(STATUS, *data, method=method).summary
    assert_ordered(table.lower, table.upper)
    assert_falls(table.estimate)
    if method != "valid":
        assert_ordered(table.lower, table.estimate, table.upper)
        assert_falls(table.lower, table.upper)


@across([POSSIBILITY, POSSIBILITY_LEFT])
@given(positive_durations, st.sampled_from(["exponential", "weibull", "lognormal", "loglogistic"]))
def test_parametric_limits_are_ordered(case, data, distribution):
    fitted = fit(case, *data, distribution=distribution)
    limits, curve = fitted.confidence_interval_at_times(PROBES), fitted.predict(PROBES)
    assert_ordered(limits.lower, curve, limits.upper)
    assert_falls(limits.lower, curve, limits.upper)
    if "left" in case.name and not data[1].any():
        assert fitted.summary.lower.item() == fitted.lambda_ == 0 < fitted.summary.upper.item()
        return
    assert (fitted.summary.lower < fitted.params_).all()
    if not fitted.event_observed.any():
        assert fitted.summary.upper.item() == fitted.lambda_ == np.inf
        return
    assert (fitted.params_ < fitted.summary.upper).all()
    assert fitted.possibility(**fitted.params_) == 1


@across([*SURVIVAL, BINOMIAL, POISSON])
@given(st.data(), st.randoms(use_true_random=False))
def test_row_order_and_repeats_change_nothing(case, data, random):
    first, second, w = data.draw(DATA[case.name])
    rows = np.repeat(np.arange(len(w)), w).tolist()
    random.shuffle(rows)
    assert_same(fit(case, first, second, w), fit(case, first[rows], second[rows], None))


@across(SURVIVAL)
@given(st.data(), st.sampled_from([1 / 365.25, 7.0, 86400.0]))
def test_time_units_change_nothing(case, data, unit):
    first, second, w = data.draw(DATA[case.name])
    plain = fit(case, first, second, w)
    scaled = fit(case, first * unit, second * unit if case is INTERVAL else second, w)
    assert results(scaled).to_numpy() == pytest.approx(results(plain).to_numpy(), abs=1e-5)
