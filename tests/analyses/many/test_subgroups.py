"""One term's effect in each subgroup."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fidsurv import CoxRankFitter, PossibilityAFTFitter, RightCensoredFiducialFitter
from fidsurv.exceptions import StatisticalWarning
from fidsurv.statistics import subgroup_effects

COLUMNS = {"duration_col": "t", "event_col": "e"}


def trial(n=240):
    rng = np.random.default_rng(0)
    columns = {"arm": rng.choice([*"ab"], n), "sex": rng.choice([*"fm"], n)}
    frame = pd.DataFrame(columns).assign(age=rng.normal(size=n), site=np.arange(n) % 3)
    times = rng.exponential(size=n) * np.exp((frame.arm == "b") * (0.3 + 0.4 * (frame.sex == "f")))
    return frame.assign(t=np.minimum(times, 2), e=times < 2)


def effects(frame, by, estimator=None, term="arm", **options):
    options = COLUMNS | {"formula": "arm + age + sex"} | options
    return subgroup_effects(estimator or CoxRankFitter(), frame, term, by, **options)


@pytest.mark.parametrize(
    "estimator", [CoxRankFitter(0.1), PossibilityAFTFitter(random_state=0)], ids=["cox", "aft"]
)
def test_each_row_is_a_fit_to_its_subgroup(estimator):
    frame = trial()
    table = effects(frame, ["sex", "site"], estimator).summary
    for key, rows, formula in [
        (("overall", ""), frame, "arm + age + sex"),
        (("sex", "m"), frame[frame.sex == "m"], "arm + age"),
        (("site", 2), frame[frame.site == 2], "arm + age + sex"),
    ]:
        own = estimator.fit(rows, **COLUMNS, formula=formula).contrast({"arm": "b"}, {"arm": "a"})
        expected = [len(rows), rows.e.sum(), *own.filter(like="exp").iloc[0]]
        np.testing.assert_allclose(table.loc[key].iloc[:5].astype(float), expected, rtol=1e-4)


def test_the_test_for_interaction_is_the_likelihood_ratio():
    frame, plain = trial(), CoxRankFitter(firth=False)
    found = effects(frame, "site", plain, formula="arm + age").summary.p_interaction
    free, common = (
        plain.fit(frame, **COLUMNS, formula=formula, strata="site").log_likelihood_
        for formula in [
            " + ".join(
                f"I(age * (site == {k})) + I((arm == 'b') * (site == {k}))" for k in range(3)
            ),
            " + ".join(f"I(age * (site == {k}))" for k in range(3)) + " + arm",
        ]
    )
    np.testing.assert_allclose(found["site"], stats.chi2.sf(2 * (free - common), 2), rtol=1e-4)


def test_clusters_that_span_subgroups_are_allowed_for():
    """Each subject is seen twice, with nearly the same time."""
    once = trial().assign(subject=range(240), eye=0)
    noise = np.random.default_rng(1).lognormal(0.1 * (once.arm == "b"), 0.1)
    frame = pd.concat([once, once.assign(eye=1, t=once.t * noise)])
    plain, options = CoxRankFitter(firth=False), {"cluster_col": "subject"}
    found = effects(frame, "eye", plain, formula="arm", **options).summary.p_interaction["eye"]
    frame["both"] = frame.eye * (frame.arm == "b")
    whole = plain.fit(frame, **COLUMNS, formula="arm + both", strata="eye", **options).summary
    np.testing.assert_allclose(stats.norm.isf(found / 2), abs(whole.z["both"]), rtol=1e-3)


def test_a_subgroup_that_cannot_be_fitted_says_so_and_the_others_stand():
    frame = trial()
    frame["kind"] = np.where(frame.site == 0, "first", "second")
    frame.loc[frame.index[frame.arm == "a"][:9], "kind"] = "one arm"
    frame.loc[frame.index[~frame.e][-9:], "kind"] = "quiet"
    frame.loc[frame.index[100:140], "kind"] = None
    result = pickle.loads(pickle.dumps(effects(frame, "kind")))
    table = result.summary.loc["kind"]
    assert "constant" in table.note["one arm"]
    assert "no events" in table.note["quiet"]
    assert table.ratio.notna().tolist() == [True, False, False, True, True]
    rest = effects(frame[frame.kind.isin(["first", "second"])], "kind").summary.loc["kind"]
    pd.testing.assert_frame_equal(table.loc[["first", "second"]], rest, check_index_type=False)
    shown = result.plot().lines[0].get_xdata().astype(float)
    np.testing.assert_allclose(shown, result.summary.ratio)


def test_a_subgroup_without_the_reference_level_gets_no_other_one():
    frame = trial()
    frame.loc[frame.index[::4], "arm"] = "c"
    frame = frame[(frame.arm != "a") | (frame.site != 0)]
    table = effects(frame, "site", term="arm[T.c]").summary
    assert table.ratio.isna().tolist() == [False, True, False, False]


def test_weights_and_penalties_follow_their_rows_and_terms():
    frame = trial().assign(w=np.arange(240) % 4)
    ridge = CoxRankFitter(penalizer=[0.0, 0.5, 0.1])
    found = effects(frame, "sex", ridge, weights_col="w", strata="site").summary
    repeated = frame.loc[frame.index.repeat(frame.w)]
    pd.testing.assert_frame_equal(found, effects(repeated, "sex", ridge, strata="site").summary)


def test_a_warning_names_its_subgroup():
    frame = trial()
    frame["e"] &= (frame.arm == "a") | (frame.sex == "m")
    with pytest.warns(StatisticalWarning, match="Subgroup sex='f'"):
        table = effects(frame, "sex", CoxRankFitter(firth=False)).summary
    assert table.lower["sex", "f"] == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"by": "region"}, "'region'"),
        ({"term": "site"}, "'site'"),
        ({"term": "site", "formula": "C(site)"}, "term must be one of"),
        ({"formula": "arm * age"}, "arm:age"),
        ({"estimator": RightCensoredFiducialFitter()}, "must be a regression"),
    ],
)
def test_bad_requests_are_refused(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        effects(trial(), **{"by": "sex"} | changes)


@pytest.mark.parametrize("other", ["I(age**2)", "I(age * site)"])
def test_a_term_whose_column_is_in_another_has_no_one_ratio(other):
    with pytest.raises(ValueError, match="no one ratio"):
        effects(trial(), "sex", term="age", formula=f"age + {other}")


def test_a_robust_subgroup_with_an_open_limit_is_left_out_of_the_test():
    frame = trial()
    frame["e"] &= (frame.sex == "f") | (frame.arm == "a")
    with pytest.warns(StatisticalWarning):
        table = effects(frame, "sex", CoxRankFitter(firth=False), robust=True).summary
    assert table.p_interaction.isna().all()
    assert "Left out" in table.note["sex", "m"]
