"""Scenarios and coverage studies, in turn and on workers."""

import joblib
import numpy as np
import pandas as pd
import pytest
from analyses.many.test_groups import by
from cases import BINOMIAL, COMPETING, INTERVAL, POISSON, POSSIBILITY, RIGHT, STATUS
from lifelines import KaplanMeierFitter
from montecarlo import Z, share_error
from scipy import stats

from fidsurv import RightCensoredFiducialFitter
from fidsurv._analyses.many.jobs import copy_of, worker_settings
from fidsurv.exceptions import StatisticalWarning
from fidsurv.simulation import SCENARIOS, Scenario, coverage_by_method, coverage_study

ESTIMATORS = {
    "right": RIGHT.estimator,
    "left": RIGHT.estimator,
    "interval": INTERVAL.estimator,
    "current-status": INTERVAL.estimator,
    "competing-risks": COMPETING.estimator,
    "binomial": BINOMIAL.estimator,
    "poisson": POISSON.estimator,
}


def study(
    estimator=RIGHT.estimator, scenario="right-heavy-censoring", n=30, replicates=12, **options
):
    options |= {"replicates": replicates, "random_state": 0, "progress": False}
    return coverage_study(estimator, scenario, n, **options)


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_scenario_simulates_its_own_truth(name):
    scenario, rng = SCENARIOS[name], np.random.default_rng(0)
    values = scenario.distribution.rvs(size=20_000, random_state=rng)
    points = scenario.distribution.ppf([0.1, 0.35, 0.9])
    points = points[np.isfinite(points)]
    truth = scenario.distribution.cdf(points)
    assert (values[:, None] <= points).mean(0) == pytest.approx(truth, abs=share_error(0.5, 20_000))
    seen = pd.DataFrame(scenario.observe(values, rng))
    values, first, second = values[seen.index], seen.iloc[:, 0], seen.iloc[:, 1]
    if scenario.kind in ("binomial", "poisson"):
        variance = second * values * (1 - values * (scenario.kind == "binomial"))
        assert abs((first - second * values).sum()) < Z * np.sqrt(variance.sum())
        assert ((first - second * values) ** 2).sum() == pytest.approx(variance.sum(), rel=0.1)
    else:
        consistent = {
            "interval": (first <= values) & (values <= second),
            "current-status": (values <= first) == second,
            "right": np.where(second, values == first, values > first),
            "competing-risks": np.where(second == 1, values == first, values > first),
            "left": np.where(second, values == first, values < first),
        }
        assert consistent[scenario.kind].all()


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_study_of_each_kind_of_data_finds_the_truth(kind):
    name = "poisson-exponential" if kind == "poisson" else "binomial-beta"
    scenario = next(s for s in (SCENARIOS[name], *SCENARIOS.values()) if s.kind == kind)
    result = study(copy_of(ESTIMATORS[kind], min_ess=100), scenario, 1000, 1)
    assert (np.sqrt(result.mse) < 1.2 * result.width).all()
    assert (result.width < 0.3).all()


@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("right-heavy-censoring", 0.787),
        ("right-moderate-censoring", 2 / 7),
        ("parametric-exponential", 0.199),
    ],
)
def test_censoring_shares(name, share):
    events = SCENARIOS[name].sample(100_000, 0).event_observed
    assert 1 - events.mean() == pytest.approx(share, abs=share_error(share, 100_000))


@pytest.mark.slow
def test_a_study_matches_the_exact_coverage_of_clopper_pearson():
    scenario = Scenario.current_status(stats.uniform(), 0.3, times=[0.3])
    result = study(type(STATUS.estimator)(alpha=0.2), scenario, 8, 1000).iloc[0]
    x = np.arange(9)
    lower = np.nan_to_num(stats.beta.ppf(0.1, x, 9 - x))
    chance = stats.binom.pmf(x, 8, 0.3)
    missed = chance[lower > 0.3].sum()
    assert (result.truth, result.error_low) == (0.7, 0)
    assert result.error_high == pytest.approx(missed, abs=share_error(missed, 1000))
    assert result.coverage_se == pytest.approx(np.sqrt(missed * (1 - missed) / 1000), rel=0.3)
    assert result.width == pytest.approx(1 - chance @ lower, abs=5 * result.width_se)
    assert result.mse == pytest.approx(0.21 / 8, abs=5 * result.mse_se)
    assert result.bias == pytest.approx(0, abs=5 * result.bias_se)
    assert result.bias_se == pytest.approx(
        np.sqrt(result.mse) * result.coverage_se / np.sqrt(result.coverage * (1 - result.coverage)),
        rel=0.1,
    )


