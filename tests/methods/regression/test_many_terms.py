"""The shortcuts for many terms and many rows, each against the path that it replaces."""

import warnings

import numpy as np
import pandas as pd
import pytest
from montecarlo import Z

from fidsurv import CauseSpecificCoxFitter, CoxRankFitter, PossibilityAFTFitter
from fidsurv._core.likelihood import calibration, chords, profile

LIMITS = ["coef lower 95%", "coef upper 95%"]


def table(n, p, seed=0):
    """Normal terms, a rare one, a skewed one, and an arm that interacts with half of them."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("z")
    x["z0"], x["z1"], x["arm"] = np.arange(n) < 5, np.exp(x.z1), rng.integers(0, 2, n)
    x = x.join(x.iloc[:, 2 : p // 2].mul(x.arm, axis=0).add_prefix("arm_"))
    lives = rng.exponential(np.exp(-0.5 * x.z2 - 0.3 * x.arm))
    ends = rng.exponential(3, n)
    return x.assign(time=np.minimum(lives, ends), event=lives <= ends)


def with_visits(rows):
    lower = np.floor(4 * rows.time) / 4
    bounds = {"lower": lower, "upper": np.where(rows.event, lower + 0.25, np.inf)}
    return rows.drop(columns=["time", "event"]).assign(**bounds)


@pytest.mark.filterwarnings("ignore::fidsurv.exceptions.StatisticalWarning")
@pytest.mark.parametrize("n", [150, 1200])
@pytest.mark.parametrize(
    ("fitter", "tolerance"),
    [
        (CoxRankFitter(), 0.01),
        (CoxRankFitter(firth=False, penalizer=0.01), 0.001),
        (PossibilityAFTFitter(), 0.001),
        (CoxRankFitter(strata="arm"), 0.001),
    ],
    ids=["Firth", "ridge", "accelerated", "intervals"],
)
def test_the_chord_method_gives_newtons_limits(fitter, tolerance, n, monkeypatch):
    monkeypatch.setattr(calibration, "_SUBJECTS", (0, 1))
    monkeypatch.setattr(profile, "MANY_TERMS", 0)
    served, search = [], chords.hold_by_chords

    def counted(*arguments):
        served.append((found := search(*arguments)).converged.sum())
        return found

    def summary():
        if getattr(fitter, "strata", None):
            return fitter.fit_interval_censoring(
                with_visits(table(n, 16)), "lower", "upper"
            ).summary
        return fitter.fit(table(n, 16), "time", "event").summary

    monkeypatch.setattr(profile, "hold_by_chords", counted)
    quick = summary()
    assert n == 150 or sum(served) > 2 * len(quick)
    monkeypatch.setattr(profile, "MANY_TERMS", np.inf)
    slow = summary()
    widths = np.diff(slow[LIMITS])
    np.testing.assert_allclose(quick[LIMITS] / widths, slow[LIMITS] / widths, atol=tolerance)
    np.testing.assert_allclose(np.log(quick.p), np.log(slow.p), rtol=4 * tolerance, atol=1e-3)


@pytest.mark.slow
def test_shared_replicates_give_the_law_at_the_anchors(monkeypatch):
    def law():
        fit = PossibilityAFTFitter(random_state=0, n_samples=1000)
        return fit.fit(table(220, 12), "time", "event")._model.solved().law()

    shared = law()
    assert (np.diff(shared.means) == 0).sum() == len(shared.means) - 1  # all but the rare term
    assert abs(shared.means[-1, 0]) > 0.8  # the shape's bias, which a normal law would miss
    monkeypatch.setattr(calibration, "_SHARED_TERMS", np.inf)
    roots = [x.roots(np.array([-2.0, 2])) for x in (shared, law())]
    np.testing.assert_allclose(*roots, atol=Z * 0.03 * np.sqrt(2 * 2))


@pytest.mark.parametrize("after", [False, True])
@pytest.mark.parametrize("entry", [False, True])
def test_tabulated_expectations_are_the_areas_under_the_steps(after, entry):
    rows = table(600, 4)[["z2", "z3", "arm", "time", "event"]]
    rows["entry"] = rows.time * np.linspace(0, 0.9, 600) * entry
    cox = CoxRankFitter(strata="arm").fit(rows, "time", "event", entry_col="entry")
    starts = np.random.default_rng(0).choice([0, *rows.time, 0.123, 99], 600) * after
    found = cox.predict_expectation(rows, starts if after else None)
    times = np.union1d(rows.time, [0, 0.123])
    curves = cox.predict_survival_function(rows, times).to_numpy()
    reached = curves[np.minimum(times.searchsorted(starts), len(times) - 1), np.arange(600)]
    areas = np.diff(times) @ (curves * (times[:, None] >= starts))[:-1] / reached
    np.testing.assert_allclose(found, areas, rtol=1e-7, atol=1e-12)


@pytest.mark.filterwarnings("ignore::fidsurv.exceptions.StatisticalWarning")
@pytest.mark.parametrize("fitter", [CoxRankFitter(), PossibilityAFTFitter()])
def test_roots_that_are_no_pivots_share_no_replicates(fitter):
    fit = fitter.fit_interval_censoring(with_visits(table(300, 16)), "lower", "upper")
    assert not fit._model.calibration()._can_share(np.ones((3, 2))).any()


@pytest.mark.filterwarnings("ignore::fidsurv.exceptions.StatisticalWarning")
@pytest.mark.parametrize("penalizer", [0, 0.01, 0.05, 0.3])
def test_sparse_levels_keep_firths_limits(penalizer, monkeypatch):
    rows = table(400, 4)[["z2", "time", "event"]]
    rows["level"] = pd.Categorical(np.r_[np.arange(348) % 5, 5 + np.arange(52) % 13])
    rows.loc[rows.index[348:386], "event"] = False
    monkeypatch.setattr(profile, "MANY_TERMS", 0)
    quick = CoxRankFitter(penalizer=penalizer).fit(rows, "time", "event").summary[LIMITS]
    monkeypatch.setattr(profile, "MANY_TERMS", np.inf)
    slow = CoxRankFitter(penalizer=penalizer).fit(rows, "time", "event").summary[LIMITS]
    np.testing.assert_allclose((quick - slow) / np.diff(slow), 0, atol=0.01)


def test_each_long_piece_of_work_has_a_progress_bar(capsys, monkeypatch):
    monkeypatch.setattr(profile, "_VALUES_PER_BATCH", 1)
    rows = table(100, 4)[["z2", "arm", "time", "event"]]
    cox = CoxRankFitter(progress=True, n_samples=100).fit(rows, "time", "event")
    cox.standardized_curves("arm")
    causes = rows.assign(event=rows.event * (1 + np.arange(100) % 2))
    risks = CauseSpecificCoxFitter(progress=True, n_samples=100).fit(causes, "time", "event", 1)
    risks.curve_for(rows.head(1))
    shown = capsys.readouterr().err
    for work in ("profiles", "baselines", "averages", "risks", "incidence"):
        assert f"fidsurv {work}" in shown


def test_a_straight_terms_contrasts_are_multiples_of_one():
    rows = with_visits(table(60, 4)[["z2", "time", "event"]])
    cox = CoxRankFitter(random_state=0).fit_interval_censoring(rows, "lower", "upper")
    found = cox.contrast({"z2": [3, -2, 0, 1]}, {"z2": 0})[LIMITS].to_numpy()
    expected = np.sort(np.outer([3, -2, 0, 1], cox.summary[LIMITS]))
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_splines_in_skewed_covariates_converge_without_a_warning():
    rng = np.random.default_rng(4)
    rows = pd.DataFrame(rng.lognormal(0, 1.2, (6000, 4))).add_prefix("x")
    lives = rng.exponential((1 + rows.x0) ** -0.3)
    ends = rng.exponential(0.5, len(rows))
    formula = " + ".join(f"cr({name}, df=6, constraints='center')" for name in rows)
    rows = rows.assign(time=np.minimum(lives, ends), event=lives <= ends)
    with warnings.catch_warnings(action="error"):
        summary = CoxRankFitter().fit(rows, "time", "event", formula=formula).summary
    assert np.isfinite(summary[LIMITS]).all(axis=None)
