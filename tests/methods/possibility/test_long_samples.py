"""The shortcuts for long samples, each against the path that it replaces."""

import numpy as np
import pytest
from montecarlo import share_error
from scipy import stats

from fidsurv import PossibilityParametricFitter
from fidsurv._methods.possibility import designs, likelihood, sampler
from fidsurv.exceptions import LimitError


def weibull_rows(n, end, seed=0):
    rng = np.random.default_rng(seed)
    lives, ends = rng.weibull(1.5, n), end * rng.uniform(0.2, 1, n)
    return np.minimum(lives, ends), lives <= ends


def fitted(rows, **options):
    return PossibilityParametricFitter(random_state=0, **options).fit(*rows)


def test_with_many_events_the_contour_is_chi_square_and_nothing_is_simulated(capsys):
    logs = np.random.default_rng(0).normal(size=400)
    fit = PossibilityParametricFitter(distribution="lognormal").fit(np.exp(logs))
    mu, sigma = logs.mean(), logs.std()
    deviance = 400 * np.log1p((0.1 / sigma) ** 2)
    wider = np.hypot(sigma, 0.1)
    assert fit.possibility(mu_=mu + 0.1, sigma_=wider) == pytest.approx(
        stats.chi2.sf(deviance, 2), abs=1 / fit.n_samples
    )
    for method, side, critical in [
        ("extension", "both", stats.chi2.isf(0.05, 2)),
        ("profile", "both", stats.chi2.isf(0.05, 1)),
        ("profile", "upper", stats.chi2.isf(0.1, 1)),
    ]:
        reach = fit.marginal_interval("mu_", method=method, side=side).upper - mu
        assert reach == pytest.approx(sigma * np.sqrt(np.expm1(critical / 400)), rel=3e-3)
    fit.print_summary()
    assert "none needed" in capsys.readouterr().out


@pytest.mark.parametrize("events", [49, 100, 150, 199])
def test_one_more_event_moves_a_limit_little(events):
    times = np.random.default_rng(0).weibull(1.5, events + 1)
    times[-1] = np.median(times)
    before, after = (fitted([times[:n]]).summary for n in (events, None))
    reaches = [
        x[["lower", "upper"]].sub(x.estimate, axis=0).div(x.se, axis=0) for x in (before, after)
    ]
    # Two quantiles of 2,000 roots differ with a deviation of 0.06 at most, and less in the fade.
    np.testing.assert_allclose(*reaches, atol=0.25)


@pytest.mark.parametrize("distribution", ["weibull", "lognormal", "loglogistic"])
@pytest.mark.parametrize("end", [0.05, 0.4, 2])
def test_the_interpolated_or_pooled_likelihood_gives_the_same_region(
    distribution, end, monkeypatch
):
    rows = weibull_rows(1500, end)
    monkeypatch.setattr(likelihood, "_LONG_SAMPLE", 0)
    quick = fitted(rows, distribution=distribution, n_samples=100)
    region = quick.region()
    shortcut = quick._model.likelihood._expand_quickly
    is_pooled = (distribution, end) in [("weibull", 0.05), ("loglogistic", 0.05)]
    assert len(shortcut.args[0].y) < 400 if is_pooled else shortcut.is_close
    monkeypatch.setattr(likelihood, "_LONG_SAMPLE", np.inf)
    exact = fitted(rows, distribution=distribution, n_samples=100).region()
    np.testing.assert_allclose(region.iloc[:, :2], exact.iloc[:, :2], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("distribution", ["weibull", "exponential"])
@pytest.mark.parametrize("end", [0.03, 0.1])
def test_rare_failures_among_counted_survivors_agree_with_single_subjects(
    distribution, end, monkeypatch
):
    rows = weibull_rows(1200, end)
    counted = fitted(rows, distribution=distribution, n_samples=8000)
    assert isinstance(counted._model.contour().replicates._design, designs.RareFailures)
    edge = fitted(rows, distribution=distribution, n_samples=200).region(0.2)
    points = edge.iloc[:: max(len(edge) // 4, 1), :-1].to_dict("list")
    monkeypatch.setattr(designs, "_MANY_SURVIVORS", np.inf)
    singly = fitted(rows, distribution=distribution).possibility(**points)
    error = np.hypot(share_error(0.2, 2000), share_error(0.2, 8000))
    np.testing.assert_allclose(counted.possibility(**points), singly, atol=error)


@pytest.mark.parametrize("n", [80, 260])
def test_the_faded_region_ends_where_the_full_simulation_gives_alpha(n, monkeypatch):
    rows = weibull_rows(n, 2)
    points = fitted(rows).region().iloc[20::80, :2].to_dict("list")
    monkeypatch.setattr(sampler, "_FADE", (1e9, 2e9))
    np.testing.assert_allclose(
        fitted(rows, n_samples=4000).possibility(**points), 0.05, atol=share_error(0.05, 1333)
    )


def test_a_last_failure_makes_no_jump_where_counting_would_start():
    def possibility(survivors):
        rows = [300, 800, 1200, 1000], [1, 1, 1, 0]
        fit = PossibilityParametricFitter(random_state=0).fit(*rows, weights=[1, 1, 1, survivors])
        return fit.possibility(lambda_=14_000, rho_=2.4)

    before = possibility(designs._MANY_SURVIVORS)
    after = possibility(designs._MANY_SURVIVORS + 1)
    assert after == pytest.approx(before, abs=share_error(before, 1000))


@pytest.mark.parametrize("survivors", [300, designs._MANY_SURVIVORS])
def test_one_more_survivor_leaves_the_shape_of_one_late_failure_unbounded(survivors):
    for extra in ([], [1]):
        times = np.r_[990, np.linspace(1, 1000, survivors), extra]
        fit = fitted([times, np.arange(len(times)) == 0], n_samples=400)
        assert fit.marginal_interval("rho_").upper == np.inf


def test_only_subjects_that_are_simulated_singly_have_a_limit():
    rows, fitter = ([1, 2, 3, 4], [0, 1, 1, 1]), PossibilityParametricFitter()
    assert fitter.fit_left_censoring(*rows, weights=[3e6] * 4).summary.notna().all(axis=None)
    with pytest.raises(LimitError, match=r"total weight.*above the limit"):
        fitter.fit_left_censoring(*rows, weights=[3e6, 1, 1, 1])