@pytest.mark.slow
def test_greenwood_fails_where_the_fiducial_interval_holds():
    state = np.geterr()
    greenwood, ours = (
        study(e, replicates=300, times=[0.3]) for e in (KaplanMeierFitter(), RIGHT.estimator)
    )
    assert greenwood.coverage.item() < 0.7
    assert ours.coverage.item() > 0.95 - share_error(0.95, 300)
    assert np.geterr() == state


@pytest.mark.slow
def test_table_1_of_the_right_censored_paper():
    fitter = RightCensoredFiducialFitter(n_jobs=1)
    methods = ["interpolated", "conservative"]
    result = coverage_by_method(
        fitter,
        "right-heavy-censoring",
        30,
        methods,
        replicates=2000,
        random_state=0,
        progress=False,
    )
    published = {
        "error_low": [1.9, 1.5, 1.4, 1.8, 0.0, 0.3, 0.1, 0.0],
        "error_high": [2.7, 2.8, 3.0, 3.1, 1.4, 1.6, 1.5, 1.4],
    }
    for name, percent in published.items():
        rate = np.array(percent) / 100
        # The table is rounded to 0.1%.
        error = 3 * np.sqrt((rate + 0.0005) * (1 - rate) / 2000) + 0.0005
        assert (np.abs(result[name] - rate) <= error).all()
    widths = [0.21, 0.29, 0.37, 0.45, 0.26, 0.36, 0.46, 0.63]
    assert (np.abs(result.width - widths) <= 0.01 + 3 * result.width_se).all()


@pytest.mark.filterwarnings("ignore:.*nobody is at risk")
@pytest.mark.slow
def test_coverage_under_delayed_entry():
    scenario = Scenario.right_censored(
        stats.expon(scale=10), stats.expon(scale=25), entry=stats.uniform(0, 5), times=[0.5, 1, 5]
    )
    assert (study(scenario=scenario, n=25, replicates=1000).coverage >= 0.95).all()


@pytest.mark.slow
def test_coverage_with_times_rounded_to_whole_units():
    scenario = Scenario.right_censored(stats.geom(0.095), stats.geom(0.04), times=[1, 2, 3, 7])
    methods = ["interpolated", "conservative"]
    result = coverage_by_method(
        RIGHT.estimator, scenario, 25, methods, replicates=1000, random_state=0, progress=False
    )
    assert (result.coverage["interpolated"] >= 0.92).all()
    assert (result.coverage["conservative"] >= 0.95).all()


def test_replicates_without_an_estimate_are_counted():
    with pytest.warns(StatisticalWarning, match=r"In \d+ of 30 replicates.*left out"):
        result = study(POSSIBILITY.estimator, n=4, replicates=30)
    assert 0 < result.replicates.iloc[0] < 30


def test_mismatched_estimators():
    for estimator, name in [
        (POISSON.estimator, "binomial-beta"),
        (RIGHT.estimator, "current-status-gamma"),
        (KaplanMeierFitter(), "interval-two-visits"),
    ]:
        with pytest.raises(TypeError, match=type(estimator).__name__):
            study(estimator, name)
    with pytest.raises(ValueError, match="scenario must be one of"):
        study(scenario="scenario 1")


def test_workers_fit_on_one_thread():
    assert worker_settings(None) == {}
    with joblib.parallel_config(backend="threading", n_jobs=2):
        assert worker_settings(None)["n_jobs"] == 1
    pd.testing.assert_frame_equal(study(n_jobs=2), study(), check_exact=True)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_results():
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        remote = study(INTERVAL.estimator, "interval-two-visits"), by("arm").to_frame()
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(done) == 2
    assert sum(done.values()) > 2
    serial = study(INTERVAL.estimator, "interval-two-visits"), by("arm").to_frame()
    for ours, expected in zip(remote, serial, strict=True):
        pd.testing.assert_frame_equal(ours, expected, check_exact=True)
