"""The likelihood and its maximum, against plain versions and known answers."""

import numpy as np
import pytest
from montecarlo import Z
from scipy import optimize, stats

from fidsurv._core.data.censored import read_intervals
from fidsurv._methods.smooth_hazard.data import reduce_rows
from fidsurv._methods.smooth_hazard.likelihood import PiecewiseLikelihood
from fidsurv._methods.smooth_hazard.pieces import N_PIECES, place_pieces
from fidsurv._methods.smooth_hazard.posterior import fit_posterior

TIMES = np.linspace(0.3, 2, 8)


def mixed_rows(n, rates=1.0):
    """Every kind of row, some late, from the cumulative hazard rate * t ** 1.5."""
    rng = np.random.default_rng(0)
    entry = rng.uniform(0, 0.5, n) * (rng.random(n) < 0.5)
    times = (entry**1.5 + rng.exponential(size=n) / rates) ** (1 / 1.5)
    gap = rng.uniform(0.01, 1, n)
    lower = entry + np.floor((times - entry) / gap) * gap
    lower, upper = np.where(rng.random(n) < 0.3, times, [lower, lower + gap])
    end = entry + np.ceil(2 / gap) * gap
    return np.where(times > end, end, lower), np.where(times > end, np.inf, upper), entry


@pytest.fixture(scope="module")
def problem():
    rng, (lower, upper, entry) = np.random.default_rng(1), mixed_rows(200)
    rates, weights = rng.lognormal(size=200), 1 + rng.poisson(0.1, 200)
    data = read_intervals(lower, upper, entry=entry, weights=weights)
    rows = reduce_rows(data, rates)
    pieces = place_pieces(rows)
    s = rng.normal(0, 0.5, N_PIECES)
    return PiecewiseLikelihood(rows, pieces), s, data, rates / np.exp(rows.log_rate), pieces


def test_the_likelihood_is_the_usual_one(problem):
    likelihood, s, data, rates, pieces = problem

    def x(times):
        return np.exp(pieces.level) * (times / pieces.median) ** pieces.shape

    def survival(times):
        lengths = np.clip(x(times)[:, None] - pieces.edges[:-1], 0, np.diff(pieces.edges))
        return np.exp(-rates * (lengths @ np.exp(s)))

    density = np.exp(s[pieces.edges.searchsorted(x(data.lower)) - 1]) * survival(data.lower)
    chance = np.where(data.exact, density, survival(data.lower) - survival(data.upper))
    assert likelihood(s)[0] == pytest.approx(data.weights @ np.log(chance / survival(data.entry)))


def test_the_gradient_and_the_information_match_finite_differences(problem):
    likelihood, s, *_ = problem
    _, gradient, matrix, diagonal = likelihood(s)
    for k, step in enumerate(1e-5 * np.eye(N_PIECES)):
        ahead, behind = likelihood(s + step), likelihood(s - step)
        assert (ahead[0] - behind[0]) / 2e-5 == pytest.approx(gradient[k], abs=1e-6)
        information = (matrix + np.diag(diagonal))[k]
        np.testing.assert_allclose((behind[1] - ahead[1]) / 2e-5, information, atol=1e-6)


def test_a_stiff_penalty_gives_the_weibull_fit():
    lower, upper, entry = mixed_rows(500)

    def loss(point):
        law = stats.weibull_min(point[0], scale=point[1])
        chance = np.where(lower == upper, law.pdf(lower), law.sf(lower) - law.sf(upper))
        return -np.log(chance / law.sf(entry)).sum()

    shape, scale = optimize.minimize(loss, [1.5, 1], method="Nelder-Mead").x
    data, expected = read_intervals(lower, upper, entry=entry), (TIMES / scale) ** shape
    stiff, usual = fit_posterior(data, taus=(1e-3,)), fit_posterior(data)
    # The pieces round u to a grid, which adds this share of a standard error as noise.
    rounding = stiff.pieces.spacing / np.sqrt(12)
    errors = stiff.log_cumulative_draws(TIMES, *stiff.sample(1000, 0)).std(axis=1)
    gaps = [np.abs(fit.log_cumulative(TIMES) - np.log(expected)) / errors for fit in (stiff, usual)]
    assert gaps[0].max() < Z * rounding < gaps[1].max()


def test_known_rates_give_the_baseline():
    rates = np.random.default_rng(2).lognormal(0.5, 1, 5000)
    lower, upper, entry = mixed_rows(5000, rates)
    data = read_intervals(lower, upper, entry=entry)

    def errors(posterior):
        draws = posterior.log_cumulative_draws(TIMES, *posterior.sample(1000, 0))
        return np.abs(posterior.log_cumulative(TIMES) - 1.5 * np.log(TIMES)) / draws.std(axis=1)

    posterior = fit_posterior(data, rates)
    assert errors(posterior).max() < Z < errors(fit_posterior(data)).max()
    np.testing.assert_allclose(
        fit_posterior(data, rates * np.exp(30)).log_cumulative(TIMES) + 30,
        posterior.log_cumulative(TIMES),
        atol=1e-6,
    )
