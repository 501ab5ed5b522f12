"""The curve between the bounds."""

import numpy as np
import pytest
from montecarlo import law_distance, share_error
from scipy import stats

from fidsurv import IntervalFiducialFitter
from fidsurv._core.curves import interpolation
from fidsurv._core.curves.interpolation import smoothest_by_cvxpy
from fidsurv._core.curves.taut_string import pull_string


@pytest.mark.parametrize("seed", range(10))
def test_taut_string_solves_the_quadratic_programme(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 200)
    x = np.cumsum(rng.exponential(size=n))
    centre = np.sort(rng.beta(0.3, 0.3, n))
    floor = np.maximum.accumulate(centre - rng.exponential(0.05, n))
    ceiling = np.minimum.accumulate((centre + rng.exponential(0.05, n))[::-1])[::-1].copy()
    floor[0], ceiling[-1] = ceiling[0], floor[-1]
    floor = np.maximum.accumulate(floor)
    ceiling = np.maximum(ceiling, floor)
    curve = np.empty(n)
    pull_string(x, floor, ceiling, curve, np.empty((3, n + 1), np.uint32))
    np.testing.assert_allclose(curve, smoothest_by_cvxpy(x, floor, ceiling), atol=1e-6, rtol=0)


@pytest.mark.parametrize("options", [{}, {"closed": "both"}, {"grid": 21}])
@pytest.mark.parametrize("decimals", [0, 6])
def test_both_solvers_give_the_same_draws(options, decimals, monkeypatch):
    solved, solve = [], interpolation.smoothest_by_cvxpy
    monkeypatch.setattr(
        interpolation, "smoothest_by_cvxpy", lambda *a: solved.append(1) or solve(*a)
    )
    rng = np.random.default_rng(0)
    lower = rng.uniform(0, 9, 40).round(decimals)
    upper = lower + rng.choice([0, 1, 3, np.inf], 40)
    times = np.r_[lower, np.linspace(0, 13, 50)]
    draws = [
        IntervalFiducialFitter(solver=solver, n_samples=24, min_ess=0, random_state=1, **options)
        .fit(lower, upper)
        .draws(times)
        for solver in ("taut-string", "cvxpy")
    ]
    np.testing.assert_allclose(*draws, atol=1e-6, rtol=0)
    assert len(solved) == 24


@pytest.mark.slow
def test_cvxpy_solves_every_draw_of_a_full_fit():
    rng = np.random.default_rng(1)
    lower = rng.uniform(0, 9, 40)
    upper = lower + rng.choice([0, 1, 3, np.inf], 40)
    fits = [
        IntervalFiducialFitter(solver=solver, random_state=1).fit(lower, upper)
        for solver in ("taut-string", "cvxpy")
    ]
    np.testing.assert_allclose(*(fit.draws(lower) for fit in fits), atol=1e-6, rtol=0)


def test_cvxpy_is_not_taken_on_trust(monkeypatch):
    rows, times = ([0, 1e-9, 1], [2e-9, 1, 1e9]), [1e-9, 0.5, 1, 5e8]
    fitter = IntervalFiducialFitter(n_samples=24, min_ess=0, random_state=0)
    expected = fitter.fit(*rows).draws(times)
    try:
        outcome = np.abs(fitter.set_params(solver="cvxpy").fit(*rows).draws(times) - expected).max()
    except ValueError as error:
        outcome = 0 if "solver='taut-string'" in str(error) else np.inf
    assert outcome < 1e-4
    monkeypatch.setattr("cvxpy.Problem.solve", lambda *args, **options: None)
    with pytest.raises(ValueError, match=r"the status None.*taut-string"):
        fitter.fit([0, 1, 2], [2, 3, 5])


def test_ends_are_arcsine_points_between_the_bounds():
    fit = IntervalFiducialFitter(n_samples=10_000, random_state=2).fit([0, 1, 2], [2, 3, np.inf])
    low, curve, high = (fit.draws([1e-12, 3], k) for k in ("lower", "interpolated", "upper"))
    reference = stats.arcsine.rvs(size=(50_000, 2), random_state=np.random.default_rng(3))
    assert law_distance((curve - low) / (high - low), reference) < 1
    assert fit.predict(0) == 1
    assert fit.predict(1e6) == fit.predict(3)


def test_tied_exact_times_land_on_either_bound():
    times = [1, 1, 1, 2, 2, 3, 4]
    fit = IntervalFiducialFitter(random_state=4).fit(times, times)
    low, curve, high = (fit.draws(2, k) for k in ("lower", "interpolated", "upper"))
    assert ((curve == low) | (curve == high)).all()
    assert (curve == low).mean() == pytest.approx(0.5, abs=share_error(0.5, 2000))
