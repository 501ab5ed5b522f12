"""CompetingRisksFiducialFitter against R, closed forms and a plain version."""

import numpy as np
import pandas as pd
import pytest
from cases import QUICK, RIGHT
from hypothesis import given
from hypothesis import strategies as st
from montecarlo import assert_clopper_pearson, law_distance, with_contrasts

from fidsurv import CompetingRisksFiducialFitter, fit_groups
from fidsurv._core.curves import knots
from fidsurv.exceptions import StatisticalWarning
from fidsurv.simulation import SCENARIOS
from fidsurv.statistics import compare

TIMES = np.array([1, 2, 2, 2, 3, 5, 5, 6, 8, 9.0])
CAUSES = np.array([1, 1, 2, 0, 2, 1, 1, 0, 2, 0])


def fit(times=TIMES, causes=CAUSES, wanted=1, params=None, **options):
    return CompetingRisksFiducialFitter(**(QUICK | (params or {}))).fit(
        times, causes, wanted, **options
    )


def test_mgus_matches_survival(shared):
    data = shared("data/mgus")
    for cause, rows in shared("reference/aalen_johansen_mgus").groupby("cause"):
        found = fit(data.months, data.cause, cause, {"n_samples": 4000}, timeline=rows.t)
        np.testing.assert_allclose(found.npmle_.iloc[:, 0], rows.incidence, atol=1e-9)
        half_widths = (found.summary.upper - found.summary.lower).to_numpy() / 2
        np.testing.assert_allclose(half_widths[:4], 1.96 * rows.se[:4], rtol=0.15)


def test_without_censoring_the_limits_are_clopper_pearsons():
    found = fit(causes=np.where(CAUSES == 1, 1, 2), params={"n_samples": 20_000})
    limits = found.confidence_interval_at_times([0.5, 2, 4, 5, 9, 99], method="conservative")
    assert_clopper_pearson(limits, [0, 2, 2, 4, 4, 4], 10, 20_000)


def test_the_bounds_match_the_plain_recursion():
    rng, size = np.random.default_rng(0), 20_000
    found = fit(params={"n_samples": size})
    for t in (2, 4, 6, 8.5):
        free, lower = np.ones(size), np.zeros(size)
        order = np.lexsort((CAUSES == 0, TIMES))
        for rank, row in enumerate(order):
            if TIMES[row] <= t and CAUSES[row]:
                mass = free * rng.beta(1, 10 - rank, size)
                free, lower = free - mass, lower + mass * (CAUSES[row] == 1)
        left = ((t < TIMES) | ((t == TIMES) & (CAUSES == 0))).sum()
        plain = lower[:, None], (lower + free * rng.beta(1, left, size))[:, None]
        ours = (found.draws(t, kind) for kind in ("lower", "upper"))
        assert law_distance(with_contrasts(*ours), with_contrasts(*plain)) < 1


def test_with_one_cause_it_is_the_right_censored_fit():
    ours, theirs = fit(causes=CAUSES > 0), RIGHT.fit(TIMES, CAUSES > 0)
    np.testing.assert_allclose(
        ours.summary[["lower", "upper"]], 1 - theirs.summary[["upper", "lower"]], atol=1e-12
    )


def test_thinned_times_keep_the_law(monkeypatch):
    rows = SCENARIOS["competing-risks"].sample(2600, 0)
    thinned = fit(*rows.to_numpy().T, params={"n_samples": 2000})
    monkeypatch.setattr(knots, "MAX_KNOT_TIMES", 10_000)
    whole = fit(*rows.to_numpy().T, params={"n_samples": 2000, "random_state": 1})
    assert (thinned._model.draws.thinned, whole._model.draws.thinned) == (True, False)
    assert law_distance(*(with_contrasts(x.draws([0.5, 3, 10, 25])) for x in (thinned, whole))) < 1


