"""The classical curve of each kind of fit, against R and against plain definitions."""

import json
import pickle

import lifelines
import numpy as np
import pandas as pd
import pytest
from against_r import KEPT, disagreements
from lifelines.datasets import load_waltons

import fidsurv
from fidsurv import CompetingRisksFiducialFitter, RightCensoredFiducialFitter
from fidsurv.exceptions import FollowUpError
from fidsurv.statistics import rank_test

Z = 1.959963984540054
FEW = {"n_samples": 16, "random_state": 0}
WALTONS = load_waltons()


def errors_at(curve, times):
    return np.diff(curve.confidence_interval_at_times(times, method="plain")).ravel() / (2 * Z)


@pytest.mark.parametrize(
    ("seed", "answers"),
    json.loads(KEPT.read_text()).items(),
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_small_tables_get_the_answers_of_r(seed, answers):
    assert not list(disagreements(seed, answers))


def test_robust_errors_are_those_of_r(shared):
    right = shared("reference/robust_curves").dropna()
    veteran = shared("data/veteran").assign(w=lambda x: 0.5 + 0.3 * (x.age % 5))
    columns = {"durations": "days", "event_observed": "event"}
    for name, rows, by, more in [
        ("veteran", veteran, "treatment", {"weights": "w"}),
        ("rats", shared("data/rats"), "rx", {"clusters": "litter"}),
    ]:
        fits = fidsurv.fit_groups(RightCensoredFiducialFitter(**FEW), rows, by, **columns, **more)
        for arm, fit in fits.items():
            own = right[(right.data == name) & (right.arm == str(arm))]
            curve = fit.classical()
            np.testing.assert_allclose(curve.predict(own.time), own.estimate, atol=1e-6)
            np.testing.assert_allclose(errors_at(curve, own.time), own.se, atol=1e-6)


def test_incidences_are_those_of_r(shared):
    mgus = shared("data/mgus")
    for cause, right in shared("reference/aalen_johansen_mgus").groupby("cause"):
        curve = CompetingRisksFiducialFitter(**FEW).fit(mgus.months, mgus.cause, cause).classical()
        assert curve.name == "Aalen-Johansen"
        np.testing.assert_allclose(curve.predict(right.t), right.incidence, atol=1e-6)
        np.testing.assert_allclose(errors_at(curve, right.t), right.se, atol=1e-6)


def test_the_error_of_a_time_lost_is_that_of_the_slopes_in_the_weights():
    rng = np.random.default_rng(0)
    times, causes = rng.integers(1, 9, 30), rng.integers(3, size=30)
    weights, clusters = rng.uniform(1, 2, 30), np.arange(30) // 2

    def lost(weights):
        fitter = CompetingRisksFiducialFitter(**FEW)
        return (
            fitter.fit(times, causes, 1, weights=weights, clusters=clusters)
            .classical()
            .time_lost(6.5)
        )

    found = lost(weights)
    slopes = [
        lost(weights * (1 + 1e-6 * (clusters == k))).estimate - found.estimate for k in range(15)
    ]
    assert found.upper - found.estimate == pytest.approx(Z * 1e6 * np.linalg.norm(slopes), rel=1e-4)


def test_counts_are_repeated_rows():
    times, causes, counts = np.array([[1, 2, 3, 4, 5], [1, 2, 0, 1, 0], [3, 1, 2, 4, 2]])
    fitter = CompetingRisksFiducialFitter(**FEW)
    counted = fitter.fit(times, causes, 1, weights=counts).classical().summary
    repeated = fitter.fit(times.repeat(counts), causes.repeat(counts), 1).classical().summary
    pd.testing.assert_frame_equal(counted, repeated)


@pytest.mark.parametrize(
    "fitter",
    [
        RightCensoredFiducialFitter,
        fidsurv.IntervalFiducialFitter,
        fidsurv.PossibilityParametricFitter,
        fidsurv.SmoothHazardFitter,
    ],
)
@pytest.mark.filterwarnings(
    "ignore:The hazard seems", "ignore::fidsurv.exceptions.ConvergenceWarning"
)
def test_every_fit_of_durations_has_kaplan_and_meier_s_curve(fitter):
    fit = fitter(n_samples=100).fit_right_censoring(WALTONS["T"], WALTONS.E)
    later = WALTONS[WALTONS["T"] > 30]
    for curve, rows in (fit.classical(), WALTONS), (fit.given_survival_to(30).classical(), later):
        curve = pickle.loads(pickle.dumps(curve))
        right = lifelines.KaplanMeierFitter().fit(rows["T"], rows.E, timeline=[33, 45, 60])
        np.testing.assert_allclose(curve.predict([33, 45, 60]), right.survival_function_.iloc[:, 0])
        limits = curve.confidence_interval_at_times([33, 45, 60])
        np.testing.assert_allclose(limits, right.confidence_interval_)


@pytest.mark.parametrize("fitter", [RightCensoredFiducialFitter, fidsurv.IntervalFiducialFitter])
def test_left_censored_values_are_the_mirror_image(fitter):
    left = fitter().fit_left_censoring(100 - WALTONS["T"], WALTONS.E).classical()
    right = RightCensoredFiducialFitter(**FEW).fit(WALTONS["T"], WALTONS.E).classical()
    times = np.array([20.5, 45.5, 60.5])
    mirrored = 1 - left.confidence_interval_at_times(100 - times).to_numpy()[:, ::-1]
    np.testing.assert_allclose(mirrored, right.confidence_interval_at_times(times))
    median = right.quantile_interval()
    assert list(vars(left.quantile_interval()).values()) == [
        100 - x for x in (median.estimate, median.upper, median.lower)
    ]
    mean = right.restricted_mean(100)
    found = left.restricted_mean(100)
    assert [found.lower, found.upper] == pytest.approx([100 - mean.upper, 100 - mean.lower])


def test_turnbull_s_curve_has_boxes_and_no_limits():
    curve = fidsurv.IntervalFiducialFitter().fit([0, 1, 4, 7], [2, 3, 5, 7]).classical()
    assert curve.name == "Turnbull"
    np.testing.assert_allclose(curve.predict([1, 2, 5, 7]), [1, 0.5, 0.25, 0], atol=1e-8)
    assert curve.confidence_interval_.isna().all(axis=None)
    assert np.isnan(curve.restricted_mean(6).lower)
    boxes = [[x.get_x(), x.get_width(), x.get_y(), x.get_height()] for x in curve.plot().patches]
    np.testing.assert_allclose(boxes, [[1, 1, 0.5, 0.5], [4, 1, 0.25, 0.25]], atol=1e-8)


def test_what_a_classical_curve_cannot_give_is_refused():
    fit = RightCensoredFiducialFitter(**FEW).fit([1, 2, 3], [1, 1, 0])
    with pytest.raises(FollowUpError):
        fit.classical().restricted_mean(4)
    with pytest.raises(ValueError, match="conf_type"):
        fit.classical("logit")
    with pytest.raises(AttributeError, match="no classical estimate"):
        fidsurv.CoxRankFitter().fit(WALTONS, "T", "E").curve_for({"group": "control"}).classical()


@pytest.mark.parametrize("scores", ["logrank", "wilcoxon"])
def test_the_asymptotic_test_is_the_textbook_one_and_needs_no_seed(scores):
    rows = WALTONS.assign(arm=WALTONS.index % 3)
    columns = {"durations": "T", "event_observed": "E", "scores": scores}
    test = pickle.loads(pickle.dumps(rank_test(rows, "arm", method="asymptotic", **columns)))
    weights = {"weightings": "fleming-harrington", "p": 1, "q": 0} if scores == "wilcoxon" else {}
    textbook = lifelines.statistics.multivariate_logrank_test
    assert test.p_value == pytest.approx(textbook(rows["T"], rows.arm, rows.E, **weights).p_value)
    pair = rows[rows.arm < 2]
    right = textbook(pair["T"], pair.arm, pair.E, **weights).p_value
    assert test.pairwise().p_value[0, 1] == pytest.approx(right)
