"""Seeded tables that cross the features of a data set, and their other forms."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

SHAPE, SCALE = 1.3, 10.0
# The log hazard ratios of x and of the level b. The levels a and c are alike.
EFFECT = 0.5
FEATURES = {
    "censoring": ["right", "left", "interval", "status"],
    "ties": [False, True],
    "entry": ["", "late", "open"],
    "weights": [False, True],
    "strata": [False, True],
    "clusters": [False, True],
    "eventless": [False, True],
    "skewed": [False, True],
}


class Design(NamedTuple):
    """In an "open" cohort people come and go. With `eventless`, the level a has no event."""

    censoring: str = "right"
    ties: bool = False
    entry: str = ""
    weights: bool = False
    strata: bool = False
    clusters: bool = False
    eventless: bool = False
    skewed: bool = False
    n: int = 72

    def __str__(self):
        shown = [x if isinstance(x, str) else k for k, x in self._asdict().items() if x]
        return "-".join(shown[:-1])

    def table(self, seed=0, effect=EFFECT):
        """Rows (lower, upper], and a column for every feature that the design has."""
        rng, size = np.random.default_rng(seed), 6 * self.n
        x = rng.lognormal(0, 0.8, size) - 1.4 if self.skewed else rng.normal(size=size)
        g = rng.choice([*"abc"], size)
        rate = np.exp(effect * (x + (g == "b"))) * np.where(self.eventless & (g == "a"), 1e-30, 1)
        times = SCALE * (rng.exponential(size=size) / rate) ** (1 / SHAPE)
        entry = rng.uniform(0, {"": 0, "late": 4, "open": 12}[self.entry], size)
        entry *= rng.random(size) < (0.5 if self.entry == "late" else 0.9)
        stay = rng.uniform(0.5, 2, size) if self.entry == "open" else rng.uniform(4, 24, size)
        if self.ties:
            times, entry, stay = 2 * np.ceil(times / 2), 2 * (entry // 2), 2 * np.ceil(stay / 2)
        lower, upper = self._bounds(times, entry, entry + stay, rng)
        successes = rng.binomial(20, rng.beta(3, 5, size))
        columns = {"lower": lower, "upper": upper, "x": x, "g": g, "successes": successes}
        columns["cause"] = np.where(np.isinf(upper), 0, rng.integers(1, 3, size))
        optional = {
            "entry": entry,
            "weights": rng.integers(1, 4, size),
            "strata": rng.integers(2, size=size),
            "clusters": rng.integers(self.n // 3, size=size),
        }
        columns |= {name: values for name, values in optional.items() if getattr(self, name)}
        return pd.DataFrame(columns)[times > entry].head(self.n).reset_index(drop=True)

    def _bounds(self, times, entry, end, rng):
        if self.censoring == "left":
            limit = rng.choice([2.0, 4.0], len(times))
            seen = np.minimum(times, 60)
            lower = np.where(times > limit, seen, 0)
            return lower, np.where(times > 60, np.inf, np.maximum(seen, limit))
        lower = upper = times
        if self.censoring == "status":
            lower, upper = entry, end
        elif self.censoring == "interval":
            gap = np.full(len(times), 2.0) if self.ties else rng.uniform(0.5, 2, len(times))
            steps = np.ceil((times - entry) / gap)
            end = entry + gap * np.ceil((end - entry) / gap)
            exact = rng.random(len(times)) < 0.3
            lower, upper = (np.where(exact, times, entry + gap * k) for k in (steps - 1, steps))
        return np.where(times > end, end, lower), np.where(times > end, np.inf, upper)


def survival(times, linear=0.0):
    return np.exp(-((np.asarray(times) / SCALE) ** SHAPE) * np.exp(linear))


def pairwise(features, serves):
    """Few designs, among those served, in which every two values of these features meet."""
    values = itertools.product(*(FEATURES[name] for name in features))
    designs = [Design(**dict(zip(features, row, strict=True))) for row in values]
    pairs = {
        design: set(itertools.combinations(design._asdict().items(), 2))
        for design in designs
        if serves(design)
    }
    unmet, chosen = set().union(*pairs.values()), []
    while unmet:
        chosen.append(max(pairs, key=lambda design: len(pairs[design] & unmet)))
        unmet -= pairs[chosen[-1]]
    return chosen


def in_pieces(table):
    """Each row as start-stop rows, cut at every whole time that it is known to outlive."""
    start = table.get("entry", pd.Series(0.0, table.index))
    cuts = np.arange(1.0, table.lower.max())
    rows, at = np.nonzero((cuts > start.to_numpy()[:, None]) & (cuts < table[["lower"]].to_numpy()))
    earlier = table.iloc[rows].assign(lower=cuts[at], upper=np.inf, cause=0)
    pieces = pd.concat([earlier, table]).sort_index(kind="stable")
    return pieces.assign(entry=pieces.lower.groupby(level=0).shift().fillna(start))


def repeated(table):
    return table.loc[table.index.repeat(table.weights)].drop(columns="weights")


def in_unit(table, unit):
    times = [name for name in ("lower", "upper", "entry") if name in table]
    return table.assign(**{name: table[name] * unit for name in times})


def one_enters_just_after_0(table):
    entry = table.get("entry", 0 * table.lower).copy()
    entry[table.lower.where(entry == 0).idxmax()] = 1e-6
    return table.assign(entry=entry)


def one_narrow_interval(table):
    row = (table.lower == table.upper).idxmax()
    return table.assign(lower=table.lower - 1e-3 * (table.index == row))
