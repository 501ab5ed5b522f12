"""A pickled fit opens, whole, in this and every later release."""

import io
import json
import pickle
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from cases import (
    ALL,
    BINOMIAL,
    COMPETING,
    COUNTS,
    INTERVAL,
    POSSIBILITY,
    RIGHT,
    across,
    answers,
    other_saved_objects,
    table_of,
)
from lifelines.datasets import load_rossi

import fidsurv
from fidsurv._core.base import persistence
from fidsurv._core.likelihood.profile import Profile
from fidsurv._methods.regression.covariates.formulas import Formula
from fidsurv.exceptions import FormatVersionError, StatisticalWarning
from fidsurv.statistics import compare, goodness_of_fit

FIXTURES = Path(__file__).parent / "fixtures"


class PublicUnpickler(pickle.Unpickler):
    def find_class(self, module, name):
        assert module in ("fidsurv", "fidsurv.statistics") or module.startswith("numpy"), (
            f"{module}.{name} may move"
        )
        return super().find_class(module, name)


class Subclass(fidsurv.RightCensoredFiducialFitter):
    pass


def reopen(fit):
    return PublicUnpickler(io.BytesIO(pickle.dumps(fit))).load()


@pytest.mark.parametrize("version", range(1, persistence.FORMAT + 1))
def test_fits_of_each_released_format_answer_as_they_did(version):
    folder = FIXTURES / f"format_{version}"
    classes = set()
    for name, expected in json.loads((folder / "answers.json").read_text()).items():
        fit = pickle.loads((folder / f"{name}.pickle").read_bytes())
        classes.add(type(fit))
        assert list(fit.cumulative_density_) == [name]
        for question, answer in answers(fit).items():
            tolerance = 1e-3 if question == "npmle_" else 1e-6  # it comes from a solver
            assert answer == pytest.approx(expected[question], abs=tolerance, rel=1e-6), question
    assert len(classes) == {1: 6, 2: 7, 3: 7}.get(version, 8)


@pytest.mark.parametrize("version", range(2, persistence.FORMAT + 1))
def test_regressions_curves_and_results_of_each_format_answer_as_they_did(version):
    folder = FIXTURES / f"format_{version}"
    saved = PublicUnpickler(io.BytesIO((folder / "others.pickle").read_bytes())).load()
    released = json.loads((folder / "others.json").read_text())
    if version == 3:  # its Cox fits stored no results, and now get the corrected ones
        fresh = other_saved_objects()
        released |= {name: table_of(fresh[name], version) for name in ("cox", "cox by ranks")}
    for name, expected in released.items():
        close = pytest.approx(expected, abs=1e-6, rel=1e-6, nan_ok=True)
        assert table_of(saved[name], version) == close, name


def saved_in_format_3(fit):
    """The state that 0.3.0 gave, which had none of the later fields."""
    state = fit.__getstate__() | {"format": 3}
    for name in ("origin_format", "results", "stopping"):
        state["fit"]["model"].pop(name, None)
    return state


def opened(cls, state):
    fit = cls.__new__(cls)
    fit.__setstate__(state)
    return fit


@across([RIGHT, COMPETING])
def test_an_old_curve_of_start_stop_rows_warns_on_opening(case):
    stop = np.concatenate([np.arange(1.0, end + 1) for end in range(5, 51, 5)])
    events = np.r_[np.diff(stop) < 0, True] * 1
    fit = case.fit(durations=stop, event_observed=events, entry=stop - 1)
    with pytest.warns(StatisticalWarning, match="Fit the data again"):
        old = opened(type(fit), saved_in_format_3(fit))
    with pytest.warns(StatisticalWarning, match="Fit the data again"):
        reopen(old)
    reopen(fit)
    opened(type(fit), saved_in_format_3(case.fit(entry=[0] * 5 + [1] * 5)))


def saved_in_format_4(fit):
    state = fit.__getstate__() | {"format": 4}
    state["fit"]["model"]["origin_format"] = 4
    return state


