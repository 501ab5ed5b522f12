"""Each switch of method in the parametric fits, run both ways on the same data at its threshold."""

import numpy as np
import pandas as pd
import pytest
from montecarlo import Z, share_error
from scipy import special, stats

from fidsurv import CoxRankFitter, PossibilityAFTFitter, PossibilityParametricFitter
from fidsurv._core.likelihood import calibration, chords, profile, replicates
from fidsurv._methods.possibility import contour, designs, kernels, likelihood, sampler
from fidsurv._methods.regression.aft import curve
from fidsurv._methods.regression.aft.model import LifeModel

# Two calibrated roots differ with this standard error, and a 95% interval is 3.92 of them wide.
ROOTS_ERROR, WIDTH = np.sqrt(2) * calibration._ROOT_ERROR, 3.92


@pytest.fixture
def both_ways(monkeypatch):
    """An answer as it is, and with one constant changed. Equal answers would show no switch."""

    def run(answer, owner, name, value):
        first = np.asarray(answer())
        monkeypatch.setattr(owner, name, value)
        second = np.asarray(answer())
        assert not np.array_equal(first, second)
        return first, second

    return run


def sample(n_failures, n_survivors):
    """The earliest lives fail. The survivors leave up to a little after the last of those."""
    rng = np.random.default_rng(0)
    failures = np.sort(rng.weibull(1.5, n_failures + n_survivors))[:n_failures]
    times = np.r_[failures, failures[-1] * rng.uniform(0.2, 1.2, n_survivors)]
    return times, np.arange(len(times)) < n_failures


def fitted(rows, n_samples=2000):
    return PossibilityParametricFitter(n_samples=n_samples, random_state=0).fit(*rows)


def edge_of(fit, alpha):
    return fit.region(alpha).iloc[20::80, :2].to_dict("list")


def table(n, n_terms):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(n, n_terms))).add_prefix("x")
    return rows.assign(t=np.exp(0.3 * rows.x0) * rng.weibull(1.5, n), e=True)


def aft(rows, **columns):
    return PossibilityAFTFitter(random_state=0).fit(rows, "t", "e", **columns)


def log_hazard_limits(fit, row, times):
    limits = fit.curve_for(row).confidence_interval_at_times(times).to_numpy()
    return np.log(-np.log(limits))


def assert_same_limits(first, second, roots=Z * ROOTS_ERROR):
    widths = np.abs(np.diff(second))
    np.testing.assert_allclose((first - second) / widths, 0, atol=roots / WIDTH)


def assert_same_shares(first, second, share, size):
    np.testing.assert_allclose(first, second, atol=share_error(share, size / 2))


def test_the_chi_square_law_of_a_contour(both_ways):
    rows = sample(sampler._FADE[1], 50)
    points = edge_of(fitted(rows), 0.05)
    found = both_ways(
        lambda: fitted(rows, 8000).possibility(**points), sampler, "_FADE", (1e8, 1e9)
    )
    np.testing.assert_allclose(*found, atol=share_error(0.05, 8000))


def test_fewer_rays(both_ways):
    rows = sample(contour._FEWER_RAYS_FROM, 20)
    edges = both_ways(lambda: fitted(rows).region().iloc[20::40, :2], contour, "_FEWER_RAYS", 24)
    found = [fitted(rows).possibility(lambda_=x[:, 0], rho_=x[:, 1]) for x in edges]
    np.testing.assert_allclose(*found, atol=share_error(0.05, 2000))


@pytest.mark.parametrize("n_failures", [3, 40])
def test_counted_survivors(n_failures, both_ways):
    rows = sample(n_failures, designs._MANY_SURVIVORS + 1)
    points = edge_of(fitted(rows, 100), 0.2)
    found = both_ways(lambda: fitted(rows).possibility(**points), designs, "_MANY_SURVIVORS", 1e9)
    assert_same_shares(*found, 0.2, 2000)


def test_counted_failures(both_ways, monkeypatch):
    monkeypatch.setattr(sampler, "_FADE", (1e8, 1e9))
    rows = sample(designs._TIMED_FAILURES, 1000)
    points = edge_of(fitted(rows, 100), 0.2)
    found = both_ways(lambda: fitted(rows).possibility(**points), designs, "_TIMED_FAILURES", 1200)
    assert_same_shares(*found, 0.2, 2000)


@pytest.mark.parametrize("n_failures", [8, 1000])
def test_the_interpolated_or_pooled_likelihood(n_failures, both_ways):
    rows = sample(n_failures, likelihood._LONG_SAMPLE - n_failures)
    found = both_ways(
        lambda: fitted(rows, 100).region().iloc[:, :2], likelihood, "_LONG_SAMPLE", np.inf
    )
    np.testing.assert_allclose(*found, rtol=1e-4)


@pytest.mark.parametrize("n", [61, 300, 10**6])
@pytest.mark.parametrize("excess", [-0.01, 0.01])
def test_binomial_counts_from_their_moments(n, excess):
    chance, levels = (kernels.SEARCHED_MEAN + excess) / n, (np.arange(2000) + 0.5) / 2000
    counts = [kernels._binomial_at(float(n), chance, x, special.ndtri(x)) for x in levels]
    values = np.arange(60)
    shares = np.searchsorted(counts, values, "right") / len(levels)
    # One standard error of a share of 0.05, among the default number of replicates.
    tolerance = share_error(0.05, 2000) / Z
    np.testing.assert_allclose(shares, stats.binom.cdf(values, n, chance), atol=tolerance)


