"""Read a report's table, and fit each group's curves."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fidsurv._analyses.comparisons.sources import start_of
from fidsurv._analyses.many.groups import fit_groups
from fidsurv._analyses.many.jobs import copy_of
from fidsurv._analyses.many.splitting import OPTIONS, read_fit_method, split_groups
from fidsurv._analyses.report.rows import label_of
from fidsurv._core.base.classical_curve import ClassicalCurve
from fidsurv._core.base.classical_model import ClassicalModel
from fidsurv._core.base.grouped import GroupedFits
from fidsurv._core.base.parameters import seed_of
from fidsurv._core.base.survival import TimeEstimator
from fidsurv._core.data.columns import read_times
from fidsurv._core.data.frames import column_of, names_in, number_groups, read_frame
from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.types import Seed
from fidsurv._methods.possibility.fitter import PossibilityParametricFitter

EVERYONE = "all"
_FORMS = {"durations", "event_observed", "lower_bound", "upper_bound"}
_BESIDE = {"entry", "weights", "clusters"}


@dataclass(frozen=True, eq=False)
class Study:
    """`table` has each of the fit's columns under the name of its argument, the place of each
    row's ``group`` among the `fits`, and the number of its ``stratum`` if there are strata.

    `options` are the arguments of the fit that name no column.
    """

    fits: GroupedFits[Any]
    table: pd.DataFrame
    options: dict[str, Any]
    reference: int
    alpha: float
    random_state: Seed
    resources: dict[str, Any]

    @property
    def has_cause(self) -> bool:
        """Whether the curves are incidences."""
        return "event_of_interest" in self.options

    @property
    def has_intervals(self) -> bool:
        """Whether some events are known only to lie between two times."""
        return any(fit._model.data.simplified().censoring != "right" for fit in self.fits.values())

    def by_upper_bounds(self) -> pd.DataFrame:
        """The table of the usual analysis, which dates each event at the visit that found it."""
        if "lower_bound" not in self.table:
            return self.table
        lower = read_times("lower_bound", self.table.lower_bound)[0]
        upper = read_times("upper_bound", self.table.get("upper_bound", self.table.lower_bound))[0]
        failed = np.isfinite(upper)
        dates = np.where(failed, upper, np.maximum(np.nan_to_num(lower), 0))
        others = self.table.drop(columns=list(_FORMS), errors="ignore")
        return others.assign(durations=dates, event_observed=failed)


def dated_by_upper_bounds(data: Observations) -> Observations:
    """The same for one fit's rows."""
    failed = np.isfinite(data.upper)
    dates = np.where(failed, data.upper, np.maximum(data.lower, 0))
    upper = np.where(failed, dates, np.inf)
    return Observations(dates, upper, data.weights, "right", entry=data.entry, in_days=data.in_days)


def upper_bound_curve(fit: Any, conf_type: str) -> ClassicalCurve:
    """Kaplan and Meier's curve of an interval fit's rows, dated so."""
    model = ClassicalModel(dated_by_upper_bounds(fit._model.data), conf_type)
    return ClassicalCurve(fit._display.alpha, fit.label_)._attach(model, fit._display)


def read_study(
    estimator: Any, frame: Any, by: Any, reference: Any, strata: Any, columns: dict[str, Any]
) -> Study:
    """`columns` is as for ``fit_groups``."""
    template = copy_of(estimator)
    if not isinstance(template, TimeEstimator):
        raise TypeError(
            f"estimator must fit a survival curve or an incidence, as RightCensoredFiducialFitter "
            f"does, but is a {type(estimator).__name__}."
        )
    options = {name: columns[name] for name in OPTIONS if name in columns}
    named = {x: name for x, name in columns.items() if x not in OPTIONS and name is not None}
    if not set(named) <= _FORMS | _BESIDE or not set(named) & {"durations", "lower_bound"}:
        raise TypeError(
            f"The columns ({', '.join(named)}) are not one form of data. Name durations and "
            "event_observed, or lower_bound and upper_bound; and perhaps entry, weights and "
            "clusters. Give non-detects and current status as bounds."
        )
    frame = read_frame(frame, [by, strata, *named.values()])
    table = pd.DataFrame({x: column_of(frame, x, name).array for x, name in named.items()})
    if strata is not None:
        table["stratum"] = _read_strata(frame, strata)

    if by is None:
        _check_reference(reference, [EVERYONE])
        fits = _fit_everyone(template, table, list(named), options)
        table["group"] = 0
    else:
        numbers, keys = number_groups(frame, "by", names_in(frame, by))
        _check_reference(reference, keys)
        fits = fit_groups(estimator, frame, by, **columns)
        # A group without an estimate has been left out, with a warning.
        places = {key: place for place, key in enumerate(fits)}
        table["group"] = np.array([places.get(key, -1) for key in keys])[numbers]
        table = table[table.group >= 0]
    fits = GroupedFits({key: _from_first_entry(fit) for key, fit in fits.items()}, fits.by)
    place = 0 if reference is None else _check_reference(reference, list(fits))
    alpha = next(iter(fits.values()))._display.alpha
    return Study(fits, table, options, place, alpha, seed_of(estimator), template._resources())


def _from_first_entry(fit: Any) -> Any:
    """A family's curve runs from 0, and a classical one is of those who reach the first entry."""
    start = start_of(fit._model)
    if start > 0 and isinstance(fit, PossibilityParametricFitter):
        return fit.given_survival_to(start)
    return fit


def _fit_everyone(
    fitter: Any, table: pd.DataFrame, arguments: list[str], options: dict[str, Any]
) -> GroupedFits[Any]:
    method = read_fit_method(fitter, None, [*arguments, *options])
    columns = {name: name for name in arguments} | options
    _, groups = split_groups(table.assign(group=EVERYONE), "group", columns)
    fitter.set_params(label=fitter.label or EVERYONE)
    return GroupedFits({EVERYONE: getattr(fitter, method)(**groups[EVERYONE].arguments)}, ["group"])


def _read_strata(frame: pd.DataFrame, strata: Any) -> Any:
    names = names_in(frame, strata)
    for name in names:
        if column_of(frame, "strata", name).isna().any():
            raise ValueError(f"strata={name!r} is missing. Give those rows a label, or drop them.")
    return number_groups(frame, "strata", names)[0]


def _check_reference(reference: Any, keys: list[Hashable]) -> int:
    """Returns its place. It may be given as the group's value, or as its text."""
    if reference is None:
        return 0
    reference = tuple(reference) if isinstance(reference, list) else reference
    for candidates in (keys, [label_of(key) for key in keys]):
        if reference in candidates:
            return list(candidates).index(reference)
    raise ValueError(f"reference={reference!r} is not among the groups, which are {keys}.")
