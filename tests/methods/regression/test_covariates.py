"""Covariates as people bring them, for both regressions."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from lifelines.datasets import load_rossi
from sksurv.util import Surv

from fidsurv import CoxRankFitter, PossibilityAFTFitter, fit_groups
from fidsurv.exceptions import LimitError, LookAlikeWarning

ROSSI = load_rossi()[["week", "arrest", "age", "prio", "wexp"]]
ROSSI = ROSSI.assign(age=ROSSI.age / 2, k=np.array([*"abc"])[ROSSI.prio % 3])
NUMBERS, Y = ROSSI[["age", "prio"]], Surv.from_dataframe("arrest", "week", ROSSI)


@pytest.fixture(params=[CoxRankFitter, PossibilityAFTFitter])
def cls(request):
    return request.param


@pytest.fixture
def fit(cls):
    def fit(frame=ROSSI, formula=None, **options):
        return cls(random_state=0).fit(frame, "week", "arrest", formula=formula, **options)

    return fit


def arrow(values, kind=None):
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values, kind)))


FORMS = {
    "Decimal": {"age": ROSSI.age.map(Decimal)},
    "text": {"age": ROSSI.age.astype(str)},
    "string": {"age": ROSSI.age.astype("string")},
    "float16": {"age": ROSSI.age.astype("float16")},
    "Arrow decimal": {"age": arrow(list(ROSSI.age.map(Decimal)), pa.decimal128(5, 1))},
    "Arrow dictionary": {"k": arrow(pd.Categorical(ROSSI.k))},
    "pd.cut": {"k": pd.cut(ROSSI.prio % 3, [-1, 0, 1, 2])},
}


@pytest.mark.parametrize("formula", [None, "age + k"])
@pytest.mark.parametrize("form", FORMS)
def test_each_type_gives_the_same(fit, form, formula):
    frame, clean = ROSSI.assign(**FORMS[form]), fit(formula=formula)
    ours = pickle.loads(pickle.dumps(fit(frame, formula)))
    np.testing.assert_allclose(ours.coef_, clean.coef_)
    np.testing.assert_allclose(ours.predict(frame[5:9]), clean.predict(ROSSI[5:9]))


def test_a_covariate_may_be_in_the_index(fit):
    frame = ROSSI.set_index("age")
    np.testing.assert_array_equal(
        fit(frame, "age + k").predict(frame), fit(ROSSI, "age + k").predict(ROSSI)
    )


def test_text_with_a_few_whole_numbers_stays_labels_with_a_warning(fit):
    with pytest.warns(LookAlikeWarning, match="'k' is text with a few whole numbers.*to_numeric"):
        ours = fit(ROSSI.assign(k=(ROSSI.prio % 3).astype(str)))
    np.testing.assert_allclose(ours.coef_, fit().coef_)


@pytest.mark.parametrize("cell", ["-", ".", "?", "12,5"])
def test_a_stray_cell_among_numbers_is_shown(fit, cell):
    text = ROSSI.age.astype(str).mask(ROSSI.index == 7, cell)
    with pytest.raises(ValueError, match=f"'age' holds numbers.*row 7.*'[{cell}]+'"):
        fit(ROSSI.assign(age=text))


def test_c_still_makes_labels_of_such_text(fit):
    frame = ROSSI.assign(k=ROSSI.k.map({"a": "-", "b": "1.5", "c": "2.5"}))
    np.testing.assert_allclose(fit(frame, "C(k)").coef_, fit(formula="k").coef_)


def test_an_array_must_have_the_fitted_columns(cls):
    with pytest.raises(ValueError, match="X has 3 columns, but the fit had 2"):
        cls().fit(NUMBERS.to_numpy(), Y).predict(np.ones((4, 3)))
    for fitted, table in (
        (cls().fit(NUMBERS, Y), NUMBERS),
        (cls().fit(ROSSI, "week", "arrest"), ROSSI),
    ):
        np.testing.assert_array_equal(fitted.predict(table.to_numpy()), fitted.predict(table))


@pytest.mark.parametrize(
    "term",
    ["I(prio / prio.max())", "I(age - np.mean(age))", "{prio.rank()}", "I(age > age.median())"],
)
def test_a_prediction_never_depends_on_the_other_rows(fit, term):
    ours = fit(formula=term)
    assert np.ptp(ours.predict(ROSSI)) > 0
    with pytest.raises(ValueError, match=r"scale\(\) or center\(\)"):
        ours.predict(ROSSI[:1])
    ours = fit(formula="scale(prio) + bs(age, df=4)")
    assert ours.predict(ROSSI[3:4]).item() == pytest.approx(ours.predict(ROSSI)[3])


def test_a_factor_in_one_term_stays_a_number_in_another(fit):
    assert len(fit(ROSSI.assign(k=ROSSI.prio % 3), "C(k) + k:age").coef_) == 3


def test_an_unseen_level_of_a_computed_factor_is_refused(fit):
    with pytest.raises(ValueError, match="unseen category"):
        fit(formula="C(prio // 10)").predict({"prio": 25})


@pytest.mark.parametrize(
    ("changes", "formula", "same"),
    [
        ({"prio high": ROSSI.prio, "prio": np.nan}, "`prio high`", "prio"),
        ({"df": np.nan}, "bs(age, df=4)", "bs(age, df=4)"),
        ({"scale": ROSSI.prio}, "center(scale)", "center(prio)"),
        ({}, "~ age", "age"),
        ({}, "I(~(age > 15))", "I(age <= 15)"),
    ],
)
def test_a_formula_takes_just_the_columns_that_it_needs(fit, changes, formula, same):
    np.testing.assert_allclose(fit(ROSSI.assign(**changes), formula).coef_, fit(formula=same).coef_)


@pytest.mark.parametrize("name", ["Intercept", "^age.*$", "*"])
def test_no_name_makes_cox_drop_a_column(name):
    table = pl.DataFrame(ROSSI.rename(columns={"age": name}).to_dict("list"))
    for formula in (None, f"`{name}` + prio + wexp + k"):
        ours, plain = (
            CoxRankFitter().fit(x, "week", "arrest", formula=f)
            for x, f in ((table, formula), (ROSSI, None))
        )
        np.testing.assert_allclose(ours.coef_, plain.coef_)


def test_strata_in_a_formula_point_to_the_argument(fit):
    with pytest.raises(ValueError, match="Use the argument strata="):
        fit(formula="age + strata(wexp)")


def test_weights_are_repeated_rows_in_a_formulas_state_and_in_a_score(cls):
    weights = 1 + 2 * (ROSSI.age > 12).to_numpy()
    rows, options = ROSSI.index.repeat(weights), {"formula": "bs(age, df=4) + scale(prio)"}
    weighted = cls().fit(NUMBERS.assign(w=weights), Y, weights_col="w", **options)
    repeated = cls().fit(NUMBERS.loc[rows], Y[rows], **options)
    np.testing.assert_allclose(weighted.coef_, repeated.coef_, atol=1e-7)
    for method in ("concordance_index", "log_likelihood"):
        expected = repeated.score(NUMBERS.loc[rows], Y[rows], method)
        assert weighted.score(NUMBERS.assign(w=weights), Y, method) == pytest.approx(expected)


@pytest.mark.parametrize("value", [pd.Timedelta(days=30), pd.Timestamp("2020")])
def test_a_time_is_no_number(fit, value):
    with pytest.raises(TypeError, match="'age' was fitted as numbers, but holds dates"):
        fit(formula="age").predict({"age": value})


def test_a_saved_fit_matches_its_terms_by_name(fit, cls):
    ours, again = fit(formula="age + prio"), cls()
    state = ours.__getstate__()
    state["fit"]["model"]["covariates"]["formula"] = "prio + age"
    again.__setstate__(state)
    pd.testing.assert_series_equal(again.params_, ours.params_)
    np.testing.assert_array_equal(again.predict(ROSSI), ours.predict(ROSSI))


def test_groups_named_like_a_column_of_the_summary_are_kept_apart(cls):
    fits = fit_groups(
        cls(), ROSSI.rename(columns={"wexp": "p"}), "p", duration_col="week", event_col="arrest"
    )
    table = fits.to_frame()
    assert (set(table.group_p), table.p.tolist()) == ({0, 1}, fits.summary.p.tolist())
    assert len(fits.plot().containers) == 2


def test_look_alike_levels_and_strata_warn(fit):
    frame = ROSSI.assign(k=ROSSI.k.map({"a": "North", "b": "north", "c": "North "}))
    for make in (
        lambda: fit(frame),
        lambda: CoxRankFitter(strata="k").fit(frame, "week", "arrest"),
    ):
        with pytest.warns(LookAlikeWarning, match="'North', 'North ', 'north'") as caught:
            make()
        assert len(caught) == 1


def test_a_bad_cell_after_rows_of_weight_0_has_its_own_number(fit):
    frame = ROSSI.assign(w=(ROSSI.index > 4) * 1, age=ROSSI.age.mask(ROSSI.index.isin([2, 9])))
    with pytest.raises(ValueError, match=r"'age' is missing in row 9\b"):
        fit(frame, weights_col="w")


def test_too_many_terms_or_strata_are_refused_before_the_work(fit):
    frame = pd.DataFrame({"week": np.arange(1, 120_001), "arrest": 1}).assign(
        id=lambda x: x.week, x=lambda x: x.week % 7
    )
    for formula in ("C(id)", "C(id % 40):C(id // 3000)"):
        with pytest.raises(LimitError, match="number of terms"):
            fit(frame, formula)
    with pytest.raises(LimitError, match="number of strata"):
        CoxRankFitter().fit(frame, "week", "arrest", strata="id")