def curves_that_0_4_drew_wrongly():
    rossi = load_rossi().assign(site=np.arange(432) % 2)
    columns = {"formula": "fin", "strata": "site"}
    rossi["week"] = rossi.week - rossi.site / 2
    few = {"n_samples": 16, "random_state": 0}
    cox = fidsurv.CoxRankFitter(**few).fit(rossi, "week", "arrest", **columns)
    by_cause = fidsurv.CauseSpecificCoxFitter(**few).fit(rossi, "week", "arrest", 1, **columns)
    return [fit.standardized_curves("fin")[0] for fit in (cox, by_cause)]


def test_an_old_mean_over_strata_warns_on_opening_and_keeps_its_draws():
    for curve in curves_that_0_4_drew_wrongly():
        reopen(curve)
        with pytest.warns(StatisticalWarning, match="extra subject.*Fit the data again"):
            old = opened(type(curve), saved_in_format_4(curve))
        np.testing.assert_array_equal(old.draws([20]), curve.draws([20]))


def test_an_old_life_test_that_stopped_at_a_count_gets_the_limits_of_that_rule():
    rows = {"durations": [1, 2, 3, 3, 3], "event_observed": [1, 1, 1, 0, 0]}
    fit = POSSIBILITY.fit(**rows)
    old = opened(type(fit), saved_in_format_3(fit))
    assert old.summary.equals(fit.summary)
    assert not old.summary.equals(POSSIBILITY.fit(params={"stopping": "time"}, **rows).summary)


def test_a_saved_regression_needs_neither_the_solver_nor_formulaic(monkeypatch):
    saved = {name: other_saved_objects()[name] for name in ("cox", "cox by ranks", "aft")}
    life = saved["aft"].curve_for({"x": 1, "g": "a"})
    untouched = pickle.dumps(saved)
    tables, limit = [fit.summary for fit in saved.values()], life.quantile_interval(0.9)
    saved, life = reopen(saved), reopen(life)
    assert life.quantile_interval(0.9) == limit
    monkeypatch.setattr(Profile, "__init__", None)
    monkeypatch.setattr(Formula, "__init__", None)
    for table, fit, bare in zip(
        tables, saved.values(), pickle.loads(untouched).values(), strict=True
    ):
        assert fit.summary.equals(table)
        assert bare.params_.equals(table.coef)
        assert bare.log_likelihood_ == fit.log_likelihood_


def test_terms_that_another_formulaic_names_or_makes_differently():
    rossi = load_rossi().assign(g=[*"ab"] * 216)
    fit = fidsurv.CoxRankFitter().fit(rossi, "week", "arrest", formula="age:g")
    state = saved_in_format_3(fit)
    state["fit"]["model"]["terms"] = ["age:g[T.a]", "age:g[T.b]"]  # as in formulaic 1.0.1
    np.testing.assert_allclose(opened(type(fit), state).predict(rossi), fit.predict(rossi))

    state = fit.__getstate__()
    state["fit"]["model"]["covariates"]["formula"] = "I(2 * age):g"
    state["fit"]["model"]["terms"] = ["I(2 * age):g[a]", "I(2 * age):g[b]"]
    with pytest.raises(ValueError, match="formulaic gives other values"):
        opened(type(fit), state).predict(rossi)


def test_a_cox_fit_of_format_2_answers_from_its_draws(capsys):
    cox = reopen(pickle.loads((FIXTURES / "format_2" / "others.pickle").read_bytes())["cox"])
    row, draws = {"x": 1, "g": "a"}, np.sort(cox.coefficient_draws_.iloc[:, 0])
    found = [*cox.summary.iloc[0, [0, 2, 3, 4, 9]], cox.predict_median(row).item()]
    found += [
        *cox.curve_for(row).confidence_interval_at_times(5).iloc[0],
        cox.diagnostics_.n_sweeps,
    ]
    released = [
        -0.37638856,
        0.27473666,
        -0.96217066,
        -0.15672966,
        0.11764706,
        4.1165772,
        0.064078502,
        0.76632354,
        416.0,
    ]
    assert found == pytest.approx(released)
    assert cox.params_.item() == np.median(draws)
    cox.print_summary()
    assert "strata = 2, by g" in capsys.readouterr().out
    with pytest.raises(AttributeError, match="Fit the data again"):
        cox.proportional_hazard_test()


