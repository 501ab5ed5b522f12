"""After entry in a narrow window the likelihood is a thin, curved ridge."""

import numpy as np
import pytest
from montecarlo import share_error
from scipy import optimize, stats

from fidsurv import PossibilityParametricFitter

LAWS = {"weibull": stats.gumbel_l, "lognormal": stats.norm, "loglogistic": stats.logistic}
JOINT, SINGLE = stats.chi2.isf(0.05, [2, 1])


def followed_from_70(n):
    """The times and events of those who enter at 70, and are censored at 73."""
    lives = 70 + stats.expon(scale=10).ppf((np.arange(n) + 0.5) / n)
    return np.minimum(lives, 73), lives <= 73


def fitted(distribution, n=1000, **options):
    fitter = PossibilityParametricFitter(distribution=distribution, random_state=0, **options)
    return fitter.fit(*followed_from_70(n), entry=np.full(n, 70))


class Plain:
    """The likelihood in a = 1 / sigma and the standard value z at entry."""

    def __init__(self, distribution):
        self.law = LAWS[distribution]
        times, events = followed_from_70(1000)
        self.failed = np.log(times[events] / 70)
        self.survivors = (~events).sum()
        self.peak = -optimize.minimize_scalar(lambda a: -self.best(a)[1], bounds=(0.1, 30)).fun

    def at(self, a, z):
        densities = self.law.logpdf(z + a * self.failed) + np.log(a)
        survived = self.survivors * self.law.logsf(z + a * np.log(73 / 70))
        return densities.sum() + survived - 1000 * self.law.logsf(z)

    def best(self, a):
        found = optimize.minimize_scalar(lambda z: -self.at(a, z), bounds=(-20, 80))
        return found.x, -found.fun

    def deviance(self, a):
        return 2 * (self.peak - self.best(a)[1])

    def section(self, a):
        """The two z at which the joint region ends."""

        def excess(z):
            return 2 * (self.peak - self.at(a, z)) - JOINT

        crest = self.best(a)[0]
        highest = optimize.brentq(excess, crest, 200) if excess(200) > 0 else 200
        return optimize.brentq(excess, -50, crest), highest


@pytest.mark.parametrize("distribution", LAWS)
@pytest.mark.parametrize(("method", "critical"), [("extension", JOINT), ("profile", SINGLE)])
def test_the_limits_of_the_shape_follow_the_ridge(distribution, method, critical):
    fit, plain = fitted(distribution), Plain(distribution)
    found = fit.marginal_interval(fit.params_.index[1], method=method)
    ends = np.array([found.lower, found.upper])
    least, most = 1 / ends[::-1] if distribution == "lognormal" else ends
    assert plain.deviance(most) == pytest.approx(critical, rel=0.01)
    if distribution == "loglogistic":  # its hazard is bounded, so the shape cannot be small
        # The region has a corner there, which falls between two of the 480 rays.
        spacing = 2 * np.pi / 480 * np.sqrt(critical) * (fit.beta_ - least) / 2
        assert plain.deviance(least) < critical < plain.deviance(least - spacing)
    else:
        assert least == 0


def test_a_hypothesis_is_as_possible_as_its_best_point():
    fit = fitted("weibull")
    expected = stats.chi2.sf(Plain("weibull").deviance(6), 2)
    assert expected > 0.6
    assert fit.possibility_of(lambda lambda_, rho_: rho_ >= 6) == pytest.approx(expected, abs=2e-3)
    assert fit.marginal("rho_", [6]).item() == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("distribution", LAWS)
def test_survival_limits_are_the_extremes_over_the_ridge(distribution):
    fit, plain = fitted(distribution), Plain(distribution)
    shapes = [a for a in np.r_[0.1, np.arange(0.5, 22, 0.35)] if plain.deviance(a) < JOINT]
    z = np.array([plain.section(a) for a in shapes]).T
    for time in (71.5, 76):
        later = z + np.multiply(shapes, np.log(time / 70))
        survival = np.exp(plain.law.logsf(later) - plain.law.logsf(z))
        found = fit.given_survival_to(70).confidence_interval_at_times([time]).iloc[0]
        expected = survival.min(), survival.max()
        np.testing.assert_allclose(found, expected, atol=0.03 * np.ptp(expected))


@pytest.mark.parametrize("distribution", LAWS)
def test_a_region_that_runs_on_along_the_ridge_is_marked_unbounded(distribution):
    region = fitted(distribution).region()
    assert 0 < region.bounded.sum() < len(region)
    assert region.iloc[:, 0].min() == (-np.inf if distribution == "lognormal" else 0)


def test_replicates_far_along_the_ridge_are_fitted_to_their_maximum():
    fit = fitted("weibull", 100, n_samples=1000)
    times, events = followed_from_70(100)
    shape = 1e-4
    exposure = ((times / 70) ** shape - 1).sum()
    best = np.log(70) + np.log(exposure / events.sum()) / shape
    contour = fit._model.contour()
    point = contour.likelihood.point(np.r_[best], np.r_[1 / shape])
    (roots,) = contour.replicates.root_deviances(*contour.likelihood.rays.refittable(*point))
    # At the edge of the shapes the deviance is an even mixture of two chi-square laws (Self and
    # Liang, 1987). A refit that stops where it starts would give the first alone.
    expected = stats.chi2.sf(1, [1, 2]).mean()
    assert (roots > 1).mean() == pytest.approx(expected, abs=share_error(expected, 1000))
