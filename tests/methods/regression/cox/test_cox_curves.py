"""The Cox sampler against quadrature, the interval sampler, and R."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from montecarlo import Z, law_distance, with_contrasts
from scipy import stats

from fidsurv import CoxRankFitter, IntervalFiducialFitter
from fidsurv._core.data.censored import read_intervals
from fidsurv._core.runtime.seeds import Settings
from fidsurv._methods.regression.cox.coarse_bias import inflation
from fidsurv._methods.regression.cox.sampler import hazard_of, list_subjects, sample_coefficients
from fidsurv.exceptions import StatisticalWarning
from fidsurv.simulation import SCENARIOS

LOWER = np.array([0, 1, 2, 1, 3, 4, 2.0])
UPPER = np.array([2, 3, 2, np.inf, 6, np.inf, 5])
X = np.array([[1, 0.3], [0, -1], [1, 1.2], [0, 0.1], [1, -0.4], [0, 0.5], [0, 2]])


def exact_law(x, strata, grid, weighted=True):
    """The chance of each point of `grid`: the weight times the chance of every allowed order."""
    density, spread = np.ones(len(grid)), 0
    for own in (np.flatnonzero(strata == s) for s in np.unique(strata)):
        rates, total = np.exp(grid @ x.T), 0
        for order in map(list, itertools.permutations(own)):
            pairs = itertools.combinations(order, 2)
            if not any(UPPER[j] <= LOWER[i] - 1e-9 * (LOWER[i] == UPPER[i]) for i, j in pairs):
                total = total + (rates[:, order] / rates[:, order[::-1]].cumsum(1)[:, ::-1]).prod(1)
        shares = rates[:, own] / rates[:, own].sum(axis=1, keepdims=True)
        centred = x[own] - (shares @ x[own])[:, None]
        density, spread = (
            density * total,
            spread + len(own) * np.einsum("gi,gij,gik->gjk", shares, centred, centred),
        )
    density = density * (np.sqrt(np.abs(np.linalg.det(spread))) if weighted else 1)
    return density / density.sum()


@pytest.mark.parametrize(("p", "strata"), [(1, [0] * 7), (2, [0] * 7), (1, [0, 0, 1, 1, 0, 1, 1])])
def test_coefficients_match_quadrature_over_the_orders(p, strata):
    x, strata, rng = X[:, -p:], np.array(strata), np.random.default_rng(0)
    axis = np.linspace(-16, 16, 1601 if p == 1 else 161)
    grid = np.array(list(itertools.product(axis, repeat=p)))
    frame = pd.DataFrame(x).assign(lower=LOWER, upper=UPPER, s=strata)
    fit = CoxRankFitter(n_samples=20_000, min_ess=8000, random_state=0)
    draws = fit.fit_interval_censoring(frame, "lower", "upper", strata="s").coefficient_draws_
    for weighted in (True, False):  # a law without the weight must be told apart
        reference = grid[rng.choice(len(grid), 200_000, p=exact_law(x, strata, grid, weighted))]
        reference = reference + np.diff(axis)[0] * (rng.random(reference.shape) - 0.5)
        distance = law_distance(
            with_contrasts(draws.to_numpy()), with_contrasts(reference), fit.diagnostics_.ess
        )
        assert (distance < 1) == weighted


def test_with_beta_at_0_the_baseline_is_the_interval_fitters():
    data, times = read_intervals(LOWER, UPPER), np.array([0.5, 2, 2.5, 3, 5])
    subjects = list_subjects(data, X, np.zeros(7, int))
    sampled = sample_coefficients(data, subjects, Settings(20_000, 0, None, False), held=True)
    plain = IntervalFiducialFitter(n_samples=20_000, random_state=1).fit(LOWER, UPPER)
    kinds = {"lower": "upper", "upper": "lower", "interpolated": "interpolated"}
    ours = [np.exp(-hazard_of(sampled.baselines[0].at(times, kind))).T for kind in kinds]
    theirs = [plain.draws(times, kind) for kind in kinds.values()]
    sizes = sampled.diagnostics.ess, plain.diagnostics_.ess
    assert law_distance(with_contrasts(*ours), with_contrasts(*theirs), *sizes) < 1


def test_estimates_are_near_rs(shared):
    for (name, method), rows in shared("reference/cox").groupby(["data", "method"]):
        frame, fit = shared(f"data/{name}"), CoxRankFitter(n_samples=8000, random_state=0)
        if name == "veteran":
            by_cell = {"formula": "karnofsky + age", "strata": "cell"}
            fit.fit(frame, "days", "event", **({} if method == "coxph" else by_cell))
        elif name == "mice":
            bounds = np.c_[frame.age * (1 - frame.tumor), np.where(frame.tumor, frame.age, np.inf)]
            with pytest.warns(StatisticalWarning, match="explain 4.% of the order"):
                fit.fit(frame[["group"]], bounds)
            continue  # biased, as the warning says
        else:
            fit.fit_interval_censoring(frame, "lower", "upper")
        ours = fit.params_.rename(lambda term: term.replace("[T.", "").rstrip("]"))
        gaps = np.abs(ours[rows.term].to_numpy() - rows.coef) / rows.se
        assert gaps.max() < 0.3, name


@pytest.mark.slow
def test_the_correction_removes_the_bias_on_current_status_data():
    scenario = replace(SCENARIOS["current-status-exponential"], effects={"z": (0.8, stats.norm())})
    estimates, factors = [], []
    for seed in range(120):
        times, positive, z = scenario.sample(60, seed).to_numpy(float).T
        bounds = np.c_[times * (1 - positive), np.where(positive, times, np.inf)]
        fit = CoxRankFitter(n_samples=200, min_ess=0, random_state=seed, n_jobs=1)
        estimates.append(fit.fit(z[:, None], bounds).params_.item())
        factors.append(inflation(read_intervals(bounds), np.zeros(60, int), 1))
    error = Z / 2 * 1.25 * stats.iqr(estimates) / 1.35 / np.sqrt(120)
    assert (
        abs(np.median(estimates) - 0.8) < error < np.median(np.multiply(estimates, factors)) - 0.8
    )
    assert inflation(read_intervals([1, 2, 2] * 9, [1, 2, np.inf] * 9), np.zeros(27, int), 3) == 1
