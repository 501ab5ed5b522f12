"""Tests of one and two samples."""

import math

import numpy as np
import pytest
from cases import BINOMIAL, INTERVAL, RIGHT, STATUS
from lifelines import ExponentialFitter, KaplanMeierFitter
from lifelines.statistics import StatisticalResult, logrank_test
from montecarlo import share_error
from scipy import stats

from fidsurv import IntervalFiducialFitter, RightCensoredFiducialFitter
from fidsurv.exceptions import FollowUpError
from fidsurv.simulation import SCENARIOS
from fidsurv.statistics import compare, fiducial_test, goodness_of_fit

NORMS = ["sup", "standardized", "l2"]
A = SCENARIOS["right-moderate-censoring"].sample(60, 1)
B = SCENARIOS["right-moderate-censoring"].sample(50, 2).eval("durations = durations * 1.4")


def fit_right(data, cls=RightCensoredFiducialFitter, random_state=0, **options):
    return cls(random_state=random_state, **options).fit_right_censoring(**data)


def test_gastric_data(shared):
    (_, a), (_, b) = shared("data/gastric").groupby("group")
    columns = a.days, b.days, a.event, b.event
    assert fiducial_test(*columns, n_samples=10_000, random_state=0).p_value < 0.01
    assert logrank_test(*columns).p_value == pytest.approx(0.635, abs=5e-4)


@pytest.mark.parametrize("norm", NORMS)
def test_p_values_match_a_direct_computation(norm):
    a, b = fit_right(A), fit_right(B, random_state=1)
    result, times = compare(a, b, window=(1, 20), norm=norm), np.linspace(1, 20, 2001)
    difference = a.draws(times) - b.draws(times)[::-1]
    centre, scale = np.median(difference, axis=0), difference.std(axis=0)
    scale = np.maximum(scale, scale.max() / 4) if norm == "standardized" else 1
    stray = np.abs(np.r_[[centre], difference - centre]) / scale
    distance = np.sqrt((stray**2).mean(axis=1)) if norm == "l2" else stray.max(axis=1)
    assert result.test_statistic == pytest.approx(distance[0], rel=0.02)
    assert result.p_value == pytest.approx((distance >= distance[0]).mean(), abs=0.015)


@pytest.mark.parametrize("cls", [RightCensoredFiducialFitter, IntervalFiducialFitter])
@pytest.mark.parametrize("n_samples", [4000, 3000])
def test_a_shared_seed_changes_nothing(cls, n_samples):
    # The same pattern of events makes equal seeds give equal draws.
    later = A.eval("durations = durations * 1.5")
    first = fit_right(A, cls, n_samples=4000)
    same, other = (
        compare(first, fit_right(later, cls, seed, n_samples=n_samples)).p_value for seed in (0, 1)
    )
    assert 0.05 < other < 0.6
    # Each pair of equal draws is used twice, which halves the effective size.
    assert same == pytest.approx(other, abs=share_error(other, 1 / (1 / 1500 + 1 / 3000)))


def test_fits_of_different_kinds_and_sizes():
    a, b = fit_right(A, n_samples=500), fit_right(B, IntervalFiducialFitter)
    forward, backward = compare(a, b), compare(b, a)
    assert forward.p_value == backward.p_value
    np.testing.assert_allclose(forward.difference.estimate, -backward.difference.estimate)
    assert forward.window == (0, min(A.durations.max(), B.durations.max()))
    cautious = compare(fit_right(A, ci_method="conservative"), b)
    assert cautious.method == "conservative"
    assert cautious.p_value > forward.p_value


def test_the_band_leaves_zero_exactly_when_p_is_small():
    a, b = fit_right(A), fit_right(B)
    p = compare(a, b).p_value
    for alpha, leaves in [(p - 0.01, False), (p + 0.01, True)]:
        band = compare(a, b, alpha=alpha).difference
        assert ((band.lower > 0) | (band.upper < 0)).any() == leaves
    assert np.diff(band.index).min() > 1e-9


def test_restricted_mean_difference():
    a, b = fit_right(A, n_samples=1999), fit_right(B, n_samples=1999)
    times = (np.arange(3000) + 0.5) / 200
    areas = np.sort((a.draws(times) - b.draws(times)[::-1]).sum(axis=1)) / 200
    result = compare(a, b).restricted_mean_difference(15)
    assert list(vars(result).values()) == pytest.approx(areas[[999, 49, -50]], abs=1e-3)
    with pytest.raises(FollowUpError):
        compare(a, b).restricted_mean_difference(1e3)


def test_a_p_value_is_never_0_and_prints_as_in_lifelines(capsys):
    result = fiducial_test(np.arange(1, 100), np.arange(200, 300), n_samples=999, random_state=0)
    assert result.p_value == 1 / 1000
    assert isinstance(result, StatisticalResult)
    assert list(result.summary) == list(logrank_test([1, 2], [3, 4]).summary)
    result.print_summary(style="ascii")
    assert " 0.001 " in capsys.readouterr().out
    assert "<table" in result._repr_html_()


def test_goodness_of_fit_takes_each_form_of_curve():
    fit = fit_right(A)
    model = ExponentialFitter().fit(**B)
    forms = [
        model,
        stats.expon(scale=model.lambda_),
        lambda t: np.exp(-t / model.lambda_),
        lambda t: math.exp(-t / model.lambda_),
    ]
    assert len({goodness_of_fit(fit, form).p_value for form in forms}) == 1
    with np.errstate():
        assert goodness_of_fit(fit, KaplanMeierFitter().fit(**A)).p_value > 0.9
    assert goodness_of_fit(fit, stats.expon(scale=3)).p_value < 0.001
    assert goodness_of_fit(fit, stats.expon(scale=3)).restricted_mean_difference(10).lower > 0


def test_without_censoring_it_is_close_to_kolmogorov_smirnov():
    times = np.random.default_rng(0).exponential(size=1500)
    law = stats.expon(scale=1.05)
    ours = goodness_of_fit(RightCensoredFiducialFitter(random_state=0).fit(times), law)
    theirs = stats.kstest(times, law.cdf)
    assert ours.test_statistic == pytest.approx(theirs.statistic, abs=0.002)
    assert ours.p_value == pytest.approx(theirs.pvalue, abs=share_error(theirs.pvalue, 2000))


def test_deconvolvers_can_be_compared():
    low, high = BINOMIAL.fit([1, 2] * 10, 10), BINOMIAL.fit([8, 9] * 10, 10)
    assert compare(low, high).p_value < 0.01 < compare(low, low).p_value


def test_bad_arguments():
    fit = RIGHT.fit()
    with pytest.raises(TypeError, match="fit_b must be a fitted fiducial"):
        compare(fit, STATUS.fit())
    with pytest.raises(TypeError, match="both be survival fits"):
        compare(fit, BINOMIAL.fit())
    with pytest.raises(ValueError, match="norm must be one of"):
        compare(fit, fit, norm="max")
    with pytest.raises(FollowUpError, match="beyond follow-up"):
        compare(fit, INTERVAL.fit([-5, -4], [-3, -2]), window=(1, 2))
    with pytest.raises(ValueError, match="not the distribution function"):
        goodness_of_fit(fit, stats.expon().cdf)
    with pytest.raises(ValueError, match="Group B: durations is missing"):
        fiducial_test([1, 2], [1, None])
