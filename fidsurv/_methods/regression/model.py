"""What every fitted regression holds and answers, and how one rests on a profile likelihood."""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from fidsurv._core.base.model import Fit
from fidsurv._core.base.persistence import SAVED
from fidsurv._core.data.columns import among_rows
from fidsurv._core.data.frames import index_of_keys, restore_level
from fidsurv._core.data.observations import Observations
from fidsurv._core.likelihood.calibration import Calibration
from fidsurv._core.likelihood.coefficients import Coefficients, Remembered
from fidsurv._core.likelihood.profile import Profile, Quantities
from fidsurv._core.likelihood.rows import RowLikelihood
from fidsurv._core.runtime.memo import kept, recall
from fidsurv._core.runtime.types import Array
from fidsurv._core.runtime.warn import warn
from fidsurv._methods.regression.concordance import concordance
from fidsurv._methods.regression.covariates.design import Covariates, positions_of
from fidsurv._methods.regression.covariates.table import Outcome
from fidsurv._methods.regression.covariates.whitening import Whitened
from fidsurv.exceptions import ConvergenceWarning, StatisticalWarning

_MOST_NUMBERS_AS_LEVELS = 20


class UnknownTermError(KeyError, ValueError):
    """A KeyError, as pandas would raise, that prints its message plainly."""

    __str__ = ValueError.__str__


class Cases(NamedTuple):
    """Rows to predict for: their terms, and the numbers of their strata."""

    x: Array
    strata: Array

    def take(self, rows: slice | Array) -> "Cases":
        """Some of them."""
        return Cases(self.x[rows], self.strata[rows])


def in_time_order(strata: Array, rows: Observations) -> Array:
    """lifelines' order of the rows: by stratum, then time, then event."""
    return np.lexsort((rows.exact, rows.exit_times, strata))


