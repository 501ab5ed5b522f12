"""The deconvolvers against their definition, the paper's algorithm and the surgery data."""

import naive
import numpy as np
import pandas as pd
import pytest
from montecarlo import Z, law_distance, share_error, with_contrasts
from scipy import special, stats

from fidsurv import BinomialDeconvolver, PoissonDeconvolver
from fidsurv._core.runtime import chains
from fidsurv._methods.deconvolution import rate_grid
from fidsurv._methods.deconvolution import sampler as deconvolution
from fidsurv._methods.deconvolution.data import Units
from fidsurv._methods.deconvolution.kernels import tabulated
from fidsurv._methods.deconvolution.rate_tables import tabulate

CLASSES = {"binomial": BinomialDeconvolver, "poisson": PoissonDeconvolver}
GRIDS = {"binomial": np.array([0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.97]), "poisson": np.arange(7.0)}


def use_sampler(monkeypatch, name):
    monkeypatch.setattr(chains, "MAX_THIN", 30)  # so that a broken sampler fails soon
    if name == "units":
        monkeypatch.setattr(deconvolution, "_MOST_TYPES", 0)
    else:
        monkeypatch.setattr(deconvolution, "_MOST_TYPES", 10**9)
        monkeypatch.setattr(deconvolution, "_UNIT_NANOSECONDS", 1e12)


each_sampler = pytest.mark.parametrize("sampler", ["units", "atoms"])


def distance_from(family, x, size, reference, reference_size=None):
    grid = GRIDS[family]
    fitter = CLASSES[family](grid=grid, n_samples=20_000, min_ess=10_000, random_state=0)
    fit = fitter.fit(x, size)
    ours = with_contrasts(fit.draws(grid, "lower"), fit.draws(grid, "upper"))
    theirs = with_contrasts(*naive.rate_bounds(*reference, grid))
    return law_distance(ours, theirs, fit.diagnostics_.ess, reference_size)


@pytest.mark.parametrize(
    ("family", "x", "size"),
    [
        ("binomial", [0, 3, 5], [4, 7, 5]),
        ("binomial", [2, 2, 0, 1], [6, 6, 1, 1]),
        ("binomial", [0, 0, 0], [3, 3, 10]),
        ("binomial", [1, 1, 2, 2, 0], [2, 3, 2, 3, 3]),
        ("binomial", [190, 200, 210, 400], [500, 500, 500, 500]),
        ("poisson", [0, 2, 7], [1, 1, 1.5]),
        ("poisson", [3, 3, 0, 40], [1, 1, 0.2, 10]),
    ],
)
@each_sampler
@pytest.mark.slow
def test_draws_match_rejection_sampling(family, x, size, sampler, monkeypatch):
    use_sampler(monkeypatch, sampler)
    x, size, rng = np.array(x), np.array(size), np.random.default_rng(1)
    reference = naive.deconvolution_by_rejection(rng, family, x, size, 150_000)
    assert distance_from(family, x, size, reference) < 1


@pytest.mark.parametrize(
    "name", ["surgery", "all succeed often", "poisson", "distinct exposures", "many trials"]
)
@pytest.mark.slow
def test_both_samplers_have_one_joint_law(name, monkeypatch, request):
    rng, cls, rates = np.random.default_rng(0), BinomialDeconvolver, np.linspace(0.02, 0.98, 13)
    if name == "surgery":
        columns = request.getfixturevalue("shared")("data/surgery")[
            ["successes", "trials"]
        ].T.values
    elif name in ("poisson", "distinct exposures"):
        cls = PoissonDeconvolver
        exposure = rng.choice([2.5, 9], 200) if name == "poisson" else rng.uniform(2, 9, 600)
        columns = rng.poisson(exposure * rng.gamma(2, 0.25, len(exposure))), exposure
    else:
        trials = 6 if name == "all succeed often" else 400
        columns = (
            rng.binomial(trials, np.where(rng.random(150) < 0.4, 1, rng.beta(9, 20, 150))),
            trials,
        )
    found = []
    for seed, sampler in enumerate(["units", "atoms"]):
        use_sampler(monkeypatch, sampler)
        fit = cls(min_ess=700, random_state=seed).fit(*columns)
        found.append(
            (
                with_contrasts(fit.draws(rates, "lower"), fit.draws(rates, "upper")),
                fit.diagnostics_.ess,
            )
        )
    assert law_distance(found[0][0], found[1][0], found[0][1], found[1][1]) < 1


