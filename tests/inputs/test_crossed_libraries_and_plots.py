"""Other libraries, limits and plots, on inputs where two features meet."""

import subprocess
import sys

import lifelines
import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_diabetes, load_rossi
from sklearn.feature_selection import SelectFromModel

import fidsurv
from fidsurv import CoxRankFitter, PossibilityAFTFitter
from fidsurv.exceptions import LimitError

RIGHT = fidsurv.RightCensoredFiducialFitter(random_state=0)
INCIDENCE = fidsurv.CompetingRisksFiducialFitter(random_state=0)
ROSSI = load_rossi()


def test_lifelines_test_of_the_model_refuses_weights():
    frame = ROSSI.assign(w=9)
    fit = CoxRankFitter().fit(frame, "week", "arrest", formula="fin", weights_col="w")
    with pytest.raises(ValueError, match="fit's own proportional_hazard_test"):
        lifelines.statistics.proportional_hazard_test(fit, frame)
    assert fit.weights.sum() == 9 * 432


def test_scikit_survivals_scorers_and_scikit_learns_selector_read_the_right_thing():
    metrics = pytest.importorskip("sksurv.metrics")
    X, y = ROSSI[["fin", "prio"]], ROSSI[["arrest", "week"]].astype({"arrest": bool})
    y = y.to_records(index=False)
    cox, aft = (
        metrics.as_concordance_index_ipcw_scorer(fitter, tau=50).fit(X, y)
        for fitter in (CoxRankFitter(), PossibilityAFTFitter())
    )
    assert aft.score(X, y) == pytest.approx(cox.score(X, y), abs=0.01)
    assert (aft.predict(X) > 10).all()

    fit = CoxRankFitter().fit(X, y, formula="prio + fin")
    assert SelectFromModel(fit, prefit=True).get_support().tolist() == [True, False]
    with pytest.raises(ValueError, match="one coefficient for each"):
        SelectFromModel(CoxRankFitter()).fit(X.assign(k=[*"abc"] * 144), y).get_support()


def test_a_penalizer_in_the_place_of_the_label_is_refused():
    with pytest.raises(TypeError, match="penalizer"):
        PossibilityAFTFitter(0.05, 1.0)
    assert PossibilityAFTFitter(0.05, label=1.0).label == 1


def test_too_many_curves_are_refused_before_the_memory_runs_out(monkeypatch):
    rng = np.random.default_rng(0)
    pairs = pd.DataFrame({"t": rng.random(60_000), "x": rng.random(60_000)})
    fit = CoxRankFitter().fit(pairs.assign(pair=pairs.index // 2), "t", strata="pair")
    empty = np.empty

    def scarce(shape, *args, **kwargs):
        if np.prod(shape) > 1e8:
            raise MemoryError
        return empty(shape, *args, **kwargs)

    monkeypatch.setattr(np, "empty", scarce)
    with pytest.raises(LimitError, match="above the limit"):
        fit.baseline_survival_  # noqa: B018
    with pytest.raises(LimitError, match="memory"):
        fit.predict_survival_function(pairs.head(4000).assign(pair=0))


@pytest.mark.parametrize("fitter", [CoxRankFitter, PossibilityAFTFitter])
def test_the_largest_total_weight_is_fitted(fitter):
    frame = load_diabetes().set_axis(["lower", "upper", "g"], axis=1)
    light, heavy = (
        fitter()
        .fit_interval_censoring(frame.assign(w=w), "lower", "upper", weights_col="w")
        .summary
        for w in (12_312, 1_231_200)
    )
    np.testing.assert_allclose(heavy.coef, light.coef, atol=1e-3)
    np.testing.assert_allclose(10 * heavy["se(coef)"], light["se(coef)"], rtol=1e-3)


def test_a_users_own_numba_class_compiles():
    program = """
import fidsurv, numba
@numba.experimental.jitclass([("x", numba.float64)])
class Own:
    def __init__(self, x):
        self.x = x
assert Own(2.0).x == 2
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def counts_under(ax):
    return [label.get_text() for label in ax.figure.axes[-1].get_xticklabels()]


def test_the_counts_under_an_incidence_add_up():
    ax = INCIDENCE.fit(range(1, 13), [2, 1, 0] * 4, 1).plot(at_risk_counts=True)
    first, *later = counts_under(ax)
    assert "Other causes" in first
    assert {sum(map(int, column.split())) for column in later} == {12}


@pytest.mark.parametrize("fitter", [CoxRankFitter, PossibilityAFTFitter])
def test_the_counts_under_a_predicted_curve_say_whose_they_are(fitter):
    curve = fitter().fit(ROSSI, "week", "arrest", formula="age").curve_for({"age": 30})
    assert "All fitted rows" in counts_under(curve.plot(at_risk_counts=True, ci_show=False))[0]


def test_one_row_of_counts():
    counts = counts_under(
        RIGHT.fit(range(1, 9)).plot(at_risk_counts=True, rows_to_show=["At risk"])
    )
    assert "At risk" in counts[0]
    assert "Events" not in counts[0]


def test_a_forest_plot_has_whole_labels_and_a_weighted_summary_whole_counts(capsys):
    frame = ROSSI.rename(columns={"prio": "number of earlier convictions"})
    frame["w"] = 0.5 + np.sqrt(frame.age)
    fit = CoxRankFitter().fit(frame, "week", "arrest", weights_col="w", robust=True)
    ax = fit.plot()
    ax.figure.canvas.draw()
    assert min(label.get_window_extent().x0 for label in ax.get_yticklabels()) >= 0
    fit.print_summary()
    assert f"events = 114, of weight {frame.w @ frame.arrest:.4g}\n" in capsys.readouterr().out


def test_a_curve_without_a_hazard_says_what_has_one():
    with pytest.raises(NotImplementedError, match="PossibilityParametricFitter"):
        RIGHT.fit([1, 2]).hazard_at_times(1)


def test_lifelines_calls_work(capsys):
    fit = CoxRankFitter().fit(ROSSI, "week", "arrest")
    assert fit.predict_median(df=ROSSI).equals(fit.predict_median(ROSSI))
    assert [label.get_text() for label in fit.plot(["age"]).get_yticklabels()] == ["age"]
    fit.check_assumptions(ROSSI, True)
    assert "changes with time: put it" in capsys.readouterr().out
    RIGHT.fit([1, 2]).print_summary(style="latex")
    assert capsys.readouterr().out.startswith(r"\begin{tabular}")


def test_a_clustered_fit_counts_every_row_under_its_curves():
    rng = np.random.default_rng(0)
    pairs = pd.DataFrame({"t": rng.exponential(size=40), "x": rng.normal(size=40), "id": range(40)})
    fit = fidsurv.CoxRankFitter(random_state=0).fit(pd.concat([pairs] * 2), "t", cluster_col="id")
    assert fit.curve_for({"x": 0}).event_table.at_risk.iloc[0] == 80
