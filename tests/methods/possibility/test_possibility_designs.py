"""The possibility fitter on read-outs, late entries, known shapes and tests without failures."""

import pickle

import lifelines
import numpy as np
import pytest
from cases import PARAMETRIC, across
from matplotlib.figure import Figure
from montecarlo import share_error
from scipy import integrate, special, stats
from sklearn.model_selection import GridSearchCV

from fidsurv import PossibilityParametricFitter
from fidsurv._methods.possibility import designs
from fidsurv._methods.possibility.kernels import _binomial_at
from fidsurv.exceptions import NoEstimateError
from fidsurv.simulation import SCENARIOS, Scenario

TRUTH = stats.weibull_min(1.5, scale=2)
PEERS = [lifelines.WeibullFitter, lifelines.LogNormalFitter, lifelines.LogLogisticFitter]


def fitter(distribution="weibull", n_samples=4000, **params):
    params = {"n_samples": n_samples, "random_state": 0, "progress": False} | params
    return PossibilityParametricFitter(distribution=distribution, **params)


def test_estimates_match_survreg(shared):
    for row in shared("reference/survreg_interval").itertuples():
        data, fit = shared(f"data/{row.data}"), fitter(row.distribution)
        if row.data == "turbine":
            fit.fit_current_status(data.hours, data.cracked, trials=data.inspected)
        else:
            fit.fit_interval_censoring(data.lower, data.upper, weights=data.get("parts"))
        mu, sigma = np.ravel(fit._model.likelihood.estimate)
        assert (mu, sigma, fit.log_likelihood_) == pytest.approx(
            (row.mu, row.sigma, row.loglik), abs=1e-6
        )
        assert fit._model.likelihood.axes[0, 1] * sigma == pytest.approx(row.se_log_sigma, abs=1e-6)


@pytest.mark.parametrize("peer", PEERS)
@pytest.mark.parametrize("method", ["fit", "fit_interval_censoring"])
def test_delayed_entry_and_the_tables_match_lifelines(peer, method):
    rows = Scenario.right_censored(TRUTH, stats.uniform(1, 3), entry=stats.uniform(0, 1.5)).sample(
        60, 0
    )
    data = rows.durations, rows.event_observed
    if method != "fit":
        lower = np.maximum(np.floor(2 * rows.durations) / 2, rows.entry)
        data = lower, np.where(rows.event_observed, np.ceil(2 * rows.durations) / 2, np.inf)
    ours, theirs = fitter(peer.__name__[:-6].lower(), 200), peer()
    with np.errstate(all="ignore"):
        for fit in (ours, theirs):
            getattr(fit, method)(*data, entry=rows.entry, timeline=[0.5, 1, 3])
    assert 0 <= ours.log_likelihood_ - theirs.log_likelihood_ + 1e-9 < 1e-6
    assert pytest.approx((theirs.AIC_, theirs.BIC_)) == (ours.AIC_, ours.BIC_)
    np.testing.assert_allclose(ours.variance_matrix_, theirs.variance_matrix_, rtol=5e-3)
    for name in ("hazard", "cumulative_hazard", "density"):
        table, limits = getattr(ours, f"{name}_"), getattr(ours, f"confidence_interval_{name}_")
        np.testing.assert_allclose(table, getattr(theirs, f"{name}_"), rtol=2e-3)
        assert getattr(ours, f"{name}_at_times")(3).item() == table.iloc[-1, 0]
        assert table.iloc[:, 0].between(limits.iloc[:, 0], limits.iloc[:, 1], "neither").all()


def test_turnbulls_estimate_allows_for_delayed_entry():
    rows = SCENARIOS["right-late-entry"].sample(40, 0)
    upper = np.where(rows.event_observed, rows.durations, np.inf)
    as_bounds = fitter().fit_interval_censoring(rows.durations, upper, entry=rows.entry).npmle_
    np.testing.assert_allclose(
        as_bounds,
        fitter().fit(**rows).npmle_.loc[rows.entry.min() :].reindex(as_bounds.index, fill_value=1),
        atol=1e-5,
    )


@pytest.mark.parametrize(
    ("n", "p"), [(1, 0.3), (40, 0.2), (40, 0.9), (200, 0.2), (10**8, 1e-7), (10**8, 0.4)]
)
def test_binomial_quantiles(n, p):
    levels = (np.arange(2000) + 0.5) / 2000
    found = np.array([_binomial_at(float(n), p, u, special.ndtri(u)) for u in levels])
    assert (stats.binom.cdf(found, n, p) > levels - 1e-3).all()
    assert (stats.binom.cdf(found - 1, n, p) < levels + 1e-3).all()


