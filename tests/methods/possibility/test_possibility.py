"""PossibilityParametricFitter against R's survreg, closed forms and a plain scipy version."""

import math

import lifelines
import naive
import numpy as np
import pytest
from montecarlo import FALSE_ALARM, share_error
from scipy import optimize, stats

from fidsurv import PossibilityParametricFitter
from fidsurv.exceptions import NoEstimateError, StatisticalWarning
from fidsurv.simulation import SCENARIOS

TIMES = np.array([0.4, 0.7, 0.9, 1.1, 1.3, 1.6, 1.6, 2.0, 2.4, 3.1, 3.3, 4.0])
EVENTS = np.array([0, 1, 1, 0, 1, 1, 0, 1, 1, 0, 1, 1], bool)
PEERS = {
    "exponential": lifelines.ExponentialFitter,
    "weibull": lifelines.WeibullFitter,
    "lognormal": lifelines.LogNormalFitter,
    "loglogistic": lifelines.LogLogisticFitter,
}
METHODS = {"right": "fit", "left": "fit_left_censoring"}
each_model = pytest.mark.parametrize(
    ("distribution", "side"), [(name, side) for name in PEERS for side in METHODS]
)


def fit_model(distribution="weibull", side="right", data=(TIMES, EVENTS), n_samples=4000):
    fitter = PossibilityParametricFitter(
        distribution=distribution, n_samples=n_samples, random_state=0, progress=False
    )
    return getattr(fitter, METHODS[side])(*data)


def parameters(fit, mu, sigma):
    values = (mu, sigma) if "mu_" in fit.params_ else (np.exp(mu), 1 / sigma)
    return dict(zip(fit.params_.index, values, strict=False))


def location_and_scale(fit):
    first, second, *_ = *fit.params_, 1
    return (first, second) if "mu_" in fit.params_ else (np.log(first), 1 / second)


def assert_same_share(ours, theirs, *sizes):
    middle = np.clip((np.asarray(ours) + theirs) / 2, 0.01, 0.99)
    assert (np.abs(ours - theirs) <= share_error(middle, 1 / sum(1 / n for n in sizes))).all()


def test_estimates_match_survreg(shared):
    for row in shared("reference/survreg").itertuples():
        data = shared(f"data/{row.data}").to_numpy().T
        fit = fit_model(row.distribution, "left" if row.data == "atrazine" else "right", data)
        assert location_and_scale(fit) == pytest.approx((row.mu, row.sigma), abs=1e-6)
        assert fit.log_likelihood_ == pytest.approx(row.loglik, abs=1e-6)
        errors = np.sqrt(np.diag(fit.variance_matrix_)) / fit.params_.to_numpy()
        errors[0] *= fit.mu_ if row.distribution == "lognormal" else 1
        assert errors == pytest.approx([row.se_mu, row.se_log_sigma][: len(errors)], abs=1e-6)


@each_model
def test_estimates_and_wald_intervals_match_lifelines(distribution, side):
    fit = fit_model(distribution, side, n_samples=100)
    peer = getattr(PEERS[distribution](), METHODS[side])(TIMES, EVENTS)
    assert list(fit.params_.index) == list(peer.params_.index)
    assert fit.log_likelihood_ >= peer.log_likelihood_ - 1e-9
    np.testing.assert_allclose(
        fit.summary[["estimate", "wald_lower", "wald_upper"]],
        peer.summary[["coef", "coef lower 95%", "coef upper 95%"]],
        atol=2e-3,
    )
    np.testing.assert_allclose(fit.predict(TIMES), peer.predict(np.unique(TIMES))[TIMES], atol=1e-3)
    assert fit.median_survival_time_ == pytest.approx(peer.median_survival_time_, rel=1e-3)


