"""`npmle_` maximises the likelihood."""

import numpy as np
import pytest
from lifelines import KaplanMeierFitter

from fidsurv import IntervalFiducialFitter


def quick_fit(lower, upper):
    return IntervalFiducialFitter(n_samples=16, min_ess=0, random_state=0).fit(lower, upper)


def row_probabilities(fit, lower, upper):
    times, survival = fit.timeline, np.r_[1, fit.npmle_.iloc[:, 0], 0]
    before = np.where(lower == upper, times.searchsorted(lower), times.searchsorted(lower, "right"))
    return survival[before] - survival[times.searchsorted(upper) + 1]


@pytest.mark.parametrize(
    ("name", "group"),
    [
        ("hemophilia", "heavy"),
        ("hemophilia", "light"),
        ("breast_cosmesis", "radio"),
        ("breast_cosmesis", "radio_chemo"),
    ],
)
def test_matches_icenreg(shared, name, group):
    data = shared(f"data/{name}").query("group == @group")
    lower, upper = data.lower.to_numpy(float), data.upper.to_numpy(float)
    fit = quick_fit(lower, upper)
    best = shared("reference/icenreg_loglik").set_index(["data", "group"]).loglik[name, group]
    assert np.log(row_probabilities(fit, lower, upper)).sum() == pytest.approx(best, abs=1e-6)
    cells = shared(f"reference/icenreg_{name}_{group}")
    cells = cells.assign(survival=1 - cells.mass.cumsum())[np.isfinite(cells.upper)]
    np.testing.assert_allclose(fit.npmle_.loc[cells.upper].iloc[:, 0], cells.survival, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_no_point_mass_would_raise_the_likelihood(seed):
    rng = np.random.default_rng(seed)
    lower = rng.exponential(size=400).round(2)
    upper = (lower + rng.choice([0, 0.1, 1, np.inf], 400, p=[0.1, 0.2, 0.4, 0.3])).round(2)
    probabilities = row_probabilities(quick_fit(lower, upper), lower, upper)
    points = np.unique(upper)[:, None]
    inside = np.where(lower == upper, points == lower, (lower < points) & (points <= upper))
    assert (inside / probabilities).mean(axis=1).max() < 1 + 1e-8


def test_is_kaplan_meier_on_right_censored_data():
    rng = np.random.default_rng(0)
    times, events = rng.integers(1, 30, 100), rng.random(100) < 0.6
    with np.errstate():
        expected = KaplanMeierFitter().fit(times, events).survival_function_
    fit = IntervalFiducialFitter(random_state=0).fit_right_censoring(times, events)
    np.testing.assert_allclose(fit.npmle_, expected, atol=1e-8)