def test_no_calibration_where_the_bias_is_small(both_ways):
    n_parameters = 4
    rows = table(round((n_parameters / calibration._BIASES[0]) ** 2 / 2) + 1, n_parameters - 2)
    found = both_ways(lambda: aft(rows).confidence_intervals_, calibration, "_BIASES", (0, 1e-9))
    assert_same_limits(*found, roots=Z * calibration._ROOT_ERROR)


def test_no_calibration_of_many_subjects(both_ways):
    rows = table(calibration._SUBJECTS[1], 20)
    found = both_ways(lambda: aft(rows).confidence_intervals_, calibration, "_SUBJECTS", (1e8, 1e9))
    assert_same_limits(*found, roots=Z * calibration._ROOT_ERROR)


def test_shared_replicates_of_pivots(both_ways):
    rows = table(calibration._SHARED_FROM + 30, calibration._SHARED_TERMS)
    rows["e"] = rows.index < calibration._SHARED_FROM

    def limits():
        fit = aft(rows)
        return np.log([list(vars(fit.curve_for(rows.head(1)).quantile_interval(0.9)).values())[1:]])

    assert_same_limits(*both_ways(limits, calibration, "_SHARED_FROM", np.inf))


def test_shared_replicates_of_ample_rows(both_ways):
    rows = table(400, 2)
    rows["e"] = rows.index < 4 * calibration._SHARED_PER_PARAMETER
    found = both_ways(
        lambda: aft(rows).confidence_intervals_, calibration, "_SHARED_PER_PARAMETER", np.inf
    )
    assert_same_limits(*found)


def test_shared_replicates_of_a_term_with_few_events(both_ways):
    rows = table(300, 1)
    rows["rare"] = rows.index < 16
    fit = aft(rows)._model
    estimate, (lower, upper) = fit.solved().maximum[1], fit.solved().limits(0.0455)[1]
    assert 1.15 < (upper - estimate) / (estimate - lower) < 1.4
    found = both_ways(lambda: aft(rows).confidence_intervals_, calibration, "_LOPSIDED", 1)
    assert_same_limits(*found)


@pytest.mark.parametrize("fitter", [CoxRankFitter(), PossibilityAFTFitter(random_state=0)])
def test_the_chord_method(fitter, both_ways):
    rows = table(1000, chords.MANY_TERMS)
    found = both_ways(
        lambda: fitter.fit(rows, "t", "e").confidence_intervals_, profile, "MANY_TERMS", np.inf
    )
    assert_same_limits(*found, roots=chords._LOST_CURVATURE * 2)


def test_a_curve_calibrated_in_a_few_directions(both_ways):
    rows = table(30, 1)
    found = both_ways(
        lambda: log_hazard_limits(aft(rows), {"x0": 1}, [0.2, 1, 2]),
        curve,
        "_CALIBRATED",
        len(curve._ANGLES),
    )
    assert_same_limits(*found)


def test_fixed_directions_round_a_vague_outline(both_ways):
    rows = table(60, 1)
    found = both_ways(
        lambda: log_hazard_limits(aft(rows), {"x0": 12}, [5, 30]), curve, "_WIDEST", 0
    )
    assert_same_limits(*found)


@pytest.mark.parametrize("n", [15, 60, 600])
def test_an_outline_in_sections_where_entry_is_hardly_late(n, both_ways):
    rows = table(n, 1).assign(start=1e-6)
    found = both_ways(
        lambda: log_hazard_limits(aft(rows, entry_col="start"), {"x0": 1}, [0.2, 1, 2]),
        LifeModel,
        "may_have_a_ridge",
        False,
    )
    # Both ways have the same replicates, so the error of one root is a generous bound.
    assert_same_limits(*found, roots=calibration._ROOT_ERROR)


def levels_of_size(size, n_levels):
    rng = np.random.default_rng(0)
    x = np.repeat(np.linspace(-1, 1, n_levels), size)
    return x, np.exp(x / 2) * rng.weibull(1.5, len(x)), rng


def test_one_law_of_censoring_for_small_levels(both_ways):
    x, lives, rng = levels_of_size(replicates._AMPLE_LEVEL, 8)
    ends = rng.uniform(0, 3, len(x))
    rows = pd.DataFrame({"x": x, "t": np.minimum(lives, ends), "e": lives <= ends})
    found = both_ways(lambda: aft(rows).confidence_intervals_, replicates, "_AMPLE_LEVEL", np.inf)
    assert_same_limits(*found)


def test_no_levels_with_under_two_subjects_each(both_ways):
    x, lives, _ = levels_of_size(2, 20)
    rows = pd.DataFrame({"x": x, "t": np.minimum(lives, 1.2), "e": lives <= 1.2})
    found = both_ways(
        lambda: aft(rows).confidence_intervals_,
        calibration,
        "levels_of",
        lambda x, weights: np.zeros(len(x), int),
    )
    assert_same_limits(*found)


def test_shared_replicates_are_refitted_if_the_chords_reach_a_lower_peak(both_ways):
    """That happens with a log-logistic law after narrow entry, whose fits are too slow to test."""
    rows = table(400, 2)
    rows["e"] = rows.index < 4 * calibration._SHARED_PER_PARAMETER

    def on_a_lower_peak(*arguments):
        found = chords.hold_by_chords(*arguments)
        found.values[::10] -= 100
        return found

    found = both_ways(
        lambda: aft(rows).confidence_intervals_, calibration, "hold_by_chords", on_a_lower_peak
    )
    assert_same_limits(*found)
