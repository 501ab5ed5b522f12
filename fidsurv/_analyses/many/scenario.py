"""Designs to simulate from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fidsurv._analyses.many.laws import Incidence
from fidsurv._core.data.queries import read_choice, read_count
from fidsurv._core.runtime.seeds import spawn_generators
from fidsurv._core.runtime.types import Array, Seed

# For each kind of data: its columns, and the method that fits it if plain `fit` does not.
KINDS = {
    "right": (("durations", "event_observed"), "fit_right_censoring"),
    "left": (("durations", "event_observed"), "fit_left_censoring"),
    "interval": (("lower_bound", "upper_bound"), "fit_interval_censoring"),
    "current-status": (("times", "event_occurred"), "fit_current_status"),
    "competing-risks": (("durations", "event_observed"), None),
    "binomial": (("successes", "trials"), None),
    "poisson": (("counts",), None),
}
_MOST_ROUNDS = 1000


@dataclass(frozen=True)
class Scenario:
    """A true distribution, and how it is observed.

    The class methods build the usual designs from frozen scipy distributions. Wherever one of
    them takes a distribution to observe by, a number stands for a constant.

    Parameters
    ----------
    distribution : frozen scipy distribution
        Of the event times or rates. It needs ``rvs``, ``cdf`` and, without `times`, ``ppf``.
    observe : callable
        ``observe(values, rng)`` returns the columns seen for those true values, named as the
        arguments of the fit. It may return fewer rows, as under truncation.
    kind : {"right", "left", "interval", "current-status", "competing-risks", "binomial", "poisson"}
        Which fit takes the columns.
    times : sequence of float, optional
        Where a study judges the intervals; by default at the quartiles.
    effects : dict, optional
        For a regression: each covariate's name, with its log hazard ratio and its distribution.
        `distribution` is then that at covariates of 0, and needs ``isf``. A sample has these
        columns too, and a study judges the coefficients.
    accelerated : bool
        Whether the effects are log time ratios, as `PossibilityAFTFitter` estimates.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from fidsurv.simulation import Scenario
    >>> def yearly(times, rng):
    ...     return {"lower_bound": np.floor(times), "upper_bound": np.floor(times) + 1}
    >>> Scenario(stats.expon(scale=3), yearly, "interval").sample(5, random_state=0).shape
    (5, 2)
    """

    distribution: Any
    observe: Callable[[Array, np.random.Generator], Mapping[str, Any]]
    kind: str
    times: Sequence[float] | None = None
    effects: Mapping[str, tuple[float, Any]] | None = None
    accelerated: bool = False

    def __post_init__(self) -> None:
        read_choice("kind", self.kind, KINDS)
        if not (hasattr(self.distribution, "rvs") and hasattr(self.distribution, "cdf")):
            raise TypeError("distribution needs rvs and cdf, as scipy.stats.expon(scale=2) has.")

    def sample(self, n: int, random_state: Seed = None) -> pd.DataFrame:
        """Simulate `n` observed rows, with the columns named as the arguments of the fit.

        Examples
        --------
        >>> from fidsurv.simulation import SCENARIOS
        >>> list(SCENARIOS["right-heavy-censoring"].sample(30, random_state=0).columns)
        ['durations', 'event_observed']
        """
        n = read_count("n", n)
        (rng,) = spawn_generators(random_state, 1)
        parts: list[pd.DataFrame] = []
        while sum(map(len, parts)) < n:
            if len(parts) == _MOST_ROUNDS:
                raise ValueError("observe keeps fewer than one row in a thousand.")
            parts.append(self._observed(n, rng))
        needed = KINDS[self.kind][0]
        if not set(needed) <= set(parts[0]):
            raise ValueError(f"For kind={self.kind!r}, observe must return {' and '.join(needed)}.")
        return pd.concat(parts, ignore_index=True).head(n)

    def _truth(self, times: Array, start: float) -> Array:
        """What a curve estimates at `times`, among those who reach `start` without an event."""
        failed = self.distribution.cdf(times)
        if start > 0:
            failed_before = self.distribution.cdf(start)
            if self.kind != "competing-risks":
                alive = 1 - failed_before
            elif isinstance(self.distribution, Incidence):
                alive = self.distribution.event_free(start)
            else:
                raise ValueError(
                    "After late entry the true incidence depends on the other cause. Build the "
                    "design with Scenario.competing_risks, or let some subjects enter at 0."
                )
            failed = np.maximum(failed - failed_before, 0) / alive
        return failed if self.kind in ("binomial", "poisson", "competing-risks") else 1 - failed

    def _observed(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        if not self.effects:
            return pd.DataFrame(self.observe(_draw(self.distribution, n, rng), rng))
        x = pd.DataFrame({name: _draw(law, n, rng) for name, (_, law) in self.effects.items()})
        rates = np.exp(x.to_numpy() @ [effect for effect, _ in self.effects.values()])
        if self.accelerated:
            return pd.DataFrame(self.observe(rates * _draw(self.distribution, n, rng), rng)).join(x)
        survival = np.maximum(rng.random(n) ** (1 / rates), 1e-300)
        return pd.DataFrame(self.observe(self.distribution.isf(survival), rng)).join(x)

    @classmethod
    def competing_risks(
        cls,
        distribution: Any,
        other: Any,
        share: float,
        censoring: Any,
        *,
        entry: Any = None,
        times: Any = None,
    ) -> "Scenario":
        """A `share` end by cause 1 at a time from `distribution`, the rest by 2 from `other`.

        `censoring` and `entry` are as in `right_censored`. The truth is the incidence of cause 1.

        Examples
        --------
        >>> from scipy import stats
        >>> scenario = Scenario.competing_risks(stats.expon(), stats.expon(), 0.3, censoring=2)
        """

        def observe(values: Array, rng: np.random.Generator) -> pd.DataFrame:
            first = np.where(np.isfinite(values), values, _draw(other, len(values), rng))
            follow_up = cls.right_censored(other, censoring, entry=entry)
            seen = pd.DataFrame(follow_up.observe(first, rng))
            causes = np.where(np.isfinite(values), 1, 2)[seen.index]
            return seen.assign(event_observed=seen.event_observed * causes)

        times = tuple(distribution.ppf([0.25, 0.5, 0.75])) if times is None else times
        return cls(Incidence(share, distribution, other), observe, "competing-risks", times)

    @classmethod
    def right_censored(
        cls, distribution: Any, censoring: Any, *, entry: Any = None, times: Any = None
    ) -> "Scenario":
        """Follow-up that ends at a `censoring` time; with `entry`, of those who reach that.

        With `entry`, `censoring` is the length of follow-up from then.

        Examples
        --------
        >>> from scipy import stats
        >>> scenario = Scenario.right_censored(stats.expon(scale=10), stats.uniform(0, 5))
        """

        def observe(values: Array, rng: np.random.Generator) -> pd.DataFrame:
            start = _draw(0 if entry is None else entry, len(values), rng)
            end = start + _draw(censoring, len(values), rng)
            seen = {"durations": np.minimum(values, end), "event_observed": values <= end}
            if entry is None:
                return pd.DataFrame(seen)
            return pd.DataFrame(seen | {"entry": start})[values > start]

        return cls(distribution, observe, "right", times)

    @classmethod
    def left_censored(cls, distribution: Any, limit: Any, *, times: Any = None) -> "Scenario":
        """Values that are measured only above a detection `limit`.

        Examples
        --------
        >>> from scipy import stats
        >>> scenario = Scenario.left_censored(stats.lognorm(1), limit=0.5)
        """

        def observe(values: Array, rng: np.random.Generator) -> dict[str, Array]:
            limits = _draw(limit, len(values), rng)
            return {"durations": np.maximum(values, limits), "event_observed": values >= limits}

        return cls(distribution, observe, "left", times)

    @classmethod
    def current_status(cls, distribution: Any, inspection: Any, *, times: Any = None) -> "Scenario":
        """One look at each subject, at an `inspection` time.

        Examples
        --------
        >>> from scipy import stats
        >>> scenario = Scenario.current_status(stats.expon(), stats.randint(1, 5))
        """

        def observe(values: Array, rng: np.random.Generator) -> dict[str, Array]:
            looks = _draw(inspection, len(values), rng)
            return {"times": looks, "event_occurred": values <= looks}

        return cls(distribution, observe, "current-status", times)

    @classmethod
    def interval_censored(
        cls, distribution: Any, visits: Any, *, missed: float = 0.0, times: Any = None
    ) -> "Scenario":
        """Looks at each subject at `visits`, each of which is `missed` with that probability.

        `visits` is a list of common times, or a function ``visits(n, rng)`` that returns a row of
        times for each subject, with NaN for no visit.

        Examples
        --------
        >>> from scipy import stats
        >>> scenario = Scenario.interval_censored(stats.expon(), [0.5, 1, 2], missed=0.2)
        """

        def observe(values: Array, rng: np.random.Generator) -> dict[str, Array]:
            n = len(values)
            event = values[:, None]
            looks = visits(n, rng) if callable(visits) else np.tile(visits, (n, 1))
            looks = np.where(rng.random(looks.shape) < missed, np.nan, looks)
            start = -np.inf if distribution.cdf(0) > 0 else 0
            return {
                "lower_bound": np.where(looks < event, looks, start).max(axis=1),
                "upper_bound": np.where(looks >= event, looks, np.inf).min(axis=1),
            }

        return cls(distribution, observe, "interval", times)

    @classmethod
    def binomial(cls, distribution: Any, trials: Any, *, times: Any = None) -> "Scenario":
        """Successes out of `trials`, at a rate for each unit from `distribution`.

        Examples
        --------
        >>> from scipy import stats
        >>> scenario = Scenario.binomial(stats.beta(5, 5), trials=20)
        """

        def observe(values: Array, rng: np.random.Generator) -> dict[str, Array]:
            sizes = _draw(trials, len(values), rng).astype(int)
            return {"successes": rng.binomial(sizes, values), "trials": sizes}

        return cls(distribution, observe, "binomial", times)

    @classmethod
    def poisson(cls, distribution: Any, exposure: Any = 1, *, times: Any = None) -> "Scenario":
        """Counts over an `exposure`, at a rate for each unit from `distribution`.

        Examples
        --------
        >>> from scipy import stats
        >>> scenario = Scenario.poisson(stats.gamma(2), exposure=stats.uniform(1, 4))
        """

        def observe(values: Array, rng: np.random.Generator) -> dict[str, Array]:
            sizes = _draw(exposure, len(values), rng)
            return {"counts": rng.poisson(values * sizes), "exposure": sizes}

        return cls(distribution, observe, "poisson", times)


def _draw(law: Any, n: int, rng: np.random.Generator) -> Array:
    values = law.rvs(size=n, random_state=rng) if hasattr(law, "rvs") else np.full(n, law)
    return np.asarray(values, dtype=float)
