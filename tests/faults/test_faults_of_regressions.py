"""Tables on which release 0.4.0 gave a wrong regression, each beside its right result."""

import numpy as np
import pandas as pd
import pytest
from cases import cut
from lifelines.datasets import load_rossi
from scipy import optimize

import fidsurv
from fidsurv import CoxRankFitter, statistics
from fidsurv.exceptions import StatisticalWarning

ROSSI = load_rossi()
WEEKS = "week", "arrest"


@pytest.mark.parametrize("formula", [None, "fin"])
def test_the_order_of_categories_stands_when_one_is_unused(formula):
    fin = pd.Categorical.from_codes(ROSSI.fin, ["none", "aid", "other"])
    cox = CoxRankFitter().fit(ROSSI[list(WEEKS)].assign(fin=fin), *WEEKS, formula=formula)
    assert cox.hazard_ratios_.round(2).to_dict() == {"fin[T.aid]": 0.69}


@pytest.mark.parametrize("fitter", [CoxRankFitter, fidsurv.PossibilityAFTFitter])
@pytest.mark.parametrize("formula", ["age + week", "age + arrest", "age + age:np.log(week)"])
def test_the_outcome_is_no_covariate(fitter, formula):
    with pytest.raises(ValueError, match="is part of the outcome"):
        fitter().fit(ROSSI, *WEEKS, formula=formula)


def test_the_stop_of_rows_cut_at_every_event_may_enter_an_interaction():
    columns = {"formula": "age + age:week", "entry_col": "start"}
    cox = CoxRankFitter(firth=False).fit(cut(ROSSI, *WEEKS, 1), *WEEKS, **columns)
    # R's coxph(Surv(week, arrest) ~ age + tt(age), tt = function(x, t, ...) x * t)
    np.testing.assert_allclose(cox.params_, [0.02428673, -0.00374954], atol=1e-6)
    with pytest.raises(ValueError, match="is part of the outcome"):
        cox.fit(cut(ROSSI, *WEEKS, 26), *WEEKS, **columns)


def test_a_term_that_the_baseline_absorbs_is_left_out():
    rows = cut(ROSSI, *WEEKS, 26)
    rows = rows.assign(period=1 + (rows.start > 0))
    columns = {"formula": "fin + prio + age * C(period)", "entry_col": "start"}
    with pytest.warns(StatisticalWarning, match=r"C\(period\)\[T.2\].*left out"):
        cox = CoxRankFitter(firth=False).fit(rows, *WEEKS, **columns)
    found = cox.params_[["fin", "prio", "age:C(period)[T.2]"]]
    np.testing.assert_allclose(found, [-0.348, 0.098, -0.146], atol=1e-3)  # R's coxph
    assert len(cox.params_) == 4
    with pytest.warns(StatisticalWarning, match="left out"):
        by_cause = fidsurv.CauseSpecificCoxFitter(firth=False).fit(rows, *WEEKS, 1, **columns)
    np.testing.assert_allclose(by_cause.params_, cox.params_)