@dataclass(frozen=True, eq=False)
class RegressionModel(Fit[Observations], ABC):
    """`outcome` holds the fields of an `Outcome`, and `strata` the number of each row's."""

    covariates: Covariates
    outcome: list[Any]
    terms: list[Any]
    strata: Array

    @property
    def columns(self) -> Outcome:
        """Which columns held the outcome, and how they were read."""
        return Outcome(*self.outcome)

    @abstractmethod
    def inference(self) -> Coefficients:
        """The rows of the summary."""

    @abstractmethod
    def risks(self, cases: Cases) -> Array:
        """A score that is higher for earlier events."""

    @abstractmethod
    def hazards(self, cases: Cases, times: Array, after: Array | None = None) -> Array:
        """The cumulative hazard as (time, row), since each row's time `after` if that is given.

        `times` has one column, or one for each row.
        """

    @abstractmethod
    def times_at(self, cases: Cases, hazards: Array, after: Array | None) -> Array:
        """When that cumulative hazard of each row reaches its value."""

    @abstractmethod
    def expectations(self, cases: Cases, after: Array | None) -> Array:
        """Each row's mean time, or the mean time left `after` one that it has survived."""

    def terms_of(self, frame: pd.DataFrame) -> Array:
        """The terms of new rows."""
        self.fitted()  # which may check that the formula means what it did
        return self.covariates.matrix(frame, self.terms)

    def cases(self, frame: pd.DataFrame, positions: Array | None = None) -> Cases:
        """Read new rows, which have these `positions` in the user's table."""
        with among_rows(np.arange(len(frame)) if positions is None else positions):
            return Cases(self.terms_of(frame), self.covariates.stratum_of(frame))

    def layout(self) -> tuple[pd.Index, Array]:
        """The labels of the rows of `inference`, and the order in which tables show them."""
        index = pd.Index(self.terms, name="covariate", tupleize_cols=False)
        return index, np.arange(len(index))

    def sources(self) -> list[Any]:
        """The column, or the term of the formula, behind each term."""
        design = self.covariates.design
        return [design.sources[k] for k in positions_of(self.terms, design)]

    def columns_by_source(self) -> dict[Any, list[int]]:
        """The terms that each source gives."""
        found: dict[Any, list[int]] = {}
        for k, source in enumerate(self.sources()):
            found.setdefault(source, []).append(k)
        return found

    def columns_of(self, names: Any) -> list[int]:
        """The terms of these names. A factor's name means all of its own."""
        known = self.columns_by_source()
        plain = {
            re.sub(r"^C\(`?([^,`]+)`?(,.*)?\)$", r"\1", str(x)): own for x, own in known.items()
        }
        known = plain | known | {name: [k] for k, name in enumerate(self.terms)}
        is_term = isinstance(names, tuple) and names in known
        names = list(names) if pd.api.types.is_list_like(names) and not is_term else [names]
        if unknown := [name for name in names if name not in known]:
            raise UnknownTermError(f"{unknown} is not among the fit's terms, {self.terms}.")
        return list(dict.fromkeys(k for name in names for k in known[name]))

    def facts(self) -> dict[str, str]:
        """What a printed summary says about the model."""
        names = self.covariates.strata
        count = len(self.covariates.stratum_keys)
        return {"strata": f"{count:,}, by {', '.join(map(str, names))}"} if names else {}

    @kept
    def fitted(self) -> Cases:
        """The rows of the fit."""
        x = self.covariates.design.named(self.terms)
        return Cases(x if self.terms else np.empty((len(self.strata), 0)), self.strata)

    def typical_row(self) -> dict[Any, Any]:
        """Each column's median or commonest label, in the largest stratum."""
        covariates = self.covariates
        weights = self.data.weights
        key = covariates.stratum_keys[np.bincount(self.strata, weights).argmax()]
        values = key if len(covariates.strata) > 1 else [key]
        return covariates.typical_row(weights) | dict(zip(covariates.strata, values, strict=False))

    def check_columns(self, names: list[Any]) -> None:
        """Refuse a name that is neither a covariate's column nor a stratum's."""
        known = list(dict.fromkeys([*self.covariates.fitted, *self.covariates.strata]))
        if unknown := [name for name in names if name not in known]:
            raise ValueError(f"{unknown} is not among the fit's columns, {known}.")

    def levels_of(self, name: Any) -> list[Any] | None:
        """The fitted values of a column of labels, or of two numbers. Other columns have none."""
        covariates = self.covariates
        if name in covariates.strata:
            keys = index_of_keys(covariates.stratum_keys, covariates.strata)
            return keys.unique(covariates.strata.index(name)).tolist()
        values = covariates.fitted[name].drop_duplicates().sort_values()
        # C(age > 50) marks a number as labels, too.
        most = _MOST_NUMBERS_AS_LEVELS if covariates.is_label(name) else 2
        return values.tolist() if values.dtype == "category" or len(values) <= most else None

    def concordance(self, cases: Cases, rows: Observations) -> float:
        """Among pairs of one stratum whose order is known, the share that the risks get right."""
        return concordance(self.risks(cases), cases.strata, rows)

    def index(self) -> pd.Index:
        """The labels of the fitted rows."""
        return pd.RangeIndex(len(self.strata))


