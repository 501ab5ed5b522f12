"""The guarded interval for counts."""

import cvxpy as cp
import numpy as np
import pytest
from cases import BINOMIAL, DECONVOLVERS, POISSON, across
from scipy import stats

from fidsurv._methods.deconvolution import guard as likelihood_range
from fidsurv.simulation import SCENARIOS, coverage_by_method
from fidsurv.statistics import goodness_of_fit

CONVERGED = {"min_ess": 100}


def equal_rates(case, seed=0, n=200):
    return case.fit(**SCENARIOS[f"{case.name}-equal-rates"].sample(n, seed), params=CONVERGED)


@across(DECONVOLVERS)
def test_the_range_solves_its_convex_programme(case, monkeypatch):
    monkeypatch.setattr(likelihood_range, "_SAMPLING_SHARE", 0)
    fit = case.fit(**SCENARIOS[f"{case.name}-two-modes"].sample(60, 0))
    histograms = likelihood_range.Histograms(fit._model.data, fit._model.draws, 1)
    edges, (counts, sizes, weights) = histograms._edges, fit._model.data.units
    rates = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(200) + 0.5) / 200
    rates = np.r_[np.zeros((1, 200)), rates, np.full((1, 200), edges[-1])][..., None]
    law = stats.binom(sizes, rates) if case is BINOMIAL else stats.poisson(sizes * rates)
    mass = cp.Variable(len(rates), nonneg=True)
    fitness = weights @ cp.log(law.pmf(counts).mean(axis=1).T @ mass)
    peak = cp.Problem(cp.Maximize(fitness), [cp.sum(mass) == 1]).solve(cp.CLARABEL)
    near = [cp.sum(mass) == 1, fitness >= peak - 0.125]
    for k in edges.searchsorted([0.2, 0.3, 0.5, 0.75]):
        goals = cp.Minimize(cp.sum(mass[: k + 1])), cp.Maximize(cp.sum(mass[: k + 1]))
        expected = [cp.Problem(goal, near).solve(cp.CLARABEL) for goal in goals]
        assert np.ravel(histograms.range(0.05).at(edges[[k]])) == pytest.approx(expected, abs=2e-3)


@pytest.mark.slow
def test_the_plateau_between_tight_modes_is_covered():
    scenario = SCENARIOS["poisson-separated-modes"]
    options = {"replicates": 150, "random_state": 0, "progress": False}
    point = scenario.distribution.ppf([0.525])
    study = coverage_by_method(POISSON.estimator, scenario, 50, ["guarded"], times=point, **options)
    assert study.coverage.item() >= 0.95 - 2 * np.sqrt(0.95 * 0.05 / 150)


@across(DECONVOLVERS)
def test_equal_rates_are_covered_where_the_mixture_misses(case):
    fit, points = equal_rates(case), [0.25, 0.28, 0.32, 0.35]
    guarded = fit.confidence_interval_at(points)
    assert (guarded.lower.iloc[:2] == 0).all()
    assert (guarded.upper.iloc[2:] == 1).all()
    assert (fit.confidence_interval_at(points[:2], method="mixture").lower > 0.01).all()
    for p in (0.1, 0.9):
        assert fit.quantile_interval(p).lower <= 0.3 <= fit.quantile_interval(p).upper
    band = fit.confidence_band()
    assert ((band.lower <= (band.index >= 0.3)) & (band.upper >= (band.index >= 0.3))).all()
    assert goodness_of_fit(fit, lambda rate: 1.0 * (rate < 0.3)).p_value > 0.05
    assert goodness_of_fit(fit, lambda rate: 1.0 * (rate < 0.36)).p_value < 0.05


@across(DECONVOLVERS)
def test_equal_rates_shrink_hard_but_an_outlier_does_not(case):
    fit = equal_rates(case)
    units, plain = fit.unit_estimates_, fit.with_ci_method("mixture").unit_estimates_
    assert units.estimate.std() < plain.estimate.std() / 2
    assert (units.upper - units.lower).mean() < 0.6 * (plain.upper - plain.lower).mean()
    assert ((units.lower < 0.3) & (units.upper > 0.3)).all()
    rows = SCENARIOS[f"{case.name}-equal-rates"].sample(200, 0)
    rows.iloc[0, 0] = 45
    assert case.fit(**rows, params=CONVERGED).unit_estimates_.estimate[0] > 0.75
