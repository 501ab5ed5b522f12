"""The right-censored sampler against closed forms, the paper's algorithm and R's bpcp."""

import naive
import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from montecarlo import (
    Z,
    assert_clopper_pearson,
    assert_is_quantile,
    law_distance,
    share_error,
    with_contrasts,
)

from fidsurv import IntervalFiducialFitter, RightCensoredFiducialFitter
from fidsurv._core.curves import knots
from fidsurv._methods.right_censored import steps
from fidsurv.exceptions import StatisticalWarning

KINDS = ("lower", "upper", "interpolated")
TIED_TIMES = np.array([0, 1, 1, 1, 2, 2, 3, 3, 3, 4, 5, 5, 6, 6.0])
TIED_EVENTS = np.array([1, 1, 1, 0, 0, 0, 1, 0, 0, 1, 1, 1, 0, 0], bool)


def fitter(n_samples=20_000, **options):
    return RightCensoredFiducialFitter(n_samples=n_samples, random_state=1, **options)


def bounds(fit, times):
    return with_contrasts(fit.draws(times, "lower"), fit.draws(times, "upper"))


@pytest.mark.parametrize("events", [[0, 1, 0, 0, 1, 1, 0, 0], [1, 0, 1, 0, 0, 0, 1, 1]])
@pytest.mark.slow
def test_draws_match_the_papers_algorithm(events):
    times, events = np.array([1, 1.5, 3, 3.2, 5, 6, 8, 11]), np.array(events, bool)
    at, rng = np.r_[times, 0.5, 2, 4, 7, 10, 14], np.random.default_rng(2)
    plain = np.array([naive.right_censored_draw(rng, times, events, at) for _ in range(8000)])
    fit = fitter().fit(times, events)
    ours = with_contrasts(*(fit.draws(at, kind) for kind in KINDS))
    assert law_distance(ours, with_contrasts(*plain.transpose(1, 0, 2))) < 1


@pytest.mark.parametrize("kind", KINDS)
def test_draws_made_side_by_side_are_independent(kind):
    entry = np.where(np.arange(len(TIED_TIMES)) % 3, 0, TIED_TIMES / 2)
    draws = fitter().fit(TIED_TIMES + 1, TIED_EVENTS, entry=entry).draws([2, 4.5, 6], kind)
    scores = (draws - draws.mean(axis=0)) / draws.std(axis=0)
    for lag in range(1, 17):
        correlations = scores[lag:].T @ scores[:-lag] / len(scores)
        assert np.abs(correlations).max() < Z / np.sqrt(len(scores))


@pytest.mark.parametrize("n_samples", [101, 103, 127])
def test_a_last_short_batch_is_drawn_too(n_samples):
    draws = fitter(n_samples).fit(np.arange(1, 9)).draws([4], "upper")
    assert len(np.unique(draws[(draws > 0) & (draws < 1)])) == n_samples


def test_mean_of_upper_draws_is_lemma_1():
    rng = np.random.default_rng(3)
    times, events = np.sort(rng.exponential(size=30)), rng.random(30) < 0.6
    draws = fitter().fit(times, events).draws(times, "upper")
    expected = np.cumprod(1 - events / (1 + np.arange(30, 0, -1)))
    assert (np.abs(draws.mean(axis=0) - expected) <= Z * draws.std(axis=0) / np.sqrt(20_000)).all()


def test_bounds_agree_in_law_with_the_interval_fitter():
    chains = IntervalFiducialFitter(n_samples=20_000, min_ess=10_000, random_state=2)
    chains.fit_right_censoring(TIED_TIMES, TIED_EVENTS)
    at = np.arange(0, 7.5, 0.5)
    ours = bounds(fitter().fit(TIED_TIMES, TIED_EVENTS), at)
    assert law_distance(bounds(chains, at), ours, chains.diagnostics_.ess) < 1


@pytest.mark.parametrize("shift", [1, -3])
def test_left_censoring_agrees_in_law_with_the_interval_fitter(shift):
    # A value censored at a limit lies below the exact values at that limit.
    times, at = 6 - TIED_TIMES + shift, np.arange(0.25, 8, 0.25) + shift - 1
    tied = ~TIED_EVENTS & np.isin(times, times[TIED_EVENTS])
    chains = IntervalFiducialFitter(n_samples=20_000, min_ess=10_000, random_state=2)
    chains.fit_left_censoring(times - 1e-9 * tied, TIED_EVENTS)
    ours = bounds(fitter().fit_left_censoring(times, TIED_EVENTS), at)
    assert law_distance(bounds(chains, at), ours, chains.diagnostics_.ess) < 1