def test_many_units_of_few_types_get_the_atoms_and_a_seed_fixes_them(monkeypatch):
    monkeypatch.setattr(deconvolution, "make_model", None)
    weights = np.round(20_000 * stats.betabinom.pmf(range(9), 8, 2, 3))
    fits = [
        BinomialDeconvolver(n_samples=200, min_ess=0, random_state=0, n_jobs=k).fit(
            range(9), 8, weights=weights
        )
        for k in (1, 2)
    ]
    np.testing.assert_array_equal(*(fit.draws([0.2, 0.5], "upper") for fit in fits))
    assert fits[0].predict(0.4) == pytest.approx(stats.beta.cdf(0.4, 2, 3), abs=0.05)


def test_knots_from_a_subset_of_units_change_no_law(monkeypatch):
    monkeypatch.setattr(rate_grid, "_MOST_UNITS_POOLED", 2)
    x, size, rng = np.array([0, 3, 5, 9]), np.array([4, 7, 5, 90]), np.random.default_rng(1)
    reference = naive.deconvolution_by_rejection(rng, "binomial", x, size, 150_000)
    assert distance_from("binomial", x, size, reference) < 1


def test_a_sampler_that_ignores_overlaps_is_caught():
    x, size, rng = np.array([2, 3, 2, 3]), np.full(4, 5), np.random.default_rng(1)
    low, high = naive.rate_interval("binomial", x, size, rng.random((20_000, 4)))
    # These meet condition (2.3), but overlapping intervals should be more likely.
    w = np.take_along_axis(np.sort(rng.random((20_000, 4))), high.argsort().argsort(), 1)
    assert distance_from("binomial", x, size, (low, high, w)) > 1


@pytest.mark.parametrize("family", CLASSES)
@pytest.mark.slow
def test_draws_match_the_papers_algorithm(family):
    rng = np.random.default_rng(2)
    size = rng.integers(1, 15, 20) if family == "binomial" else rng.uniform(0.3, 2, 20)
    rates = rng.beta(0.7, 0.7, 20)
    x = rng.binomial(size, rates) if family == "binomial" else rng.poisson(5 * rates * size)
    # Every third sweep is nearly independent; a factor of 2 allows for the rest.
    states = naive.deconvolution_gibbs(rng, family, x, size, 4600)[:, 100::3]
    assert distance_from(family, x, size, states, 750) < 1


