"""Every named design: the papers', and those as studies really run. See docs/simulation.md."""

from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import stats

from fidsurv._analyses.many.laws import Atom, Mixture
from fidsurv._analyses.many.published import published_designs, rate_laws
from fidsurv._analyses.many.scenario import Scenario
from fidsurv._core.runtime.types import Array


def _trial_visits(n: int, rng: Generator) -> Array:
    visits = np.arange(1, 11) + rng.normal(0, 0.06, (n, 10))
    return np.where(visits < rng.uniform(3, 14, (n, 1)), visits, np.nan)


def _eight_weekly_visits(n: int, rng: Generator) -> Array:
    return np.round(56 * np.arange(1, 11) + rng.normal(0, 3, (n, 10)))


def _irregular_visits(n: int, rng: Generator) -> Array:
    return rng.uniform(0, 4, (n, 5)).cumsum(axis=1)


def _uneven_visits(n: int, rng: Generator) -> Array:
    return np.array([0.25, 0.5, 0.75, 1, 6, 6.5, 12]) * rng.normal(1, 0.02, (n, 7))


def _three_waves(n: int, rng: Generator) -> Array:
    return rng.choice([1.0, 4.0, 9.0], (n, 1)) + rng.normal(0, 0.05, (n, 1))


def _visits_or_exact(values: Array, rng: Generator) -> dict[str, Array]:
    """The trial's visits, but three in ten events before the end are reported at once."""
    seen = Scenario.interval_censored(stats.expon(), _trial_visits).observe(values, rng)
    exact = (rng.random(len(values)) < 0.3) & np.isfinite(seen["upper_bound"])
    return {name: np.where(exact, values, bound) for name, bound in seen.items()}


def _survival_designs() -> dict[str, Scenario]:
    visits = Scenario.interval_censored
    trial = stats.weibull_min(1.3, scale=4)
    plateau = Mixture(0.5, stats.uniform(0, 2), stats.uniform(7, 2))
    ten = stats.expon(scale=10)
    dropout = stats.expon(scale=25)
    return {
        "current-status-steep": Scenario.current_status(stats.norm(5, 0.4), stats.uniform(0, 10)),
        "interval-common-visits": visits(stats.weibull_min(2, scale=3), [2, 4, 6]),
        "interval-trial": visits(trial, _trial_visits, missed=0.1),
        "interval-trial-days": visits(stats.expon(scale=170), _eight_weekly_visits),
        "interval-plateau": visits(plateau, _irregular_visits),
        "interval-atom": visits(Mixture(0.3, Atom(3), trial), _irregular_visits),
        "interval-uneven-visits": visits(trial, _uneven_visits, missed=0.1),
        "interval-some-exact": Scenario(trial, _visits_or_exact, "interval"),
        "interval-three-waves": visits(trial, _three_waves),
        "competing-risks": Scenario.competing_risks(
            ten, stats.weibull_min(1.5, scale=8), 0.4, dropout
        ),
        "right-late-entry": Scenario.right_censored(ten, dropout, entry=stats.uniform(0, 5)),
    }


def _count_designs() -> dict[str, Scenario]:
    laws: dict[str, tuple[Any, int]] = {
        "close-rates": (stats.beta(130, 370), 100),
        "very-close-rates": (stats.beta(1200, 2800), 50),
        "modest-spread": (stats.beta(20, 40), 30),
        "two-tight-modes": (Mixture(0.6, stats.beta(60, 240), stats.beta(180, 120)), 30),
        "equal-rates": (Atom(0.3), 50),
    }
    twins = {f"poisson-{name}": Scenario.poisson(*pair) for name, pair in rate_laws().items()}
    return twins | {
        f"{family}-{name}": getattr(Scenario, family)(law, size)
        for family in ("binomial", "poisson")
        for name, (law, size) in laws.items()
    }


SCENARIOS = MappingProxyType(published_designs() | _survival_designs() | _count_designs())
