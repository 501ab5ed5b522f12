"""What release 0.4.0 got wrong when other code called it, or extended it."""

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_rossi
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectKBest
from sklearn.pipeline import make_pipeline
from sksurv.metrics import as_concordance_index_ipcw_scorer
from sksurv.util import Surv

import fidsurv
from fidsurv import CoxRankFitter, PossibilityAFTFitter, RightCensoredFiducialFitter

ROSSI = load_rossi()
X, Y = ROSSI[["prio", "age", "fin"]], Surv.from_arrays(ROSSI.arrest, ROSSI.week)


class RiskOfLife(BaseEstimator):
    def fit(self, X, y):
        self.aft_ = PossibilityAFTFitter().fit(X, y)
        return self

    def predict(self, X):
        return -self.aft_.predict(X)


def test_a_user_s_code_under_a_scorer_gets_the_usual_answers():
    estimators = RiskOfLife(), PossibilityAFTFitter(), make_pipeline(PossibilityAFTFitter())
    scores = [as_concordance_index_ipcw_scorer(x, tau=50).fit(X, Y).score(X, Y) for x in estimators]
    assert scores[0] > 0.6
    assert scores[1:] == pytest.approx([scores[0]] * 2)


def test_a_user_s_score_function_reads_the_coefficients_in_their_usual_order():
    def sizes(X, y):
        table = pd.DataFrame(X, columns=["prio", "age", "fin"])
        return CoxRankFitter().fit(table, y, formula="fin + age + prio").coef_

    events = ROSSI.arrest.to_numpy()
    selector = SelectKBest(lambda X, _: sizes(X, Y), k=1).fit(X, events)
    np.testing.assert_allclose(selector.scores_, sizes(X.to_numpy(), Y))


@pytest.mark.parametrize(
    ("base", "arguments"),
    [
        (RightCensoredFiducialFitter, (ROSSI.week, ROSSI.arrest)),
        (fidsurv.IntervalFiducialFitter, (ROSSI.week - 1, ROSSI.week)),
        (fidsurv.CompetingRisksFiducialFitter, (ROSSI.week, ROSSI.arrest, 1)),
        (fidsurv.BinomialDeconvolver, ([1, 2, 5], [9, 9, 9])),
        (fidsurv.CauseSpecificCoxFitter, (ROSSI, "week", "arrest", 1)),
    ],
)
def test_a_subclass_with_its_own_constructor_fits_as_its_base_does(base, arguments):
    class InUnits(base):
        def __init__(self, unit="weeks", alpha=0.05, random_state=None):
            super().__init__(alpha, random_state=random_state)
            self.unit = unit

    ours, theirs = (cls(random_state=0).fit(*arguments) for cls in (InUnits, base))
    if hasattr(base, "causes_"):
        ours, theirs = ours.causes_[1], theirs.causes_[1]
    else:
        ours, theirs = (fit.with_ci_method("conservative") for fit in (ours, theirs))
    pd.testing.assert_frame_equal(ours.summary, theirs.summary)


def test_timedeltas_need_no_deprecated_constructor(monkeypatch):
    days = pd.Series(pd.to_timedelta([1, 2, 3], "D"))
    monkeypatch.setattr(pd, "Timedelta", None)  # under NumPy 2.5, that of pandas 2.3 warns
    assert RightCensoredFiducialFitter().fit(days).durations.tolist() == [1, 2, 3]


def test_polynomial_contrasts_that_an_older_formulaic_named():
    rows = ROSSI.assign(k=ROSSI.index % 3)
    fit = CoxRankFitter().fit(rows, "week", "arrest", formula="C(k, contr.poly)")
    state = fit.__getstate__()
    state["fit"]["model"]["terms"] = ["C(k, contr.poly).L", "C(k, contr.poly).Q"]
    opened = CoxRankFitter.__new__(CoxRankFitter)
    opened.__setstate__(state)
    np.testing.assert_allclose(opened.summary, fit.summary)
    np.testing.assert_allclose(opened.predict(rows), fit.predict(rows))


def test_the_groups_of_a_regression_are_plotted_as_typed():
    rows = ROSSI.assign(fin=ROSSI.fin.map({0: "$10%-$20%", 1: "_aid"}))
    columns = {"duration_col": "week", "event_col": "arrest", "formula": "age"}
    ax = fidsurv.fit_groups(CoxRankFitter(), rows, "fin", **columns).plot()
    ax.figure.canvas.draw()
    shown = [text.get_text().strip("\u200b") for text in ax.get_legend().get_texts()]
    assert shown == [r"\$10%-\$20%", "_aid"]


def test_a_small_p_value_prints_in_latex(capsys):
    CoxRankFitter().fit(ROSSI, "week", "arrest", formula="prio").print_summary(style="latex")
    assert "$<$0.001" in capsys.readouterr().out


@pytest.mark.parametrize("kind", ["curve", "incidence", "groups", "hazard"])
def test_counts_from_the_start_of_a_period_are_of_those_whose_time_is_then_or_later(kind):
    rows = pd.DataFrame({"t": [1, 2, 2, 3, 6], "e": [1, 1, 0, 1, 1], "g": 0})
    draw = {
        "curve": lambda: RightCensoredFiducialFitter().fit(rows.t, rows.e).plot,
        "incidence": lambda: fidsurv.CompetingRisksFiducialFitter().fit(rows.t, rows.e, 1).plot,
        "groups": lambda: (
            fidsurv.fit_groups(RightCensoredFiducialFitter(), rows, "g", durations="t").plot
        ),
        "hazard": lambda: (
            fidsurv.PossibilityParametricFitter(n_samples=200).fit(rows.t).plot_hazard
        ),
    }[kind]()
    counts = {"at_risk_counts": True, "rows_to_show": ["At risk"], "xticks": [0, 2, 4, 6]}
    ax = draw(at_risk_count_from_start_of_period=True, **counts)
    texts = [x.get_text().split()[-1] for x in ax.figure.axes[-1].get_xticklabels()]
    assert texts == ["5", "4", "1", "1"]