@pytest.mark.filterwarnings("ignore::fidsurv.exceptions.StatisticalWarning")
@given(
    st.lists(
        st.tuples(st.integers(0, 6), st.integers(0, 2), st.integers(0, 6)), min_size=1, max_size=15
    ),
    st.booleans(),
)
def test_draws_rise_and_lie_between_their_bounds(rows, late):
    times, causes, entry = np.transpose(rows)
    found = fit(times, causes, entry=np.minimum(entry, times) if late else None)
    points = np.arange(-1, 8, 0.5)
    lower, curve, upper = (found.draws(points, kind) for kind in ("lower", "interpolated", "upper"))
    for draws in (lower, upper):
        assert (np.diff(draws) >= -1e-7).all()
    assert ((lower >= 0) & (lower <= curve + 1e-7) & (curve <= upper + 1e-7) & (upper <= 1)).all()
    default, wide = (found.confidence_interval_at_times(points, method=m) for m in found._methods)
    assert ((default.upper - default.lower) <= (wide.upper - wide.lower) + 1e-7).all()


def test_causes_in_any_coding():
    words = np.array(["Censored", "relapse", "death"])[CAUSES]
    expected = fit().summary
    assert fit(causes=words, wanted="relapse").summary.equals(expected)
    assert fit(causes=pd.Categorical(CAUSES.astype(str))).summary.equals(expected)
    assert fit(causes=CAUSES + 1, wanted=2.0, censored=1).summary.equals(expected)
    unclear = np.array(["alive", "relapse", "death"])[CAUSES]
    assert fit(causes=unclear, wanted="relapse", censored="alive").summary.equals(expected)
    for causes, wanted, message in [
        (unclear, "relapse", "not clear how event_observed marks censoring"),
        (CAUSES - 1, 1, "not clear how"),
        (CAUSES, 0, "the code for censoring"),
        (np.where(CAUSES, CAUSES, np.nan), 1, "event_observed is missing in rows 3"),
        (TIMES / 2, 1, "whole number or a word"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(causes=causes, wanted=wanted)


def test_a_cause_that_never_occurs():
    with pytest.warns(StatisticalWarning, match=r"never occurs.*\[1, 2\]"):
        found = fit(wanted=3)
    assert (found.summary.lower == 0).all()
    assert 0.1 < found.summary.upper[5] < 0.5


def test_groups_are_compared_on_the_incidence():
    frame = pd.DataFrame(
        {"t": [*TIMES] * 2, "c": [*CAUSES, *CAUSES % 2 + 1], "g": sorted("ab" * 10), "w": 9}
    )
    fits = fit_groups(
        CompetingRisksFiducialFitter(**QUICK),
        frame,
        "g",
        durations="t",
        event_observed="c",
        event_of_interest=1,
        weights="w",
    )
    result, (a, b) = compare(*fits.values()), (x.predict(5) for x in fits.values())
    assert result.at(5).estimate.item() == a - b > 0
    assert result.difference.estimate[5] == pytest.approx(a - b, abs=0.02)
    assert result.at(5, "ratio").estimate.item() == a / b
    # Up to 3 the Aalen-Johansen areas are 0.3 and 0.2, and the mid-p rule adds 3 / 182 to each.
    # The tolerances are four standard errors of a median of 400 draws.
    assert result.restricted_mean_difference(3).estimate == pytest.approx(0.1, abs=0.025)
    assert result.restricted_mean_ratio(3).estimate == pytest.approx(0.3165 / 0.2165, rel=0.09)
    assert fits.summary.events.tolist() == [36, 54]
    assert fits.plot(at_risk_counts=True).get_ylabel() == "cumulative incidence"
    with pytest.raises(TypeError, match="both incidences"):
        compare(fits["a"], RIGHT.fit())


def test_another_cause_does_not_end_the_wait_that_late_entrants_missed():
    # Two subjects are watched from 0, and forty only for the last fiftieth of the time.
    entry, times = np.r_[0, 0, np.full(40, 4.9)], np.r_[4.95, np.full(41, 5)]
    causes = np.r_[2, np.zeros(41, int)]
    with pytest.warns(StatisticalWarning):
        found = fit(times, causes, params={"n_samples": 2000}, entry=entry)
    # No event in about three subjects' worth of watching leaves more than a half possible.
    assert found.confidence_interval_at_times([4.8, 5]).upper.min() > 0.5
