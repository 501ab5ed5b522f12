"""The interval sampler has the law of the definition."""

import naive
import numpy as np
import pytest
from montecarlo import assert_clopper_pearson, assert_is_quantile, law_distance, with_contrasts
from scipy import stats

from fidsurv import IntervalFiducialFitter
from fidsurv._core.curves import knots
from fidsurv._methods.interval import sampler as interval
from fidsurv._methods.interval.kernels import _binomial

INF = np.inf
SMALL = {
    "touching ends": [(0, 2), (2, 4), (1, 3), (4, INF), (0, 1)],
    "tied exact times": [(1, 1), (1, 1), (1, INF), (0, 1), (2, 2), (1, 2)],
    "repeated intervals": [(0, 2)] * 3 + [(1, 3)] * 3 + [(2, INF)] * 2,
    "current status": [(0, 1), (1, INF), (0, 2), (2, INF), (0, 3), (3, INF)],
    "events at 0": [(0, 0), (0, 0), (0, 1), (0, INF), (2, 2)],
    "negative axis": [(-INF, -1), (-1, -1), (-2, 1), (0, 0), (0, INF)],
}
TIMES = np.arange(0, 5, 0.5)


def fit_rows(lower, upper, **options):
    fitter = IntervalFiducialFitter(n_samples=20_000, min_ess=10_000, random_state=1, **options)
    return fitter.fit(lower, upper)


def distance_from(fit, u, lower, upper, times, size=None):
    ours = with_contrasts(fit.draws(times, "lower"), fit.draws(times, "upper"))
    theirs = with_contrasts(*naive.survival_bounds(u, lower, upper, times))
    return law_distance(ours, theirs, fit.diagnostics_.ess, size)


def distance_from_definition(rows):
    lower, upper = np.array(rows, dtype=float).T
    u = naive.rejection_sample(np.random.default_rng(2), naive.precedes(lower, upper), 20_000)
    times = TIMES - 2.5 * (lower.min() < 0)
    return distance_from(fit_rows(lower, upper), u, lower, upper, times)


@pytest.mark.parametrize("name", SMALL)
def test_draws_match_rejection_sampling(name):
    assert distance_from_definition(SMALL[name]) < 1


@pytest.mark.parametrize("name", SMALL)
def test_sliding_the_bound_matches_rejection_sampling(name, monkeypatch):
    monkeypatch.setattr(interval, "_SLIDE_FACTOR", 0)
    assert distance_from_definition(SMALL[name]) < 1


def test_sliding_keeps_the_joint_law_on_the_rubella_data(shared, monkeypatch):
    data, found = shared("data/rubella"), []
    for seed, factor in enumerate([10**9, 0]):
        monkeypatch.setattr(interval, "_SLIDE_FACTOR", factor)
        fitter = IntervalFiducialFitter(n_samples=10_000, min_ess=5000, random_state=seed)
        fit = fitter.fit_current_status(data.age, data.immune)
        found.append(
            with_contrasts(*(fit.draws([2, 5, 10, 20, 40], k) for k in ("lower", "upper")))
        )
    assert law_distance(*found, 5000, 5000) < 1


def only_stretches_and_sweeps(monkeypatch, stretches):
    def tied_rows(intervals, entries, found=interval.tied_rows):
        return found(intervals, entries)._replace(slides=False, stretches=stretches)

    monkeypatch.setattr(interval, "_SLIDE_FACTOR", 0)
    monkeypatch.setattr(interval, "tied_rows", tied_rows)


@pytest.mark.parametrize("name", SMALL)
def test_stretching_the_bound_matches_rejection_sampling(name, monkeypatch):
    only_stretches_and_sweeps(monkeypatch, True)
    assert distance_from_definition(SMALL[name]) < 1


