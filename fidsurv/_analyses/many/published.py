"""The designs that the four papers simulate from. docs/simulation.md gives their sources."""

from typing import Any

import numpy as np
from scipy import stats

from fidsurv._analyses.many.laws import Mixture
from fidsurv._analyses.many.scenario import Scenario
from fidsurv._core.runtime.types import Array


def _two_visits(n: int, rng: np.random.Generator) -> Array:
    first = rng.uniform(0, 2, n)
    return np.c_[first, first + 0.5 + rng.uniform(0, 2, n)]


def _one_to_four_visits(n: int, rng: np.random.Generator) -> Array:
    return np.where(np.arange(4) < rng.integers(1, 5, (n, 1)), rng.uniform(0, 3, (n, 4)), np.nan)


def _halves(a: float, b: float) -> Mixture:
    return Mixture(0.5, stats.beta(a, b), stats.beta(b, a))


def rate_laws() -> dict[str, tuple[Any, Any]]:
    """The deconvolution paper's laws of the rates, each with its number of trials."""
    return {
        "beta": (stats.beta(5, 5), 20),
        "two-modes": (_halves(10, 30), 20),
        "many-trials": (stats.beta(8, 8), stats.randint(100, 201)),
        "separated-modes": (_halves(10, 60), 100),
        "exponential": (stats.truncexpon(8, scale=1 / 8), 100),
    }


def published_designs() -> dict[str, Scenario]:
    """Each design under a descriptive name."""
    unit = stats.expon()
    ten = stats.expon(scale=10)
    gamma2 = stats.gamma(2)
    gamma3 = stats.gamma(3)
    sclerosis = Mixture(0.187, stats.expon(scale=0.227), stats.expon(scale=22.44))
    fifths = tuple(ten.isf([0.8, 0.6, 0.4, 0.2]))
    right = Scenario.right_censored
    status = Scenario.current_status

    counts = {
        f"binomial-{name}": Scenario.binomial(*pair, times=(0.15, 0.25, 0.5, 0.75, 0.85))
        for name, pair in rate_laws().items()
    }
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
        **counts,
        "parametric-exponential": right(unit, stats.uniform(0, 5)),
        "parametric-weibull": right(stats.weibull_min(1.5, scale=2), stats.uniform(0, 4)),
        "parametric-lognormal-left": Scenario.left_censored(
            stats.lognorm(1, scale=np.exp(-0.5)), stats.uniform(0, 1)
        ),
    }