def test_left_censored_curves_are_the_mirror_image():
    times, events = np.array([0, 1.5, 3, 3.2, 5, 6, 8]), np.array([1, 1, 0, 1, 0, 1, 0])
    at = np.linspace(0.1, 12, 30)
    mirrored = 1 - fitter().fit_left_censoring(20 - times, events).draws(20 - at)
    # An event at 0 would be an atom, so move it by a trifle.
    assert law_distance(mirrored, fitter().fit(np.maximum(times, 1e-9), events).draws(at)) < 1


def test_no_censoring_gives_clopper_pearson():
    fit = fitter(ci_method="conservative").fit([1, 2, 2, 2, 3, 5, 5])
    limits = fit.confidence_interval_at_times([0, 0.5, 1, 2, 2.5, 3, 5, 9])
    assert_clopper_pearson(limits, [7, 7, 6, 3, 3, 2, 0, 0], 7, 20_000)


@pytest.mark.parametrize(
    ("name", "group"),
    [
        ("sclerosis", None),
        ("ovarian", None),
        ("leukemia", "6-MP"),
        ("leukemia", "placebo"),
        ("gastric", "chemo"),
        ("gastric", "chemo_radio"),
    ],
)
def test_conservative_limits_match_bpcp(shared, name, group):
    data = shared(f"data/{name}")
    if group:
        data, name = data[data.group == group], f"{name}_{group.lower().replace('-', '')}"
    reference, times = shared(f"reference/bpcp_mc_{name}"), data.iloc[:, 0]
    fit = fitter(50_000, ci_method="conservative").fit(times, data.event)
    size = 1 / (1 / 50_000 + 1 / 100_000)
    # bpcp drops a censored subject at its time, and we do just after.
    after = reference.t.to_numpy() + 1e-9
    assert_is_quantile(reference.lower.to_numpy(), fit.draws(after, "lower"), 0.025, size)
    assert_is_quantile(reference.upper.to_numpy(), fit.draws(after, "upper"), 0.975, size)
    at, beyond = (fit.confidence_interval_at_times(np.unique(times) + x) for x in (0, 1e-9))
    censored = at.index.isin(times[data.event == 0])
    np.testing.assert_array_equal(at.upper, beyond.upper)
    np.testing.assert_array_equal(at.lower[~censored], beyond.lower[~censored])
    assert (at.lower[censored].to_numpy() > beyond.lower[censored].to_numpy()).all()


@pytest.mark.parametrize("method", ["fit", "fit_left_censoring"])
def test_tied_failures_follow_the_mid_p_rule(method):
    fit = getattr(fitter(), method)([1, 2, 2, 2, 3, 4])
    low, high, curve = (fit.draws(2, kind) for kind in KINDS)
    assert ((curve == low) | (curve == high)).all()
    assert (curve == low).mean() == pytest.approx(0.5, abs=share_error(0.5, 20_000))


def test_single_failures_follow_it_too_if_most_are_tied():
    for times, lands_low in [([1, 2, 2, 3, 3], 0.5), ([1, 2, 2, 3, 4], 0)]:
        low, _, curve = (fitter().fit(times).draws(1, kind) for kind in KINDS)
        assert (curve == low).mean() == pytest.approx(lands_low, abs=share_error(0.5, 20_000))


def test_on_discrete_time_the_first_wait_follows_it():
    low, _, curve = (fitter().fit([2, 2, 3, 3, 4]).draws(1, kind) for kind in KINDS)
    assert (curve == low).mean() == pytest.approx(0.5, abs=share_error(0.5, 20_000))