@pytest.mark.parametrize("decimals", [1, 9], ids=["tied", "untied"])
def test_stretching_keeps_the_law_of_the_plain_sampler(decimals, monkeypatch):
    rng, found = np.random.default_rng(10), []
    times, first = rng.exponential(size=300), rng.uniform(0.1, 2, 300).round(decimals)
    second = first + rng.uniform(0.1, 1, 300).round(decimals)
    lower = np.select([times > second, times > first], [second, first], 0)
    upper = np.select([times > second, times > first], [INF, second], first)
    for seed, stretches in enumerate([False, True]):
        only_stretches_and_sweeps(monkeypatch, stretches)
        fitter = IntervalFiducialFitter(n_samples=20_000, min_ess=10_000, random_state=seed)
        fitter.fit(lower, upper)
        at = [0.2, 0.5, 1, 1.5, 2.5]
        found.append(with_contrasts(*(fitter.draws(at, k) for k in ("lower", "upper"))))
    assert law_distance(*found, 10_000, 10_000) < 1


def test_stretches_keep_a_large_untied_sample_mixing():
    rng = np.random.default_rng(11)
    ages = rng.uniform(0, 3, 10_000)
    fitter = IntervalFiducialFitter(n_samples=400, min_ess=100, random_state=0)
    assert (
        fitter.fit_current_status(ages, rng.exponential(size=10_000) < ages).diagnostics_.thin < 8
    )


def test_a_large_survey_converges_in_few_sweeps():
    ages = np.arange(1, 61)
    positive = np.random.default_rng(0).binomial(10_000, -np.expm1(-ages / 20))
    fit = IntervalFiducialFitter(random_state=0).fit_current_status(ages, positive, trials=10_000)
    assert fit.diagnostics_.thin <= 4


def test_grouped_rows_match_rejection_sampling(monkeypatch):
    monkeypatch.setattr(interval, "GROUP_FACTOR", 0)
    assert distance_from_definition(SMALL["repeated intervals"]) < 1


@pytest.mark.parametrize("name", ["touching ends", "repeated intervals", "current status"])
def test_a_sampler_that_ignores_touching_ends_is_caught(name, monkeypatch):
    right = interval.innermost_cells
    monkeypatch.setattr(
        interval, "innermost_cells", lambda rows: right(rows._replace(left=rows.left - 0.1))
    )
    assert distance_from_definition(SMALL[name]) > 1


@pytest.mark.slow
def test_draws_match_the_papers_algorithm():
    rng = np.random.default_rng(3)
    lower = rng.integers(0, 6, 25).astype(float)
    upper = lower + rng.choice([0, 1, 2, 3, INF], 25)
    # Every fifth sweep is nearly independent; a factor of 2 allows for the rest.
    u = naive.interval_gibbs(rng, lower, upper, 10_100)[100::5]
    assert distance_from(fit_rows(lower, upper), u, lower, upper, np.arange(9.0), 1000) < 1


@pytest.mark.parametrize(
    ("rows", "weights"),
    [
        (
            [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (2, INF), (3, INF)],
            [30, 200, 25, 150, 2, 90, 60],
        ),
        (
            [(0, t) for t in range(1, 7)] + [(t, INF) for t in range(1, 7)],
            [3, 9, 4, 12, 20, 25] * 2,
        ),
        ([(a, b) for a in range(6) for b in range(a + 1, 7)], [4, 9, 3] * 7),
    ],
)
def test_groups_have_the_law_of_single_rows(monkeypatch, rows, weights):
    lower, upper = np.array(rows).T
    fitter = IntervalFiducialFitter(n_samples=10_000, min_ess=5000, random_state=4)
    results = []
    for factor in (10**9, interval.GROUP_FACTOR, 1, 0):
        monkeypatch.setattr(interval, "GROUP_FACTOR", factor)
        monkeypatch.setattr(interval, "_SLIDE_FACTOR", factor)
        fitter.fit(lower, upper, weights=weights)
        results.append(with_contrasts(*(fitter.draws(range(6), k) for k in ("lower", "upper"))))
    assert max(law_distance(results[0], other, 5000, 5000) for other in results[1:]) < 1


@pytest.mark.parametrize(("n", "p"), [(5, 0.3), (40, 0.02), (1000, 0.5), (10**8, 0.999)])
def test_binomial_counts_have_the_binomial_law(n, p):
    rng = np.random.default_rng(5)
    counts = np.array([[_binomial(rng, n, p)] for _ in range(10_000)])
    assert law_distance(counts, stats.binom.rvs(n, p, size=(100_000, 1), random_state=rng)) < 1