@pytest.mark.parametrize("family", CLASSES)
@pytest.mark.parametrize("m", [1, 2, 3, 10, 69, 1000, 10**4, 10**6, 10**9])
def test_quantile_tables_are_within_2e_5_in_probability(family, m):
    x = np.unique(np.clip([0, 1, 2, 5, 30, m // 100, m // 2, m - 2, m - 1, m], 0, m)).astype(float)
    table, rows, _ = tabulate(family, Units(x, np.full(len(x), float(m)), np.ones(len(x))), 1)
    scores = np.linspace(-7, 7, 281) * 0.9993
    ends = np.full((len(x), 2, len(scores)), [[-np.inf], [np.inf]])
    for (unit, end), row in np.ndenumerate(rows):
        if row >= 0:
            ends[unit, end] = value = np.array([tabulated(table, row, z) for z in scores])
            a, b = x[unit] + end, m + 1 - x[unit] - end
            if family == "poisson":
                level = special.gammainc(a, np.exp(value))
            elif a <= b:
                level = special.betainc(a, b, special.expit(value))
            else:
                level = special.betaincc(b, a, special.expit(-value))
            assert np.abs(level - special.ndtr(scores)).max() < 2e-5
    assert (ends[:, 0] < ends[:, 1]).all()


@pytest.mark.slow
def test_surgery_cross_checks(shared):
    data = shared("data/surgery")
    fitter = BinomialDeconvolver(n_samples=4000, min_ess=2000, random_state=0, progress=False)
    expected = [[0.387, 0.327, 0.447], [0.623, 0.575, 0.669], [0.813, 0.769, 0.850]]
    fit = fitter.set_params(ci_method="mixture").fit(data.successes, data.trials)
    np.testing.assert_allclose(fit.summary.loc[[0.05, 0.25, 0.5]], expected, atol=0.015)
    np.testing.assert_allclose(fit.summary.index, np.arange(1, 100) / 100)


def test_small_rates_are_resolved():
    rng = np.random.default_rng(3)
    x = rng.binomial(10**6, rng.choice([2e-4, 6e-4], 200))
    fit = BinomialDeconvolver(random_state=0).fit(x, 10**6)
    table = fit.summary.estimate
    assert table[0.0001] < 0.02
    assert table[0.0004] == pytest.approx((x < 400).mean(), abs=0.02)
    assert table[0.001] > 0.98
    assert fit.quantile_interval(0.25).estimate == pytest.approx(2e-4, rel=0.1)
    assert fit.plot().get_xscale() == "log"


def test_the_poisson_grid_follows_the_unit_of_exposure():
    x, exposure = [0, 3, 9, 40], np.array([1, 2, 2, 5])
    plain, scaled = (PoissonDeconvolver(random_state=0).fit(x, exposure * k) for k in (1, 1000))
    np.testing.assert_allclose(scaled.summary.index * 1000, plain.summary.index)
    np.testing.assert_allclose(scaled.summary, plain.summary, atol=1e-6)
    assert 8 < plain.summary.index[-1] < 20


@pytest.mark.parametrize("family", CLASSES)
def test_unit_estimates_shrink_and_cover(family):
    rng = np.random.default_rng(4)
    rates, size = rng.beta(4, 8, 400), rng.integers(5, 30, 400)
    x = rng.binomial(size, rates) if family == "binomial" else rng.poisson(size * rates)
    index = pd.Index(rng.permutation(400), name="site")
    fit = CLASSES[family](random_state=0, progress=False).fit(pd.Series(x, index), size)
    units = fit.unit_estimates_
    pd.testing.assert_index_equal(units.index, index)
    assert ((units.estimate - rates) ** 2).mean() < 0.8 * ((x / size - rates) ** 2).mean()
    assert ((units.lower <= rates) & (rates <= units.upper)).mean() > 0.95 - share_error(0.95, 400)


@pytest.mark.parametrize("family", CLASSES)
def test_unit_estimates_match_sampling_from_the_draws(family):
    x, size, rng = np.array([0, 2, 5, 6]), np.array([4, 9, 5, 20]), np.random.default_rng(5)
    fit = CLASSES[family](ci_method="mixture", n_samples=1000, random_state=0).fit(x, size)
    rates = np.linspace(0, 1 if family == "binomial" else 4, 4001)
    prior = np.diff(fit.draws(rates), prepend=0)
    for unit, row in enumerate(fit.unit_estimates_.itertuples()):
        law = (
            stats.binom(size[unit], rates)
            if family == "binomial"
            else stats.poisson(size[unit] * rates)
        )
        posterior = prior * law.pmf(x[unit])
        posterior = (posterior / posterior.sum(axis=1, keepdims=True)).mean(axis=0)
        sample = rng.choice(rates, 100_000, p=posterior)
        error = Z * sample.std() / np.sqrt(len(sample)) + rates[1]
        assert row.estimate == pytest.approx(sample.mean(), abs=error)
        for limit, level in [(row.lower, 0.025), (row.upper, 0.975)]:
            assert (sample <= limit + rates[1]).mean() > level - share_error(level, len(sample))
            assert (sample < limit - rates[1]).mean() < level + share_error(level, len(sample))


@pytest.mark.parametrize("family", CLASSES)
def test_npmle_maximises_the_likelihood(family):
    rng = np.random.default_rng(6)
    size = rng.integers(1, 60, 300)
    rates = rng.choice([0, 0.2, 0.7], 300)
    x = rng.binomial(size, rates) if family == "binomial" else rng.poisson(size * rates)
    fit = CLASSES[family](min_ess=0, n_samples=100, random_state=0).fit(x, size)
    support, cdf = fit._model.classical()[1]

    def likelihood(points):
        points = points[:, None]
        law = stats.binom(size, points) if family == "binomial" else stats.poisson(size * points)
        return law.pmf(x)

    # No rate, on or off the candidates, would add to the likelihood.
    gain = (likelihood(np.linspace(0, 1, 1001)) / (np.diff(cdf) @ likelihood(support))).mean(axis=1)
    assert 1 - 1e-4 < gain.max() < 1 + 1e-3
    assert fit.npmle_.iloc[:, 0].asof(0.45) == pytest.approx((rates < 0.45).mean(), abs=0.05)


def test_an_unweighted_outlier_gets_its_own_rate():
    fit = PoissonDeconvolver(random_state=0).fit([1, 5, 3, 5000], weights=[1, 1, 0, 0])
    assert fit.unit_estimates_.estimate[3] == pytest.approx(5000, rel=0.01)


def test_npmle_of_one_unit_is_its_raw_rate():
    fit = BinomialDeconvolver(random_state=0).fit([1], [3])
    assert fit.npmle_.iloc[:, 0][[0.33, 0.34]].tolist() == pytest.approx([0, 1], abs=1e-6)