def test_delayed_entry_uses_the_truncated_risk_sets():
    times, events = [2, 3, 4, 5, 6, 7], [1, 1, 0, 1, 1, 0]
    entry = [0, 0, 1, 2, 3.5, 4.5]
    fit = fitter().fit(times, events, entry=entry)
    rng = np.random.default_rng(4)
    # The subject who enters at 2 is not at risk at 2.
    expected = np.cumprod(rng.beta([3, 3, 3, 2], 1, (20_000, 4)), axis=1)
    assert law_distance(fit.draws([2, 3, 5, 6], "upper"), expected) < 1
    # For the lower bound, 2.5 are at risk on average up to 2, and 2.5 again from 3 to 5.
    cautious = rng.beta([2.5, 3, 2.5, 2, 1], 1, (20_000, 5)).prod(axis=1, keepdims=True)
    assert law_distance(fit.draws(7, "lower"), cautious) < 1
    with np.errstate():
        classical = KaplanMeierFitter().fit(times, events, entry=entry)
    np.testing.assert_allclose(fit.npmle_, classical.survival_function_)


def test_an_empty_risk_set_is_reported():
    with pytest.warns(StatisticalWarning, match="nobody is at risk from 1 to 2"):
        fitter().fit([1, 3, 4], [0, 1, 1], entry=[0, 2, 2])


def test_fractional_weights_count_as_parts_of_subjects():
    times, events = np.repeat(np.arange(1.0, 101), 4) + np.tile(np.arange(4) * 1e-6, 100), None
    with pytest.warns(StatisticalWarning, match="not integers"):
        quarters = fitter().fit(times, events, weights=np.full(400, 0.25), robust=False)
    whole, at = fitter().fit(np.arange(1.0, 101)), [20.5, 50.5, 80.5]
    assert law_distance(bounds(quarters, at), bounds(whole, at)) < 1


def test_up_to_2000_times_are_all_held():
    assert not fitter(16).fit(np.arange(1, 2001))._model.draws.thinned


@pytest.mark.parametrize("method", ["fit", "fit_left_censoring"])
@pytest.mark.parametrize(("n", "share"), [(2001, 0.7), (12_000, 0.7), (12_000, 0.01)])
def test_runs_of_times_have_the_law_of_single_times(monkeypatch, method, n, share):
    rng = np.random.default_rng(5)
    times, events = rng.exponential(size=n), rng.random(n) < share
    weights = rng.choice([1, 2, 40], n, p=[0.9, 0.099, 0.001])
    thinned = getattr(fitter(6000), method)(times, events, weights=weights)
    monkeypatch.setattr(knots, "MAX_KNOT_TIMES", n)
    full = getattr(fitter(6000), method)(times, events, weights=weights)
    assert thinned._model.draws.thinned
    assert not full._model.draws.thinned
    kept = thinned._model.draws.knots[3:-1:25]
    assert law_distance(bounds(thinned, kept), bounds(full, kept)) < 1
    # Between kept times the curve is a line, up to a tenth of a standard deviation from the full
    # one. The tolerance of 2,000 draws leaves room for that beside the error of 6,000.
    between = np.quantile(times, np.linspace(0.002, 0.998, 40))
    assert law_distance(thinned.draws(between), full.draws(between), 2000, 2000) < 1
    table = thinned.confidence_interval_at_times(between)
    assert_is_quantile(table.lower.to_numpy(), full.draws(between), 0.025, 1000)
    assert_is_quantile(table.upper.to_numpy(), full.draws(between), 0.975, 1000)


def test_the_last_bit_of_a_runs_moments_does_not_change_a_seeds_draws(monkeypatch):
    """Processors round powers and logarithms differently."""
    rng = np.random.default_rng(5)
    times, events = rng.exponential(size=5000), rng.random(5000) < 0.7
    here = fitter(64).fit(times, events).draws([0.5, 1, 2])
    moments = steps._moments
    monkeypatch.setattr(steps, "_moments", lambda risk: np.nextafter(moments(risk), 0))
    np.testing.assert_allclose(fitter(64).fit(times, events).draws([0.5, 1, 2]), here, rtol=1e-6)


@pytest.mark.parametrize(("early", "uses_bounds"), [(9, True), (11, False)])
def test_limits_come_from_the_bounds_when_under_a_third_are_there_from_the_start(
    early, uses_bounds
):
    fit = fitter().fit(np.arange(2, 32), entry=1.0 * (np.arange(30) >= early))
    default, bounds = (
        fit.confidence_interval_at_times(9.5, method=x) for x in (None, "conservative")
    )
    assert default.equals(bounds) == uses_bounds