@pytest.mark.parametrize("entry", [0, 0.3])
def test_counted_cohorts_agree_with_single_subjects(entry):
    rng = np.random.default_rng(0)
    times = TRUTH.isf(rng.random(40) * TRUTH.sf(entry))
    lower = np.minimum(np.floor(times), 3)
    rows = lower, np.where(times < 3, lower + 1, np.inf)
    fit = fitter().fit_interval_censoring(*rows, entry=np.full(40, entry))
    model = fit._model
    assert isinstance(designs.counted_design(model.likelihood, model.data), designs.EntryGroups)
    point = {"lambda_": fit.lambda_ * 1.12, "rho_": fit.rho_ * 0.9}
    counted = fit.possibility(**point)
    assert 0.1 < counted < 0.8
    model.contour().replicates._design = designs.Subjects(model.likelihood, model.data, [])
    model.contour().replicates._design._phase[:], model.contour().replicates._design._gap[:] = 0, 1
    assert fit.possibility(**point) == pytest.approx(counted, abs=share_error(counted, 2000))


def test_the_contour_of_one_inspection_is_a_binomial_test():
    fit = fitter(fixed={"rho_": 2}, n_samples=20_000).fit_current_status([1], [3], trials=20)
    counts = np.arange(21)
    for p in (0.05, 0.3):
        losses = stats.binom.logpmf(counts, 20, counts / 20) - stats.binom.logpmf(counts, 20, p)
        exact = stats.binom.pmf(counts, 20, p)[losses >= losses[3]].sum()
        found = fit.possibility(lambda_=(-np.log1p(-p)) ** -0.5)
        assert found == pytest.approx(exact, abs=share_error(exact, 20_000))
    failed = 1 - fit.confidence_interval_at_times(1, side="lower").lower.item()
    assert stats.binom.cdf(3, 20, failed) == pytest.approx(0.05, abs=share_error(0.05, 20_000))


def test_one_sided_limits_are_the_exact_ones_for_normal_data():
    y = np.random.default_rng(1).normal(1, 0.8, 8)
    fit = fitter("lognormal", 20_000).fit(np.exp(y))
    error = share_error(0.05, 20_000)
    limit = np.log(fit.quantile_interval(0.9, side="lower").lower)
    pivot = (y.mean() - limit) / stats.sem(y)  # the tolerance limit of the noncentral t
    assert stats.nct.sf(pivot, 7, special.ndtri(0.9) * np.sqrt(8)) == pytest.approx(
        0.05, abs=2 * error
    )
    pivot = (y.mean() - np.log(fit.quantile_interval(0.9, side="upper").upper)) / stats.sem(y)
    assert stats.nct.cdf(pivot, 7, special.ndtri(0.9) * np.sqrt(8)) == pytest.approx(
        0.05, abs=2 * error
    )
    sigma = fit.marginal_interval("sigma_", side="upper")
    assert stats.chi2.cdf(8 * y.var() / sigma.upper**2, 7) == pytest.approx(0.05, abs=error)
    assert sigma.lower == 0
    assert fit.quantile_interval(0.9).lower < np.exp(limit)


@pytest.mark.slow
def test_the_upper_limit_of_a_mean_with_non_detects_covers():
    scenario, covered = SCENARIOS["parametric-lognormal-left"], []
    for seed in range(120):
        fit = fitter("lognormal", 200, random_state=seed, n_jobs=1)
        mean = fit.fit_left_censoring(**scenario.sample(20, 1000 + seed)).marginal_interval(
            "mean", side="upper"
        )
        covered.append(mean.estimate < mean.upper < np.inf and mean.upper >= 1)
    assert np.mean(covered) >= 0.95 - 2 * np.sqrt(0.95 * 0.05 / 120)


