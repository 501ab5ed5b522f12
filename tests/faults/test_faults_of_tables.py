"""Tables as they come from trials and from other programs, which release 0.4.0 misread."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from lifelines.datasets import load_rossi

import fidsurv
from fidsurv import CoxRankFitter, RightCensoredFiducialFitter, fit_groups, statistics
from fidsurv.exceptions import StatisticalWarning

ROSSI = load_rossi()[["week", "arrest", "fin", "age", "prio"]]
FITTER = RightCensoredFiducialFitter(random_state=0, n_samples=100)
ZERO_OF_SAS = 5.397605346934028e-79
# Each takes a table and the name of its events, and gives some numbers.
CALLS = {
    "curve": lambda x, e: FITTER.fit(x.week, x[e]).predict([20, 40]),
    "interval": lambda x, e: (
        fidsurv.IntervalFiducialFitter().fit_right_censoring(x.week, x[e]).npmle_
    ),
    "parametric": lambda x, e: fidsurv.PossibilityParametricFitter().fit(x.week, x[e]).params_,
    "incidence": lambda x, e: fidsurv.CompetingRisksFiducialFitter().fit(x.week, x[e], 1).npmle_,
    "cox": lambda x, e: CoxRankFitter().fit(x, "week", e, formula="prio", strata="fin").params_,
    "clusters": lambda x, e: (
        CoxRankFitter().fit(x, "week", e, formula="C(fin)", cluster_col="age").summary
    ),
    "aft": lambda x, e: fidsurv.PossibilityAFTFitter().fit(x, "week", e, formula="prio").params_,
    "fine-gray": lambda x, e: fidsurv.FineGrayFitter().fit(x, "week", e, 1, formula="prio").params_,
    "groups": lambda x, e: fit_groups(FITTER, x, "fin", durations="week", event_observed=e).summary,
    "test": lambda x, e: (
        statistics.rank_test(x, "fin", durations="week", event_observed=e, clusters="age").p_value
    ),
    "report": lambda x, e: (
        statistics.survival_report(
            FITTER, x, "fin", durations="week", event_observed=e
        ).summary.estimate
    ),
}
OF_TABLES = list(CALLS)[4:]


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("name", ["CNSR", "censored"])
def test_a_column_of_censoring_is_not_taken_for_events_in_silence(call, name):
    rows = ROSSI.assign(**{name: ROSSI.index % 2})
    with pytest.warns(StatisticalWarning, match=f"Pass `{name} == 0`"):
        CALLS[call](rows, name)


def test_the_advice_on_censoring_works_and_spares_other_names():
    rows = ROSSI.assign(CNSR=(1 - ROSSI.arrest) * (1 + ROSSI.fin), censored=ROSSI.arrest == 0)
    with pytest.raises(ValueError, match="Pass `CNSR == 0`"):
        FITTER.fit(rows.week, rows.CNSR)
    with pytest.warns(StatisticalWarning, match="Pass `censored == 0`"):
        CALLS["cox"](rows, "censored")
    right = CALLS["curve"](ROSSI, "arrest")
    for events in (
        rows.CNSR == 0,
        rows.censored == 0,
        *map(rows.arrest.rename, ["cens", "censor"]),
    ):
        assert FITTER.fit(rows.week, events).predict([20, 40]).equals(right)


@pytest.mark.parametrize("call", CALLS)
def test_the_zero_of_sas_is_0(call):
    rows = ROSSI.astype(float).replace(0, ZERO_OF_SAS)
    np.testing.assert_allclose(CALLS[call](rows, "arrest"), CALLS[call](ROSSI, "arrest"))


def test_an_entry_at_the_zero_of_sas_is_no_entry():
    fitter = fidsurv.PossibilityParametricFitter()
    late = fitter.fit(ROSSI.week, ROSSI.arrest, entry=[ZERO_OF_SAS] * 432).event_table
    assert late.index[0] == 0


def test_positives_at_birth_are_a_mass_at_0():
    survey = [0, 5, 10, 20], [2, 8, 14, 18]
    for fit in (
        fidsurv.IntervalFiducialFitter(random_state=0).fit_current_status(*survey, trials=20),
        fidsurv.CurrentStatusBinomialCI().fit(*survey, trials=20),
    ):
        assert fit.percentile(0.95) == 0
        assert fit.npmle_.iloc[0, 0] == pytest.approx(0.9)
    for fitter in (fidsurv.SmoothHazardFitter(), fidsurv.PossibilityParametricFitter()):
        with pytest.raises(
            ValueError, match=r"positive at birth.*Leave out all the rows of time 0"
        ):
            fitter.fit_current_status(*survey, trials=20)
        fitter.fit_current_status(survey[0][1:], survey[1][1:], trials=20)


@pytest.mark.parametrize(
    "fitter", [fidsurv.SmoothHazardFitter, fidsurv.PossibilityParametricFitter]
)
def test_a_negative_lower_bound_is_to_be_0(fitter):
    lower = np.arange(30.0)
    with pytest.raises(ValueError, match="Use 0"):
        fitter().fit_interval_censoring(np.r_[-7, lower[1:]], lower + 2)
    fitter().fit_interval_censoring(lower, lower + 2)


@pytest.mark.filterwarnings("ignore:The 'future.infer_string' option is deprecated")
def test_numbers_as_text_give_one_slope_whatever_the_dtype_of_text():
    with pd.option_context("future.infer_string", True):
        rows = ROSSI.assign(age=pd.Series(ROSSI.age.map(str).tolist()))
        cox = CoxRankFitter().fit(rows, "week", "arrest", formula="age")
        assert len(cox.params_) == 1
        np.testing.assert_allclose(cox.predict(rows), cox.predict(ROSSI))


@pytest.mark.parametrize("call", CALLS)
def test_big_endian_columns(call):
    rows = pd.DataFrame({name: column.to_numpy().astype(">f8") for name, column in ROSSI.items()})
    np.testing.assert_allclose(CALLS[call](rows, "arrest"), CALLS[call](ROSSI, "arrest"))


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="this polars has no such type")
@pytest.mark.parametrize("call", OF_TABLES)
def test_polars_widest_integers(call):
    rows = pl.DataFrame(ROSSI.to_dict("list")).cast(pl.Int128)
    np.testing.assert_allclose(CALLS[call](rows, "arrest"), CALLS[call](ROSSI, "arrest"))