@across(ALL)
def test_a_pickle_holds_plain_values_and_gives_the_same_answers(case, tmp_path):
    fit = case.fit()
    fit.note = "the user's own"
    expected = answers(fit)
    assert answers(reopen(fit)) == expected
    assert reopen(fit).note == fit.note
    assert reopen(case.estimator).get_params() == case.estimator.get_params()
    joblib.dump(fit, tmp_path / "fit")
    assert answers(joblib.load(tmp_path / "fit", mmap_mode="r")) == expected


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(list("abcdefghij"), name="site"),
        pd.MultiIndex.from_product([["a", "b"], range(5)], names=["x", None]),
        pd.CategoricalIndex(list("ababababab"), categories=["c", "b", "a"], ordered=True),
        pd.DatetimeIndex(pd.date_range("2020", periods=10).to_numpy()),
        pd.Index(range(10), dtype="Int64"),
    ],
)
def test_the_index_of_the_units_survives(index):
    fit = BINOMIAL.fit(successes=pd.Series(COUNTS, index))
    pd.testing.assert_index_equal(reopen(fit).unit_estimates_.index, index)


def answers_of_result(result):
    mean = result.restricted_mean_difference(0.9)
    return [result.p_value, *vars(mean).values(), *result.difference.to_numpy().ravel().tolist()]


@across([RIGHT, INTERVAL, BINOMIAL])
def test_results_of_tests_are_saved_as_fits_are(case):
    fit = case.fit()
    for result in (
        compare(fit, case.fit(weights=range(10))),
        goodness_of_fit(fit, lambda t: 0.9**t),
    ):
        assert b"fidsurv._" not in pickle.dumps(result)
        assert answers_of_result(reopen(result)) == answers_of_result(result)
        assert reopen(result).summary.equals(result.summary)


def test_results_saved_in_format_1_answer_as_they_did():
    folder = FIXTURES / "format_1_results"
    for name, expected in json.loads((folder / "answers.json").read_text()).items():
        result = pickle.loads((folder / f"{name}.pickle").read_bytes())
        assert answers_of_result(result) == pytest.approx(expected, abs=1e-9)
        assert answers_of_result(reopen(result)) == answers_of_result(result)
        assert result.plot().lines


def test_a_users_subclass_is_saved_as_itself():
    assert type(pickle.loads(pickle.dumps(Subclass()))) is Subclass


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(persistence, "FORMAT", persistence.FORMAT + 1)
        saved = pickle.dumps(RIGHT.fit())
    with pytest.raises(FormatVersionError, match="Upgrade fidsurv"):
        pickle.loads(saved)


def test_a_parameter_added_later_takes_its_default():
    state = RIGHT.fit().__getstate__()
    del state["attributes"]["progress"]
    fit = object.__new__(fidsurv.RightCensoredFiducialFitter)
    fit.__setstate__(state)
    assert fit.get_params()["progress"] == "auto"


@pytest.mark.parametrize("n_times", [2000, 5000])
def test_the_largest_default_pickles_stay_under_100_mb(n_times):
    # Every time has tied events, a censoring and an entry, which takes the most columns.
    times = np.repeat(np.arange(1.0, n_times + 1), 3)
    events = np.tile([1, 1, 0], n_times)
    right = fidsurv.RightCensoredFiducialFitter(progress=False)
    interval = fidsurv.IntervalFiducialFitter(progress=False)
    assert len(pickle.dumps(right.fit(times, events, entry=(times - 1) / 2))) < 100e6
    assert len(pickle.dumps(interval.fit_right_censoring(times, events))) < 100e6