@dataclass(frozen=True, eq=False)
class LikelihoodModel(RegressionModel):
    """`results` holds the terms, the estimates and every limit or test worked out so far. For
    anything else, a saved fit finds its maximum again.

    `clusters` numbers each row's cluster, and `labels` are the levels of the table's index.
    """

    clusters: Array | None
    labels: list[dict[str, Any]]
    n_samples: int
    seed: int
    results: dict[Any, Any] = field(default_factory=dict, kw_only=True, metadata=SAVED)

    def before_saving(self) -> None:
        self.inference().estimate(), self.sources(), self.maximised_log_likelihood()

    def sources(self) -> list[Any]:
        return recall(self.results, "sources", super().sources)

    @kept
    def fitted(self) -> Cases:
        """The rows of the fit, whose terms must come out as they did when it was made."""
        cases = super().fitted()
        moments = np.array([cases.x.mean(axis=0), cases.x.std(axis=0)])
        first = recall(self.results, "moments of the terms", lambda: moments)
        tolerance = 1e-6 * np.abs(first).sum(axis=0)
        changed = (np.abs(moments - first) > tolerance).any(axis=0)
        if changed.any():
            raise ValueError(
                f"The installed formulaic gives other values for "
                f"{list(compress(self.terms, changed))} than this fit was made with. Its saved "
                "results stand; for more, fit the data again."
            )
        return cases

    def inference(self) -> Coefficients:
        return Remembered(self.results, self.solved)

    @abstractmethod
    def solved(self) -> Coefficients:
        """The rows of the summary, from the likelihood."""

    @abstractmethod
    def inference_for(self, slopes: Array) -> Coefficients:
        """The same for sums of the whitened coefficients, one in each row of `slopes`."""

    def maximised_log_likelihood(self) -> float:
        """Without penalties."""
        return recall(self.results, "log-likelihood", self.log_likelihood)

    @abstractmethod
    def whitened(self) -> Whitened:
        """The covariates as the likelihood has them."""

    @abstractmethod
    def profile(self) -> Profile:
        """The maximum."""

    @abstractmethod
    def calibration(self) -> Calibration | None:
        """The simulation that corrects the roots, if the likelihood has one."""

    @abstractmethod
    def quantities(self) -> Quantities:
        """What the summary has a row for. The terms come first."""

    @abstractmethod
    def log_likelihood(self, cases: Cases | None = None, rows: Observations | None = None) -> float:
        """Without penalties: at the maximum, or for other rows at the estimates."""

    @property
    @abstractmethod
    def n_parameters(self) -> int:
        """How many the likelihood has."""

    @property
    def is_robust(self) -> bool:
        """Whether the variance is the sandwich."""
        return False

    def calibrating(
        self, likelihood: RowLikelihood, profile: Profile, rows: Observations, **design: Any
    ) -> Calibration:
        """The simulation for a likelihood of this fit, or of a larger model."""
        settings = self.n_samples, self.seed, self.progress
        return Calibration(likelihood, profile, rows, *settings, **design)

    def limits_name(self) -> str:
        """How the limits were made."""
        calibration = self.calibration()
        return "profile likelihood" + (", calibrated" if calibration and calibration.share else "")

    def index(self) -> pd.Index:
        levels = [restore_level(level) for level in self.labels]
        return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)

    def ratio_test(self, columns: list[int]) -> tuple[float, float]:
        """The statistic for these terms being 0, on the chi-square scale, and its p-value."""
        if len(columns) == 1:
            statistic = self.inference().scores_at(np.array(columns), np.zeros(1))[0] ** 2
        else:
            profile = self.profile()
            slopes = self.whitened().unmix[columns]
            of_unit_length = slopes.T / np.linalg.norm(slopes, axis=1)
            slopes = np.linalg.qr(of_unit_length).Q.T
            null = profile.holding_coefficients(slopes, np.zeros(len(columns)))
            statistic = 2 * max(profile.value - null.values[0], 0)
            if (calibration := self.calibration()) is not None:
                held = Quantities.linear(slopes, len(profile.point)).numerator[:, :-1]
                statistic /= calibration.bartlett_factor(held, null.points[0])
        return float(statistic), float(special.chdtrc(len(columns), statistic))

    def warn_of_maximum(self, remedy: str) -> None:
        """Name the terms that lack a limit on some side, or that the fit was still moving."""
        profile = self.profile()
        terms = self.quantities().take(slice(len(self.terms)))
        if (is_open := profile.open_sides(terms).sum(axis=1)).any():
            warn(
                f"The data set no limit on one side of {list(compress(self.terms, is_open))}, as "
                "when a group has no events, or a term separates early rows from late ones. That "
                f"limit is infinite, and the estimate is only a direction. {remedy}",
                StatisticalWarning,
            )
        elif not profile.converged:
            step = profile.influence(profile.at_maximum.gradient)[0]
            moves = np.abs(terms.gradients(profile.point) @ step) / profile.scales(terms)[1]
            moving = list(compress(self.terms, ~(moves < moves.max(initial=0) / 2)))
            warn(
                f"The fit did not converge: the coefficients of {moving} were still moving. Look "
                "for outlying covariates, or terms that nearly order the events.",
                ConvergenceWarning,
            )
