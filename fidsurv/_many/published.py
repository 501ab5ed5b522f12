"""The designs that the four papers simulate from. docs/simulation.md gives their sources."""

from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy import optimize, stats

from fidsurv._many.scenario import Scenario
from fidsurv._typing import Array


@dataclass(frozen=True)
class _Mixture:
    """`first` with probability `share`, and otherwise `second`."""

    share: float
    first: Any
    second: Any

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        parts = (law.rvs(size, random_state=random_state) for law in (self.first, self.second))
        return np.where(random_state.random(size) < self.share, *parts)

    def cdf(self, x: Any) -> Array:
        return self.share * self.first.cdf(x) + (1 - self.share) * self.second.cdf(x)

    def ppf(self, levels: Any) -> Array:
        def solve(level: float) -> float:
            bracket = self.first.ppf(level), self.second.ppf(level)
            return optimize.brentq(lambda x: self.cdf(x) - level, *bracket)

        return np.vectorize(solve)(levels)


def _two_visits(n: int, rng: np.random.Generator) -> Array:
    first = rng.uniform(0, 2, n)
    return np.c_[first, first + 0.5 + rng.uniform(0, 2, n)]


def _one_to_four_visits(n: int, rng: np.random.Generator) -> Array:
    return np.where(np.arange(4) < rng.integers(1, 5, (n, 1)), rng.uniform(0, 3, (n, 4)), np.nan)


def _build() -> dict[str, Scenario]:
    unit, ten = stats.expon(), stats.expon(scale=10)
    gamma2, gamma3 = stats.gamma(2), stats.gamma(3)
    sclerosis = _Mixture(0.187, stats.expon(scale=0.227), stats.expon(scale=22.44))
    fifths = tuple(ten.isf([0.8, 0.6, 0.4, 0.2]))
    right, status = Scenario.right_censored, Scenario.current_status

    def rates(law: Any, trials: Any) -> Scenario:
        return Scenario.binomial(law, trials, times=(0.15, 0.25, 0.5, 0.75, 0.85))

    def halves(a: float, b: float) -> _Mixture:
        return _Mixture(0.5, stats.beta(a, b), stats.beta(b, a))

    return {
        "current-status-exponential": status(unit, unit, times=(unit.median(),)),
        "current-status-gamma": status(gamma3, stats.uniform(0, 5), times=(gamma3.median(),)),
        "interval-two-visits": Scenario.interval_censored(
            gamma2, _two_visits, times=(gamma2.median(),)
        ),
        "interval-mixed-visits": Scenario.interval_censored(
            unit, _one_to_four_visits, times=(unit.median(),)
        ),
        "right-heavy-censoring": right(ten, stats.uniform(0, 5), times=(1, 2, 3, 4)),
        "right-early-failures": right(sclerosis, stats.uniform(2, 6), times=(3, 4, 5, 6)),
        "right-moderate-censoring": right(ten, stats.expon(scale=25), times=fifths),
        "right-light-censoring": right(ten, stats.expon(scale=50), times=fifths),
        "binomial-beta": rates(stats.beta(5, 5), 20),
        "binomial-two-modes": rates(halves(10, 30), 20),
        "binomial-many-trials": rates(stats.beta(8, 8), stats.randint(100, 201)),
        "binomial-separated-modes": rates(halves(10, 60), 100),
        "binomial-exponential": rates(stats.truncexpon(8, scale=1 / 8), 100),
        "parametric-exponential": right(unit, stats.uniform(0, 5)),
        "parametric-weibull": right(stats.weibull_min(1.5, scale=2), stats.uniform(0, 4)),
        "parametric-lognormal-left": Scenario.left_censored(
            stats.lognorm(1, scale=np.exp(-0.5)), stats.uniform(0, 1)
        ),
    }


SCENARIOS = MappingProxyType(_build())
