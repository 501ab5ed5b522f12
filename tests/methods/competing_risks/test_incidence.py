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
    times, causes = SCENARIOS["competing-risks"].sample(5000, 0).to_numpy(float).T
    # Ties after 10, and a tenth who all leave at 2.
    times, leaves = (
        np.where(times > 10, times.round(), times),
        (np.arange(5000) < 500) & (times > 2),
    )
    rows = pd.DataFrame({"t": np.where(leaves, 2, times), "c": causes * ~leaves})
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
    # Up to 3 the Aalen-Johansen areas are 0.3 and 0.2.
    # The tolerances are four standard errors of a median of 400 draws.
    assert result.restricted_mean_difference(3).estimate == pytest.approx(0.1, abs=0.025)
    assert result.restricted_mean_ratio(3).estimate == pytest.approx(1.5, rel=0.09)
    assert fits.summary.events.tolist() == [36, 54]
    assert fits.plot(at_risk_counts=True).get_ylabel() == "cumulative incidence of cause 1"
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


@pytest.mark.filterwarnings("ignore::fidsurv.exceptions.StatisticalWarning")
@given(
    st.lists(st.tuples(*[st.integers(0, k) for k in (6, 3, 6)]), min_size=1, max_size=15),
    st.booleans(),
)
def test_the_causes_and_the_event_free_share_add_up(rows, late):
    times, causes, entry = np.transpose(rows)
    entry = np.minimum(entry, times) if late else None
    fits = {cause: fit(times, causes, cause, entry=entry) for cause in set(causes) - {0}}
    free = RIGHT.fit(times, causes > 0, entry=entry).npmle_.iloc[:, 0]
    for found in fits.values():
        table = found.incidences_
        assert list(table) == [*sorted(fits), "event-free"]
        np.testing.assert_allclose(table.sum(axis=1), 1)
        for cause, other in fits.items():
            np.testing.assert_allclose(table[cause], other.summary.estimate)
        if len(fits) > 1:
            np.testing.assert_allclose(table["event-free"], free, atol=1e-12)


def test_four_causes_in_turn_add_up_to_1():
    times, causes = np.arange(1, 13), np.tile([1, 2, 3, 4], 3)
    assert sum(fit(times, causes, k).predict(12) for k in range(1, 5)) == pytest.approx(1)
    assert fit(times, causes).quantile_interval(0.25).estimate == 9


def test_the_code_for_censoring_ignores_case_and_warns_if_it_never_occurs():
    words = np.array(["Lost", "relapse", "death"])[CAUSES]
    assert fit(causes=words, wanted="relapse", censored="lost").summary.equals(fit().summary)
    with pytest.warns(StatisticalWarning, match="censored='lsot' never occurs"):
        fit(causes=words, wanted="relapse", censored="lsot")


@pytest.mark.parametrize("blank", ["", " ", "n/a", "NA", "nan"])
def test_a_blank_cause_is_missing(blank):
    words = np.array(["censored", "relapse", blank])[CAUSES]
    with pytest.raises(ValueError, match="event_observed is missing in rows 2, 4, 8"):
        fit(causes=words, wanted="relapse")
    assert fit(causes=words, wanted="relapse", censored=["censored", blank]).predict(9) > 0


def test_a_group_with_nobody_censored_takes_the_whole_columns_coding():
    frame = pd.DataFrame(
        {
            "t": TIMES,
            "c": np.array(["censored", "relapse", "death"])[CAUSES],
            "g": [0] * 3 + [1] * 7,
        }
    )
    fits = fit_groups(
        CompetingRisksFiducialFitter(**QUICK),
        frame,
        "g",
        durations="t",
        event_observed="c",
        event_of_interest="relapse",
    )
    assert fits[0].npmle_.iloc[-1, 0] == pytest.approx(2 / 3)


def test_lifelines_own_arguments_are_taken():
    options = {"random_state": None, "seed": 0, "calculate_variance": False, "jitter_level": 0.1}
    assert fit(params=options).summary.equals(fit().summary)


def test_plots_name_their_causes_and_count_one_alone():
    found = fit(causes=np.array(["censored", "relapse", "death"])[CAUSES], wanted="death")
    ax = found.plot(at_risk_counts=True, xticks=[0, 9])
    assert ax.get_ylabel() == "cumulative incidence of death"
    assert ax.figure.axes[1].get_xticklabels()[1].get_text().split() == ["0", "3", "3", "4"]
    assert found.event_table.observed.sum() == 7
    assert fit().plot(ax).get_ylabel() == "cumulative incidence"
    ax = found.plot_stacked(ax.figure.add_subplot())
    assert [x.get_text() for x in ax.get_legend().texts] == ["event-free", "relapse", "death"]
    tops = [area.get_paths()[0].vertices[:, 1].max() for area in ax.collections]
    np.testing.assert_allclose(tops, found.incidences_.iloc[-1].cumsum())


@pytest.mark.parametrize("label", ["lost to follow-up", "Alive", "withdrew", "admin_censoring"])
def test_a_cause_that_sounds_like_censoring_warns(label):
    times, causes = [1, 2, 3, 4], ["relapse", "censored", label, "graft loss"]
    with pytest.warns(StatisticalWarning, match=f"{label}.*censored="):
        CompetingRisksFiducialFitter().fit(times, causes, "relapse")
    for censored in (["censored", label], "censored"):
        CompetingRisksFiducialFitter().fit(times, causes, "relapse", censored=censored)