def exact_exponential_contour(n, ratio):
    """With g = estimate / lambda_, which is gamma, the relative likelihood is (g e^(1 - g))^n."""
    loss = ratio - 1 - np.log(ratio)
    low, high = (optimize.brentq(lambda g: g - 1 - np.log(g) - loss, 1, end) for end in (1e-9, 99))
    return stats.gamma.cdf(n * low, n) + stats.gamma.sf(n * high, n)


def test_uncensored_exponential_matches_the_gamma_form():
    fit = fit_model("exponential", data=(TIMES[:5],), n_samples=50_000)
    values = fit.lambda_ * np.array([0.3, 0.5, 0.8, 1.3, 2, 4])
    exact = np.array([exact_exponential_contour(5, fit.lambda_ / value) for value in values])
    assert_same_share(fit.possibility(lambda_=values), exact, 50_000)
    assert_same_share(fit.marginal("mean", values).to_numpy(), exact, 50_000)
    for limit in fit.summary.loc["lambda_", ["lower", "upper"]]:
        assert_same_share(exact_exponential_contour(5, fit.lambda_ / limit), 0.05, 50_000)


def test_uncensored_lognormal_profiles_are_exact():
    fit, y = fit_model("lognormal", data=(TIMES[:6],), n_samples=20_000), np.log(TIMES[:6])
    mu = fit.marginal_interval("mu_", method="profile")
    for limit in (mu.lower, mu.upper):
        assert_same_share(stats.ttest_1samp(y, limit).pvalue, 0.05, 20_000)
    sigma = fit.marginal_interval("sigma_", method="profile")
    low, high = stats.chi2.cdf(6 * y.var() / np.array([sigma.upper, sigma.lower]) ** 2, 5)
    assert_same_share(low + 1 - high, 0.05, 20_000)
    limits = fit.confidence_interval_at_times(np.exp(mu.upper), method="profile")
    assert limits.upper.item() == pytest.approx(0.5, abs=0.01)


@each_model
@pytest.mark.slow
def test_contour_matches_a_plain_version(distribution, side):
    fit = fit_model(distribution, side)
    mu, sigma = location_and_scale(fit)
    mu, sigma = mu + 0.3 * sigma, sigma * (1 if distribution == "exponential" else 1.25)
    rng = np.random.default_rng(1)
    plain = naive.possibility(rng, distribution, side, TIMES, EVENTS, mu, sigma, 800)
    assert_same_share(fit.possibility(**parameters(fit, mu, sigma)), plain, 800, 4000)


@pytest.mark.slow
def test_profile_of_the_mean_matches_a_plain_version():
    fit = fit_model("lognormal", "left")
    value = 1.4 * fit.marginal_interval("mean").estimate

    def mu_of(sigma):
        return np.log(value) - sigma**2 / 2

    def loss(sigma):
        y = np.log(TIMES)
        return -naive.log_likelihood("lognormal", "left", y, EVENTS, mu_of(sigma), np.log(sigma))

    sigma, rng = optimize.minimize_scalar(loss, bounds=(0.1, 5)).x, np.random.default_rng(2)
    plain = naive.possibility(
        rng, "lognormal", "left", TIMES, EVENTS, mu_of(sigma), sigma, 800, mu_of
    )
    assert_same_share(fit.marginal("mean", value, "profile").item(), plain, 800, 4000)


def test_ovarian_cross_checks(shared):
    fit = fit_model(data=shared("data/ovarian").to_numpy().T, n_samples=20_000)
    contour = fit.possibility(lambda_=[800, 2500, 1200], rho_=[1.5, 0.8, 1.9])
    assert_same_share(contour, np.array([0.114, 0.219, 0.036]), 20_000, 2000)


@pytest.mark.slow
def test_contour_at_the_truth_is_uniform():
    scenario = SCENARIOS["parametric-exponential"]
    values = [
        PossibilityParametricFitter(
            distribution="exponential", n_samples=500, random_state=k, n_jobs=1
        )
        .fit(**scenario.sample(50, 10_000 + k))
        .possibility(lambda_=1)
        for k in range(1000)
    ]
    assert stats.kstest(values, "uniform").pvalue > FALSE_ALARM


