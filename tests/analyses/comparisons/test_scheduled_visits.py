"""Guarded bands and tests when everyone comes to the same visits, a little early or late."""

import numpy as np
import pytest
from cases import INTERVAL
from montecarlo import share_error
from scipy import stats

from fidsurv.simulation import Scenario
from fidsurv.statistics import compare, goodness_of_fit

WEIBULL = stats.weibull_min(2, scale=3)


def with_hazard_ratio(ratio):
    return stats.weibull_min(2, scale=3 / np.sqrt(ratio))


def fit_around(visits, n, rng, law=WEIBULL):
    scenario = Scenario.interval_censored(
        law, lambda n, rng: visits + rng.normal(0, 0.06, (n, len(visits)))
    )
    return INTERVAL.fit(**scenario.sample(n, rng), params={"random_state": rng})


@pytest.fixture(scope="module")
def large_trial():
    rng = np.random.default_rng(0)
    return [fit_around([2, 4], 10_000, rng, law) for law in (WEIBULL, with_hazard_ratio(1.3))]


@pytest.mark.parametrize("norm", ["sup", "standardized", "l2"])
def test_every_norm_sees_a_gap_of_eleven_standard_errors(large_trial, norm):
    # At the first visit the curves are 0.08 apart, and the two binomial shares err by 0.007.
    assert compare(*large_trial, norm=norm).p_value < 0.01
    assert goodness_of_fit(large_trial[1], WEIBULL, norm=norm).p_value < 0.01


@pytest.mark.parametrize("norm", ["sup", "standardized"])
def test_a_band_is_narrow_at_a_visit_and_holds_the_truth_between_visits(large_trial, norm):
    band = large_trial[0].confidence_band(norm=norm, window=(1, 4))
    assert (band.lower <= WEIBULL.sf(band.index)).all()
    assert (band.upper >= WEIBULL.sf(band.index)).all()
    at_visit = band.iloc[band.index.searchsorted(2)]
    assert at_visit.upper - at_visit.lower < 0.1

    difference = compare(*large_trial, norm=norm).difference
    truth = WEIBULL.sf(difference.index) - with_hazard_ratio(1.3).sf(difference.index)
    assert ((difference.lower <= truth) & (truth <= difference.upper)).all()


def test_a_difference_band_between_visits_is_about_as_wide_as_pointwise_limits(large_trial):
    result = compare(*large_trial, window=(2.5, 3.5)), compare(*large_trial)
    for band in (x.difference.loc[2.5:3.5] for x in result):
        pointwise = result[0].at(band.index)
        assert (band.upper - band.lower > 0.9 * (pointwise.upper - pointwise.lower)).all()


@pytest.mark.slow
def test_groups_of_unequal_size_are_not_taken_for_unequal_curves():
    """The smaller group's curve is smoothed more, so the two biases differ."""
    rng, runs = np.random.default_rng(3), 100
    pairs = ([fit_around([2, 4], n, rng) for n in (1000, 100)] for _ in range(runs))
    p_values = [
        [compare(*pair, norm=norm).p_value for norm in ("sup", "standardized", "l2")]
        for pair in pairs
    ]
    assert np.mean(np.less_equal(p_values, 0.05), axis=0).max() <= 0.05 + share_error(0.05, runs)
