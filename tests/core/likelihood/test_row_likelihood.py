"""The compiled likelihood against scipy, and the replicates against the design that they copy."""

import naive
import numpy as np
import pytest
from montecarlo import Z, law_distance
from scipy import optimize, special, stats

from fidsurv._core.data.censored import read_durations, read_intervals
from fidsurv._core.likelihood.axis import Axis
from fidsurv._core.likelihood.calibration import Calibration, RootLaw
from fidsurv._core.likelihood.families import FAMILIES
from fidsurv._core.likelihood.profile import Profile, Quantities
from fidsurv._core.likelihood.replicates import Replicates, levels_of
from fidsurv._core.likelihood.rows import RowLikelihood

LAWS = {"weibull": stats.gumbel_l, "lognormal": stats.norm, "loglogistic": stats.logistic}
# With these heights of 0 and 1 at the knots, z is log t.
STRAIGHT = Axis(True, np.array([[0.0, 1]]), np.array([2]))


def likelihood_of(data, x, name="weibull", axis=STRAIGHT, ridge=1e-9):
    options = {"penalty": np.zeros((x.shape[1],) * 2), "ridge": ridge}
    return RowLikelihood.of(FAMILIES[name], axis, data, x, np.zeros(len(x), int), **options)


@pytest.mark.parametrize("name", LAWS)
def test_values_and_derivatives_for_every_kind_of_row(name):
    lower, upper = np.array([[0, 0.4, 1, 2, 1.5, 9, 3], [2, 0.4, 6, np.inf, 1.5, 9, 3.00001]])
    entry, weights = np.array([0, 0, 0.5, 1.2, 0.3, 0, 0]), np.arange(1.0, 8)
    data = read_intervals(lower, upper, weights=weights, entry=entry)
    x, axis = (
        np.random.default_rng(0).normal(size=(7, 2)),
        Axis(True, np.log([[0.7, 2.5, 5]]), np.r_[3]),
    )
    likelihood, point = likelihood_of(data, x, name, axis, 0.1), np.array([0.3, -0.2, -1, 0.2, 0.6])
    each = naive.broken_line_likelihood(
        LAWS[name], x @ point[:2], axis.knots[0], point[2:], lower, upper, entry
    )
    assert likelihood.total(point, data) == pytest.approx(weights @ each)

    def at(point):
        return likelihood.expand(point[None], np.zeros(1))

    slope = optimize.approx_fprime(point, lambda p: at(p).value[0], 1e-7)
    np.testing.assert_allclose(at(point).gradient[0], slope, atol=1e-4)
    curvature = optimize.approx_fprime(point, lambda p: at(p).gradient[0], 1e-7)
    np.testing.assert_allclose(at(point).solve(-curvature[None])[0], np.eye(5), atol=1e-4)


def seen(design, rng, x):
    """Exponential times of rate exp(x / 2), as each design would show them."""
    n, entry = len(x), None
    if design == "late entry":
        entry = rng.uniform(0.1, 1, n)
    times, ends = (
        rng.exponential(np.exp(-x / 2)) + (0 if entry is None else entry),
        rng.uniform(1, 3, n),
    )
    if design == "each level's end":
        ends = np.where(x > 0, 0.5, 2)
    if design == "limits":
        return read_durations(np.maximum(times, ends / 4), times > ends / 4, censoring="left")
    if design == "one look":
        return read_intervals(np.where(times < ends, 0, ends), np.where(times < ends, ends, np.inf))
    if design == "read-outs":
        visits = np.array([0, 0.3, 1, 2, np.inf])
        return read_intervals(
            visits[visits.searchsorted(times) - 1], visits[visits.searchsorted(times)]
        )
    return read_durations(np.minimum(times, ends), times < ends, censoring="right", entry=entry)


@pytest.mark.parametrize(
    "design", ["withdrawals", "each level's end", "limits", "one look", "read-outs", "late entry"]
)
def test_replicates_have_the_law_of_the_design(design):
    rng, x = np.random.default_rng(0), np.repeat([0.0, 1], 4000)
    data, fresh = seen(design, rng, x), likelihood_of(seen(design, rng, x), x[:, None]).rows
    replicates = Replicates(
        likelihood_of(data, x[:, None]), data, 1, 0, levels_of(x[:, None], x + 1)
    )
    for beta in (0.5, -0.5):  # another coefficient must be told apart
        rows = replicates.at(np.array([beta, 0, 1])).rows
        ours, theirs = (
            np.c_[r.low[0], r.high[0]][r.x[:, 0] > 0].clip(-99, 99) for r in (rows, fresh)
        )
        assert (law_distance(ours, theirs) < 1) == (beta == 0.5)


def test_replicates_of_irregular_visits_have_a_score_of_mean_zero():
    """The intervals that a subject may get must not overlap, or its censoring is informative."""
    rng, x, size = np.random.default_rng(0), np.repeat([0.0, 1], 1000), 100
    times = rng.exponential(np.exp(-x / 2))[:, None]
    visits = rng.uniform(0.1, 1, (len(x), 4)).cumsum(axis=1)
    lower = np.where(visits < times, visits, 0).max(axis=1)
    upper = np.where(visits >= times, visits, np.inf).min(axis=1)
    data = read_intervals(lower, upper)
    replicates = Replicates(likelihood_of(data, x[:, None]), data, size, 0, np.zeros(len(x), int))
    truth = np.array([0.5, 0, 1])
    scores = replicates.at(truth).plain(np.tile(truth, (size, 1)), np.arange(size)).gradient
    assert (np.abs(scores.mean(axis=0)) < Z * scores.std(axis=0) / np.sqrt(size)).all()


def test_the_calibrated_limits_of_a_normal_slope_are_students():
    rng, n = np.random.default_rng(0), 10
    x, logs = rng.normal(size=(n, 1)), rng.normal(size=n)
    data = read_durations(np.exp(logs), None, censoring="right")
    likelihood = likelihood_of(data, x, "lognormal")
    profile = Profile(likelihood)
    slope = Quantities(np.array([[-1.0, 0, 0, 0]] * 2), np.array([[0.0, -1, 1, 0]] * 2))
    is_open, line = profile.open_sides(slope), stats.linregress(x[:, 0], logs)
    law = Calibration(likelihood, profile, data, 8000, 0, False).law(slope, is_open)
    for law_used, is_right in ((law, True), (RootLaw.normal(2), False)):
        roots = law_used.roots(special.ndtri([0.975, 0.025]))[0]
        ratios = (profile.values_at(slope, roots, is_open)[0] - line.slope) / line.stderr
        # The root's error is then 0.015, or one part in 150.
        assert (
            np.allclose(ratios, stats.t.ppf([0.025, 0.975], n - 2), rtol=Z / 141, atol=0)
            == is_right
        )


def test_a_subject_that_failed_would_have_been_followed_at_least_that_long():
    data = read_durations([1, 2, 3, 5, 6], [0, 0, 1, 1, 0], censoring="right")
    likelihood = likelihood_of(data, np.arange(5.0)[:, None] / 100)
    never = np.array([0, -50.0, -49])
    rows = Replicates(likelihood, data, 200, 0, np.zeros(5, int)).at(never).rows
    np.testing.assert_allclose(STRAIGHT.times(rows.low, 0), [[1, 2, 6, 6, 6]] * 200)