@pytest.mark.parametrize(
    ("params", "shape"), [({"distribution": "exponential"}, 1), ({"fixed": {"rho_": 2}}, 2)]
)
def test_a_test_without_failures_gives_the_classical_bound(params, shape, capsys):
    times = np.array([300, 500, 500, 900.0])
    fit = pickle.loads(pickle.dumps(fitter(**params).fit(times, [0] * 4)))
    bound = ((times**shape).sum() / -np.log(0.05)) ** (1 / shape)
    scale = fit.marginal_interval("lambda_", side="lower")
    assert (scale.estimate, scale.lower, scale.upper) == pytest.approx((np.inf, bound, np.inf))
    assert fit.quantile_interval(0.9, side="lower").lower == pytest.approx(
        bound * (-np.log(0.9)) ** (1 / shape)
    )
    assert fit.confidence_interval_at_times(bound).iloc[0].tolist() == pytest.approx(
        [np.exp(-1), 1]
    )
    assert fit.possibility(lambda_=bound) == pytest.approx(0.05)
    assert fit.marginal("lambda_", bound).item() == pytest.approx(0.05, rel=1e-3)
    assert fit.possibility_of(lambda lambda_: lambda_ < bound) == pytest.approx(0.05, rel=0.05)
    assert (
        fit.predict(1e4),
        fit.summary.lower.item(),
        fit.restricted_mean(100).upper,
    ) == pytest.approx((1, bound, 100))
    fit.print_summary()
    assert f"{bound:.3f}" in capsys.readouterr().out
    assert (fit.plot(Figure().gca()).lines[0].get_ydata() == 1).all()
    assert fit.plot_probability(Figure().gca()).lines[-1].get_xdata().size == 0  # no failure
    values, heights = fit.plot_contour(Figure().gca()).lines[0].get_data()
    assert np.interp(bound, values, heights) == pytest.approx(0.05, rel=0.05)
    assert fit.hazard_at_times(100).item() == 0
    with pytest.raises(NoEstimateError, match=r"no events.*fixed=\{'rho_'"):
        fitter().fit(times, [0] * 4)


def test_a_known_shape_is_an_exponential_model_of_a_power():
    rows = SCENARIOS["parametric-weibull"].sample(15, 0)
    known = fitter(fixed={"rho_": 2}).fit(**rows)
    plain = fitter("exponential").fit(rows.durations**2, rows.event_observed)
    limits = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(known.summary[limits] ** 2, plain.summary[limits], rtol=1e-4)
    assert (known.rho_, known.AIC_) == (2, 2 - 2 * known.log_likelihood_)
    for fixed in ({"lambda_": 1}, {"rho_": -1}):
        with pytest.raises(ValueError, match="fixed"):
            fitter(fixed=fixed).fit(**rows)


def test_data_that_cannot_identify_two_parameters():
    with pytest.raises(NoEstimateError, match=r"one inspection time.*cannot identify two"):
        fitter().fit_current_status([5], [3], trials=10)
    with pytest.raises(NoEstimateError, match="cannot identify"):
        fitter().fit_current_status([5, 9], [6, 3], trials=10)
    with pytest.raises(NoEstimateError, match="nobody known to have survived"):
        fitter().fit_current_status([5, 9], [1, 1])


@pytest.mark.parametrize("distribution", ["weibull", "lognormal", "loglogistic"])
@pytest.mark.parametrize("given", [0, 3])
def test_the_restricted_mean_is_the_area(distribution, given):
    fit = PARAMETRIC[2].fit(params={"distribution": distribution}).given_survival_to(given)
    for horizon in (4, 60):
        area = integrate.quad(fit.predict, 0, horizon, points=[3])[0]
        both, lower = fit.restricted_mean(horizon), fit.restricted_mean(horizon, side="lower")
        assert both.lower < lower.lower < both.estimate == pytest.approx(area, rel=1e-6)
        assert lower.upper == horizon


def test_a_search_over_families_finds_the_true_one():
    rows = Scenario.interval_censored(TRUTH, np.arange(1, 30) / 4).sample(900, 0)
    grid = {"distribution": ["exponential", "lognormal", "weibull"]}
    search = GridSearchCV(fitter(), grid, cv=3).fit(rows.to_numpy())
    assert search.best_params_ == {"distribution": "weibull"}
    assert 900 * search.score(rows.to_numpy()) == pytest.approx(
        search.best_estimator_.log_likelihood_
    )


def test_tied_rows_cost_by_the_distinct_rows():
    fit = fitter(n_samples=2000).fit_current_status([1, 2, 3], [1e7, 3e7, 6e7], trials=1e8)
    wald = 2.4477 * fit.summary.se  # the joint region of two normal estimates
    np.testing.assert_allclose(fit.summary.upper - fit.summary.estimate, wald, rtol=0.07)


@across(PARAMETRIC)
def test_the_fit_is_straight_on_its_own_paper(case):
    ax = case.fit().plot_probability()
    x, y = ax.transScale.transform(ax.lines[0].get_xydata()).T
    assert np.corrcoef(x, y)[0, 1] == pytest.approx(1)
    assert len(ax.lines[1].get_xdata()) >= 3
    assert len(ax.collections) == 1