@pytest.mark.parametrize("counts", [[3, 0, 5, 2], [300, 1000, 4000, 10**6]])
def test_common_visits_give_clopper_pearson(counts):
    fitter = IntervalFiducialFitter(ci_method="conservative", n_samples=40_000, random_state=6)
    fit = fitter.fit([0, 1, 2, 3], [1, 2, 3, INF], weights=counts)
    n = sum(counts)
    limits = fit.confidence_interval_at_times([1, 2, 3])
    assert_clopper_pearson(limits, n - np.cumsum(counts)[:3], n, fit.diagnostics_.ess)


def test_closed_intervals_that_touch_are_unordered():
    fit = fit_rows([0, 2], [2, 4], closed="both")
    u = np.random.default_rng(7).random((20_000, 2))
    assert law_distance(fit.draws([2, 4], "upper"), 1 - np.c_[u[:, 0], u.max(axis=1)], 10_000) < 1
    assert fit.npmle_.loc[2].item() == 0


def test_thinned_knots_only_widen_the_bounds(monkeypatch):
    rng = np.random.default_rng(8)
    lower = rng.exponential(size=1100)
    upper = lower + rng.exponential(size=1100) * (rng.random(1100) < 0.9)
    fitter = IntervalFiducialFitter(n_samples=200, thin=1, min_ess=0, n_burn=300, random_state=9)
    times = np.sort(np.r_[lower, upper, rng.uniform(0, 8, 200)])
    results = []
    for most in (knots.MAX_KNOT_TIMES, 10**9):
        monkeypatch.setattr(knots, "MAX_KNOT_TIMES", most)
        fitter.fit(lower, upper)
        results.append([fitter.draws(times, k) for k in ("lower", "interpolated", "upper")])
    (wide_low, curve, wide_high), (low, full_curve, high) = results
    assert (wide_low <= low).all()
    assert (wide_high >= high).all()
    assert (wide_low < low).any()
    assert ((wide_low <= curve) & (curve <= wide_high)).all()
    # Thinning moves the estimate by a small part of its standard error.
    shift = np.abs(np.median(curve, axis=0) - np.median(full_curve, axis=0))
    assert shift.max() < 0.1 * full_curve.std(axis=0).max()


# The cross-checks are themselves Monte Carlo results, from about 1,000 effective draws.
def pooled_size(fit):
    return 1 / (1 / fit.diagnostics_.ess + 1 / 1000)


def test_rubella_cross_checks(shared):
    data = shared("data/rubella")
    fitter = IntervalFiducialFitter(grid=np.linspace(0, 81, 101), n_samples=20_000, random_state=0)
    fit = fitter.fit_current_status(data.age, data.immune)
    draws = 1 - fit.draws(10)
    for value, level in [(0.464, 0.025), (0.627, 0.5), (0.793, 0.975)]:
        assert_is_quantile(value, draws, level, pooled_size(fit), slack=5e-4)
    limits = fit.confidence_interval_at_times(np.linspace(0, 80, 801), method="interpolated")
    # A 2.5% quantile of N near-normal draws has standard error 2.67 sd / sqrt(N), and sd is a
    # width over 3.92.
    error = np.sqrt(2) * 2.67 * (0.329 / 3.92) / np.sqrt(pooled_size(fit))
    assert (limits.upper - limits.lower).max() == pytest.approx(0.329, abs=3 * error)


@pytest.mark.parametrize(
    ("group", "low", "high"), [("heavy", 0.388, 0.614), ("light", 0.189, 0.374)]
)
def test_hemophilia_cross_checks(shared, group, low, high):
    data = shared("data/hemophilia").query("group == @group")
    fit = fit_rows(data.lower, data.upper)
    assert_is_quantile(low, 1 - fit.draws(12, "upper"), 0.025, pooled_size(fit), slack=5e-4)
    assert_is_quantile(high, 1 - fit.draws(12, "lower"), 0.975, pooled_size(fit), slack=5e-4)