def test_a_reference_level_without_events_leaves_clustered_fits_a_lower_limit():
    rows = ROSSI.assign(pair=np.arange(432) // 2, level=1)
    rows.loc[rows.index[rows.arrest == 0][:108], "level"] = 0
    limits = {}
    for clusters in (None, "pair"):
        with pytest.warns(StatisticalWarning, match="no limit on one side"):
            cox = CoxRankFitter(firth=False).fit(
                rows, *WEEKS, formula="level", cluster_col=clusters
            )
        limits[clusters] = cox.confidence_intervals_.iloc[0].tolist()
        assert cox.summary.p.item() < 1e-6
    assert limits["pair"] == pytest.approx([limits[None][0], np.inf], rel=0.1)


def test_a_plain_fit_of_heavy_ties_predicts_within_its_limits():
    times = np.repeat([1, 2, 3], [200, 100, 100])
    rows = pd.DataFrame({"t": times, "e": times < 3, "x": [0, 1] * 200})
    cox = CoxRankFitter(firth=False, random_state=0).fit(rows, "t", "e")
    predicted = cox.predict_survival_function({"x": 0.5}, [1, 2]).iloc[:, 0]
    np.testing.assert_allclose(predicted, [0.5, 0.25], atol=np.sqrt(0.25 * 0.75 / 400) / 2)


def test_subgroups_by_flags_and_by_numbers_keep_their_own_labels():
    columns = {"duration_col": "week", "event_col": "arrest", "formula": "fin"}
    rows = ROSSI.assign(young=ROSSI.age < 25)
    for by in (["young", "wexp"], ["wexp", "young"]):
        summary = statistics.subgroup_effects(CoxRankFitter(), rows, "fin", by, **columns).summary
        assert [str(x) for x in summary.loc["young"].index] == ["False", "True"]
        assert [str(x) for x in summary.loc["wexp"].index] == ["0", "1"]


def test_subgroups_take_an_entry_that_is_also_a_covariate():
    rows = ROSSI.assign(week=ROSSI.week + ROSSI.prio / 10, start=ROSSI.prio / 10)
    columns = {"event_col": "arrest", "formula": "fin + start", "entry_col": "start"}
    effects = statistics.subgroup_effects(
        CoxRankFitter(), rows, "fin", "wexp", duration_col="week", **columns
    )
    for level, own in rows.groupby("wexp"):
        direct = CoxRankFitter().fit(own, "week", **columns).hazard_ratios_["fin"]
        assert effects.summary.ratio["wexp", level] == pytest.approx(direct)


def test_fits_to_two_halves_with_the_same_times_are_independent():
    rows = ROSSI.assign(week=np.ceil(ROSSI.week / 13), arrest=ROSSI.arrest * (1 + ROSSI.paro))
    first, second = (
        fidsurv.FineGrayFitter(random_state=0)
        .fit(half, *WEEKS, 1, formula="fin")
        .curve_for({"fin": 1})
        for half in (rows[::2], rows[1::2])
    )
    assert statistics.compare(first, second).p_value > 0.01


@pytest.mark.parametrize("constraint", ["", ", constraints='center'"])
def test_the_advice_on_a_spline_beside_its_own_variable_works(constraint):
    with pytest.raises(ValueError, match="Leave `age` out"):
        CoxRankFitter().fit(ROSSI, *WEEKS, formula=f"age + cr(age, df=4{constraint})")
    CoxRankFitter().fit(ROSSI, *WEEKS, formula="cr(age, df=4, constraints='center')")


def test_the_call_of_a_time_varying_fitter_is_shown_its_equivalent():
    rows = cut(ROSSI, *WEEKS, 26)
    with pytest.raises(TypeError, match=r"fit\(df, 'week', event_col, entry_col='start'\)"):
        CoxRankFitter().fit(rows, event_col="arrest", start_col="start", stop_col="week")


def test_the_counts_of_standardized_curves_say_whose_they_are():
    cox = CoxRankFitter(random_state=0, n_samples=200).fit(ROSSI, *WEEKS, formula="fin")
    summary = cox.standardized_curves("fin").summary
    assert summary["counts of"].tolist() == ["All fitted rows of the stratum"] * 2


@pytest.mark.parametrize("seed", [0, 1])
def test_the_median_life_of_a_late_group_without_events_has_its_profile_limit(seed):
    rng = np.random.default_rng(seed)
    arm = np.arange(60) % 2
    entry = rng.uniform(0, 0.8, 60)
    life = (entry**1.7 + rng.exponential(size=60)) ** (1 / 1.7)
    end = entry + rng.uniform(0.3, 1.2, 60)
    time = np.minimum(life, end)
    event = (life < end) & (arm == 0)

    def log_likelihood_with_median(median):
        def loss(point):
            sigma = np.exp(point[1])
            mu = np.where(arm, np.log(median) - sigma * np.log(np.log(2)), point[0])
            z = (np.log(time) - mu) / sigma
            hazards = np.exp(z) - np.exp((np.log(entry) - mu) / sigma)
            return hazards.sum() - event @ (z - np.log(sigma))

        return -optimize.minimize(loss, [0, -0.5], method="Nelder-Mead").fun

    rows = pd.DataFrame({"time": time, "event": event, "entry": entry, "arm": arm})
    fit = fidsurv.PossibilityAFTFitter(random_state=0, n_samples=400)
    with pytest.warns(StatisticalWarning, match="no limit on one side"):
        fit.fit(rows, "time", "event", entry_col="entry")
    lower = fit.curve_for({"arm": 1}).quantile_interval(0.5).lower
    root = np.sqrt(2 * (log_likelihood_with_median(1e30) - log_likelihood_with_median(lower)))
    # With no events the chance of the data is exp(-root^2 / 2), which is 2.5% at a root of 2.72.
    # A calibrated root lies between that and the large-sample one.
    assert 1.96 < root < 2.72


def test_a_late_group_without_events_is_not_taken_to_fail_at_once():
    """Its hazards overflowed alike at entry and at exit, so surviving between seemed certain."""
    rng = np.random.default_rng(0)
    arm = (np.arange(80) % 3 == 0).astype(int)
    entry = rng.uniform(0.7, 0.77, 80)
    life = rng.exponential(0.7, 80)
    followed = rng.uniform(0.3, 2.5, 80)
    event = (life < followed) & (arm == 0)
    time = entry + np.where(event, life, followed)
    rows = pd.DataFrame({"time": time, "event": event, "entry": entry, "arm": arm})
    fit = fidsurv.PossibilityAFTFitter(random_state=0, n_samples=200)
    with pytest.warns(StatisticalWarning, match="no limit on one side"):
        fit.fit(rows, "time", "event", entry_col="entry")
    effect = fit.summary.loc["lambda_", "arm"]
    # A plain profile has a root of 8.13 at 0, of 4.75 at 1, and of 1.58 at 3.
    assert 1 < effect["coef lower 95%"] < 3
    assert effect.p < 1e-6
    assert fit.log_likelihood_ratio_test().p_value < 1e-6