@each_model
def test_the_region_ends_where_the_contour_is_alpha(distribution, side):
    fit = fit_model(distribution, side)
    for alpha in (0.05, 0.3):
        edge = fit.region(alpha).query("bounded").drop(columns="bounded")
        assert_same_share(fit.possibility(**edge.iloc[:: 1 + len(edge) // 13]), alpha, 4000)


def test_suprema_match_a_search_on_a_grid():
    fit = fit_model()
    scales = np.geomspace(1, 8, 150)
    best = fit.possibility(lambda_=scales, rho_=3.2).max()
    assert_same_share(fit.marginal("rho_", 3.2).item(), best, 4000)
    assert_same_share(fit.possibility_of(lambda lambda_, rho_: rho_ >= 3.2), best, 4000)
    assert fit.necessity_of(lambda lambda_, rho_: rho_ < 3.2) == pytest.approx(
        1 - fit.possibility_of(lambda lambda_, rho_: rho_ >= 3.2)
    )
    assert fit.possibility_of(lambda lambda_, rho_: rho_ < 3.2) == 1
    assert fit.necessity_of(lambda lambda_, rho_: rho_ > 0) == 1


@pytest.mark.parametrize("method", ["extension", "profile"])
def test_marginal_intervals_agree_with_their_contours(method):
    fit = fit_model()
    named = fit.marginal_interval("mean", method=method)
    given = fit.marginal_interval(
        lambda lambda_, rho_: lambda_ * math.gamma(1 + 1 / rho_), method=method
    )
    assert vars(given) == pytest.approx(vars(named), rel=1e-4)
    heights = fit.marginal("mean", [named.lower, named.estimate, named.upper], method)
    assert heights.tolist() == pytest.approx([0.05, 1, 0.05], abs=0.002)
    wide = fit.marginal_interval("mean")
    assert wide.lower <= named.lower < named.upper <= wide.upper


def test_the_survival_band_is_the_range_over_the_region():
    fit = fit_model()
    survival = fit.marginal_interval(lambda lambda_, rho_: np.exp(-((2 / lambda_) ** rho_)))
    limits = fit.confidence_interval_.loc[2].tolist()
    assert limits == pytest.approx([survival.lower, survival.upper])


def test_an_unbounded_region_is_reported_as_unbounded():
    fit = fit_model(data=([1, 2, 3, 4, 5], [0, 0, 1, 0, 1]))
    assert fit.possibility(lambda_=1e12, rho_=fit.rho_) > 0.05
    assert fit.summary.upper.tolist() == [np.inf, np.inf]
    assert not fit.region().bounded.all()
    assert fit.region(0.95).bounded.all()
    assert fit.confidence_interval_at_times(1e6).upper.item() == 1
    assert "unbounded" in fit.plot_contour().get_legend().get_texts()[-1].get_text()


def test_with_one_failure_the_region_is_all_points_above_alpha():
    fit = fit_model("exponential", data=([300] + [500] * 9, [1] + [0] * 9), n_samples=20_000)

    def exact(mean):  # two failures or more, or one before 300
        none, early = np.exp(-500 / mean), -np.expm1(-300 / mean)
        return 1 - none**10 - 10 * none**9 * (1 - none - early)

    upper = fit.marginal_interval("mean").upper
    assert_same_share(exact(upper), 0.05, 20_000)
    values = np.array([15_000, 27_600, 45_000, 90_000])
    assert_same_share(fit.marginal("mean", values).to_numpy(), exact(values), 20_000)
    assert_same_share(fit.possibility_of(lambda lambda_: lambda_ > 45_000), exact(45_000), 20_000)


@pytest.mark.parametrize("distribution", ["exponential", "weibull"])
@pytest.mark.parametrize("failures", [[480], [100, 450], [30, 200, 490]])
def test_no_point_outside_the_region_is_possible(distribution, failures):
    data = failures + [500] * 12, [1] * len(failures) + [0] * 12
    fit = fit_model(distribution, data=data, n_samples=2000)
    for alpha in (0.05, 0.2):
        with fit._model.simulating() as contour:
            edge = contour.edge(alpha)[:: 1 if distribution == "exponential" else 60]
            rays = contour.rays[:, :: 1 if distribution == "exponential" else 60][:, edge < np.inf]
            beyond = contour.on_rays(edge[edge < np.inf] * np.c_[[1.05, 1.15, 1.3, 1.6]], rays)
            heights = contour.at(*(x.ravel() for x in beyond))
        assert heights.max() < alpha + share_error(alpha, 2000) / 2


def test_far_hypotheses_get_a_small_possibility():
    fit = fit_model()
    # At these points a quarter of the replicates have an unbounded likelihood.
    assert fit.possibility(lambda_=[1e9, 3.2, 1e-200], rho_=[2, 1e4, 1e-3]).max() < 0.02
    assert fit.possibility_of(lambda lambda_, rho_: lambda_ > 1e9) < 0.02
    assert fit.possibility_of(lambda lambda_, rho_: rho_ > 1000) < 0.02
    with pytest.warns(StatisticalWarning, match="For an equality, use marginal"):
        fit.possibility_of(lambda lambda_, rho_: rho_ == 1)


def test_data_without_an_estimate():
    with pytest.raises(NoEstimateError, match="no events"):
        fit_model("weibull", data=([1, 2], [0, 0]))
    for side, times in [("right", [1, 2, 2]), ("left", [3, 2, 2])]:
        with pytest.raises(NoEstimateError, match="single distinct event time"):
            fit_model("weibull", side, (times, [0, 1, 1]))
    assert fit_model("exponential", data=([2, 2],)).lambda_ == pytest.approx(2)


def test_bad_questions():
    fit = fit_model(n_samples=100)
    with pytest.raises(TypeError, match="lambda_, rho_"):
        fit.possibility(mu_=1, sigma_=1)
    with pytest.raises(ValueError, match="rho_ must be finite and positive"):
        fit.possibility(lambda_=1, rho_=-1)
    with pytest.raises(ValueError, match="quantity must be"):
        fit.marginal("mode")
    with pytest.raises(TypeError, match="true or false"):
        fit.possibility_of(lambda lambda_, rho_: rho_ - 1)
    with pytest.raises(ValueError, match="monotone"):
        fit.marginal_interval(lambda lambda_, rho_: np.sin(lambda_), method="profile")


def test_regions_are_computed_on_first_use_and_kept(monkeypatch):
    from fidsurv._methods.possibility.sampler import SampleReplicates

    calls, root_deviances = [], SampleReplicates.root_deviances
    monkeypatch.setattr(
        SampleReplicates, "root_deviances", lambda *a: calls.append(1) or root_deviances(*a)
    )
    fit = fit_model(n_samples=200)
    fit.predict(1), fit.params_
    assert not calls
    fit.summary  # noqa: B018
    made = len(calls)
    fit.summary, fit.confidence_interval_, fit.marginal_interval("mean"), fit.plot_contour()
    assert len(calls) == made > 0


@pytest.mark.parametrize("width", [1e-9, 1e-5, 1e-2, 1])
def test_narrow_intervals_are_as_good_as_exact_times(width):
    times = np.arange(100.0, 3001, 100)
    exact = PossibilityParametricFitter().fit(times + width / 2)
    narrow = PossibilityParametricFitter().fit_interval_censoring(times, times + width)
    np.testing.assert_allclose(narrow.variance_matrix_, exact.variance_matrix_, rtol=1e-4)
    gap = narrow.log_likelihood_ - exact.log_likelihood_
    assert gap == pytest.approx(30 * np.log(width), abs=0.02)
