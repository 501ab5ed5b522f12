"""Designs for Cox regression."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import norm

from fidsurv.simulation import SCENARIOS


class Design(NamedTuple):
    """The baseline's cumulative hazard is (t / scale)^shape; or, if `humped`, log(1 + that).
    With `drops`, the hazard is 24 times as high up to 1/12, and one row enters late.
    `look(times, frame, rng)` gives the bounds. `drift` multiplies the shape where the first
    covariate is 1.

    `first` is the chance that the first covariate is 1; the others are normal.

    With `group`, so many rows form a stratum with its own scale; or, with `dependence`, a cluster
    that shares that correlation in a normal copula, and its first covariate.
    """

    n: int
    scale: float
    shape: float
    effects: tuple[float, ...]
    look: Callable
    first: float = 0.5
    group: int = 0
    dependence: float = 0
    entry: float = 0
    drift: float = 1
    humped: bool = False
    drops: bool = False

    def survival(self, row, times):
        times = times + self.drops * 23 * np.minimum(times, 1 / 12)
        hazard = (times / self.scale) ** self.shape
        return np.exp(-(np.log1p(hazard) if self.humped else hazard) * np.exp(row @ self.effects))

    def time_at(self, hazards, x):
        hazards = hazards / np.exp(x @ self.effects)
        shapes = self.shape * self.drift ** x[..., 0]
        hazards = np.expm1(np.minimum(hazards, 300)) if self.humped else hazards
        times = self.scale * hazards ** (1 / shapes)
        return np.maximum(times / 24, times - 23 / 12) if self.drops else times

    def sample(self, rng):
        """A table in which the first covariate varies, and the options of its fit."""
        n, size = self.n * (8 if self.entry else 1), self.group or 1
        group, x = np.arange(n) // size, rng.normal(size=(n, len(self.effects)))
        x[:, 0] = (rng.random(n) < self.first)[group if self.dependence else slice(None)]
        together = np.sqrt(self.dependence) * rng.normal(size=n)[group]
        lives = -norm.logsf(together + np.sqrt(1 - self.dependence) * rng.normal(size=n))
        frame, options = pd.DataFrame(x).add_prefix("x"), {}
        if self.group:
            frame["group"], options = (
                group,
                {"cluster_col" if self.dependence else "strata": "group"},
            )
            lives *= 1 if self.dependence else np.exp(0.5 * rng.normal(size=n))[group]
        times = self.time_at(lives, x)
        start = self.entry * rng.random(n)
        lower, upper = self.look(times - start, frame, rng)
        frame = frame.assign(lower=start + lower, upper=start + upper)
        if self.drops:
            frame["entry"], options = (
                0.01 * (frame.index == frame.lower.idxmax()),
                {"entry_col": "entry"},
            )
        if self.entry:
            frame, options = (
                frame.assign(entry=start)[times > start],
                options | {"entry_col": "entry"},
            )
        return (
            (frame.head(self.n), options) if frame.x0[: self.n].nunique() > 1 else self.sample(rng)
        )


def followed(longest):
    def look(times, frame, rng):
        ends = rng.uniform(0, longest, len(times))
        return np.minimum(times, ends), np.where(times <= ends, times, np.inf)

    return look


def visits(schedule):
    def look(times, frame, rng):
        seen = np.abs(schedule(frame.x0.to_numpy()[:, None], rng))
        before = seen < times[:, None]
        return np.where(before, seen, 0).max(axis=1), np.where(before, np.inf, seen).min(axis=1)

    return look


def trial(times, frame, rng):
    seen = SCENARIOS["interval-trial"].observe(np.abs(times), rng)
    return seen["lower_bound"], seen["upper_bound"]


def detection_limits(times, frame, rng):
    limits = rng.choice([0.3, 0.6, 1.0], len(times))
    return np.where(times < limits, 0, times), np.maximum(times, limits)


ONE_LOOK = visits(lambda arm, rng: rng.exponential(1, arm.shape))
AUTOPSY = visits(lambda arm, rng: rng.normal(600 + 220 * arm, 140))
TWO_LOOKS = visits(lambda arm, rng: np.abs(rng.normal(3 + 2 * arm, 1.2)) + np.array([0, 0.5]))
ANY_TIME = visits(lambda arm, rng: rng.uniform(0, 10, arm.shape))
THREE_GAPS = visits(lambda arm, rng: rng.uniform(1, 3, (len(arm), 3)).cumsum(axis=1))
MONTHLY = visits(lambda arm, rng: rng.uniform(0.04, 0.12, (len(arm), 120)).cumsum(axis=1))
TWO = 0.7, -0.5

DESIGNS = {
    "Right-censored, n = 20": Design(20, 4, 1.3, TWO, followed(12)),
    "Right-censored, n = 100": Design(100, 4, 1.3, TWO, followed(12)),
    "Right-censored, a coefficient of 2, n = 30": Design(30, 4, 1.3, (2, -0.5), followed(12)),
    "Right-censored, eight terms, n = 50": Design(
        50, 4, 1.3, (*TWO, 0.5, 0.3, 0, 0, 0, 0), followed(12)
    ),
    "Right-censored, 5% exposed, n = 150": Design(150, 4, 1.3, TWO, followed(4), first=0.05),
    "Right-censored, four strata of 40": Design(160, 4, 1.3, TWO, followed(12), group=40),
    "Right-censored, late entry, n = 100": Design(100, 4, 1.3, TWO, followed(8), entry=4),
    "Right-censored, 50 clusters of 4": Design(
        200, 4, 1.3, TWO, followed(12), group=4, dependence=0.5
    ),
    "Status, n = 50": Design(50, 1, 1, TWO, ONE_LOOK),
    "Status, n = 5,000": Design(5000, 1, 1, TWO, ONE_LOOK),
    "Bioassay, n = 144": Design(144, 900, 3, (0.7,), AUTOPSY),
    "Two looks, n = 150": Design(150, 5, 2, (0.5,), TWO_LOOKS),
    "Steep, n = 200": Design(200, 5, 12, TWO, ANY_TIME),
    "Trial, n = 30": Design(30, 4, 1.3, TWO, trial),
    "Trial, n = 150": Design(150, 4, 1.3, TWO, trial),
    "Many terms, n = 150": Design(150, 5, 1.4, (1, 0.5, -0.5, 0.3, *[0] * 6), THREE_GAPS),
    "Three detection limits, n = 60": Design(60, 1, 1, TWO, detection_limits),
    "Trial, four strata of 40": Design(160, 4, 1.3, TWO, trial, group=40),
    "Trial, 16 strata of 10": Design(160, 4, 1.3, TWO, trial, group=10),
    "Trial, 80 matched pairs": Design(160, 4, 1.3, TWO, trial, group=2),
    "Three gaps, late entry, n = 100": Design(100, 4, 1.3, TWO, THREE_GAPS, entry=4),
    "Humped hazard, three gaps, n = 2,000": Design(2000, 2, 3, TWO, THREE_GAPS, humped=True),
    "Humped hazard, late entry, n = 2,000": Design(
        2000, 2, 3, TWO, THREE_GAPS, entry=4, humped=True
    ),
    "Trial, 50 clusters of 4": Design(200, 4, 1.3, TWO, trial, group=4, dependence=0.5),
    "Three gaps, 25 clusters of 6": Design(150, 5, 2, TWO, THREE_GAPS, group=6, dependence=0.3),
}
