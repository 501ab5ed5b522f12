"""One term's effect in each subgroup, with tests for interaction."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from fidsurv._analyses.many.jobs import copy_of
from fidsurv._analyses.many.splitting import read_fit_method
from fidsurv._core.base import persistence
from fidsurv._core.data.frames import (
    column_of,
    members_of,
    names_in,
    number_groups,
    read_frame,
    warn_of_alike_keys,
)
from fidsurv._core.runtime.types import Array, Axes
from fidsurv._core.runtime.waiting import shows_wait
from fidsurv._core.runtime.warn import holding_warnings, warn_again
from fidsurv._methods.regression.covariates.aliasing import estimable
from fidsurv._methods.regression.covariates.table import weights_in
from fidsurv._methods.regression.model import LikelihoodModel
from fidsurv._methods.regression.plots import axes_for_table, draw_forest
from fidsurv._methods.regression.tables import RegressionTables

_COLUMNS = ["n", "events", "ratio", "lower", "upper", "p_interaction", "note"]


class SubgroupEffects:
    """The result of `subgroup_effects`.

    Examples
    --------
    >>> from lifelines.datasets import load_rossi
    >>> from fidsurv.statistics import subgroup_effects
    >>> columns = {"duration_col": "week", "event_col": "arrest"}
    >>> list(subgroup_effects(CoxRankFitter(), load_rossi(), "fin", "wexp", **columns).summary)
    ['n', 'events', 'ratio', 'lower', 'upper', 'p_interaction', 'note']
    """

    # For each arm, its name and each row's events and subjects. Older results have none.
    _arms: Sequence[tuple[str, list[tuple[float, float]]]] = ()

    def __init__(
        self,
        rows: list[list[Any]],
        title: str,
        arms: Sequence[tuple[str, list[tuple[float, float]]]] = (),
    ) -> None:
        self._rows = rows
        self._title = title
        self._arms = arms

    def __getstate__(self) -> dict[str, Any]:
        return persistence.save(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        persistence.load(self, state)

    def __repr__(self) -> str:
        return f"<fidsurv.SubgroupEffects: {self._title}>\n{self.summary.round(3).to_string()}"

    @property
    def summary(self) -> pd.DataFrame:
        """A row for all the data, then for each level of each column.

        ``n`` is the rows' total weight. ``note`` says why a subgroup has no ratio. Beside
        levels of 0 and 1, those of a column of flags are the words "False" and "True".
        """
        table = pd.DataFrame(self._rows, columns=["by", "level", *_COLUMNS])
        levels = [row[1] for row in self._rows]
        flags = {x for x in levels if isinstance(x, bool | np.bool_)}
        # An index takes True for 1, and would give one column the labels of another.
        if any(x in flags for x in levels if not isinstance(x, bool | np.bool_)):
            named = [str(x) if isinstance(x, bool | np.bool_) else x for x in levels]
            table["level"] = pd.Series(named, dtype=object)
        return table.set_index(["by", "level"])

    def plot(self, ax: Axes | None = None, **kwargs: Any) -> Axes:
        """The forest plot, with each arm's events and subjects. Keywords go to ``errorbar``.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> from fidsurv.statistics import subgroup_effects
        >>> columns = {"duration_col": "week", "event_col": "arrest"}
        >>> ax = subgroup_effects(CoxRankFitter(), load_rossi(), "fin", "wexp", **columns).plot()
        """
        names: list[str] = []
        ratios = []
        p_values = []
        previous = None
        for by, level, _, _, ratio, lower, upper, p_value, _ in self._rows:
            names.append(f"{by}: {'missing' if level is None else level}" if names else by)
            is_fitted = not np.isnan(ratio)
            ratios.append(
                f"{ratio:.2f} ({lower:.2f} to {upper:.2f})" if is_fitted else "not fitted"
            )
            is_tested = by != previous and not np.isnan(p_value)
            p_values.append(f"{p_value:.2g}" if is_tested else "")
            previous = by
        arms = self._arms or [("All", [(events, n) for _, _, n, events, *_ in self._rows])]
        columns = [
            (f"{arm}\nevents / n", [f"{events:,.0f} / {n:,.0f}" for events, n in counts])
            for arm, counts in arms
        ]
        columns += [("Ratio\n(limits)", ratios), ("p for\ninteraction", p_values)]
        with np.errstate(divide="ignore"):
            values = np.log(self.summary[["ratio", "lower", "upper"]].to_numpy())
        if ax is None:
            ax = axes_for_table(names, columns)
        ax = draw_forest(ax, values, names, True, self._title, kwargs, columns)
        ax.axvline(np.exp(values[0, 0]), color="gray", linestyle=":", linewidth=0.8)
        return ax


@shows_wait
def subgroup_effects(
    estimator: Any, frame: Any, term: Any, by: Any, *, fit_method: str = "fit", **fit_arguments: Any
) -> SubgroupEffects:
    """Fit a regression to all the rows and to each subgroup, and collect one term's ratio.

    Each subgroup has its own baseline and coefficients, for the terms of the overall fit that vary
    in it. The test for interaction is that the levels of a column share this term's coefficient:
    by the fits' profile likelihoods, or by Wald's rule if they are robust.

    Parameters
    ----------
    estimator : unfitted regression
    frame : pandas, polars or Arrow table
    term : name
        A number, a factor of two levels, or one term of the summary such as ``"arm[T.high]"``. It
        may be in no interaction.
    by : column name or list of them
        Each is taken alone. Rows with a missing value form a subgroup that is left out of the test.
    fit_method : str
        Such as "fit_interval_censoring".
    **fit_arguments
        For that method. Without a ``formula``, the columns in `by` are covariates too.

    Returns
    -------
    SubgroupEffects

    Examples
    --------
    >>> from lifelines.datasets import load_rossi
    >>> from fidsurv.statistics import subgroup_effects
    >>> columns = {"duration_col": "week", "event_col": "arrest", "formula": "fin + age"}
    >>> effects = subgroup_effects(CoxRankFitter(), load_rossi(), "fin", ["mar", "race"], **columns)
    >>> effects.summary.n.tolist()
    [432, 379, 53, 53, 379]
    """
    if not isinstance(template := copy_of(estimator), RegressionTables):
        raise TypeError(f"estimator must be a regression, not {type(estimator).__name__}.")
    method = read_fit_method(template, fit_method, ["df", *fit_arguments])
    frame = read_frame(frame)
    if fit_arguments.get("censoring_strata") is not None:
        raise ValueError("subgroup_effects takes no censoring_strata. Use fit_groups for those.")
    overall = getattr(template, method)(frame, **fit_arguments)
    model = overall._model
    alpha = overall._display.alpha
    column = _read_term(model, term)
    frame = frame[weights_in(frame, model.columns) > 0]
    name = model.terms[column]
    if model.columns.robust:  # one subgroup's weights may happen to be whole
        fit_arguments = fit_arguments | {"robust": True}
    # The overall fit's terms keep its reference levels and its splines' knots in every subgroup.
    outcome = model.columns.names + model.covariates.strata
    beside = {x: column_of(frame, "fit", x).array for x in outcome}
    # A column of the outcome, such as the entry, may be a term too, and then needs a second name.
    columns = [f"{x} as a term" if x in beside else x for x in model.terms]
    table = pd.DataFrame(beside | dict(zip(columns, model.fitted().x.T, strict=True)))

    def fit_subgroup(rows: Array, label: str) -> LikelihoodModel:
        if not model.data.take(rows).totals()[1]:
            raise ValueError("There are no events.")
        kept = estimable(model.fitted().x[rows], model.strata[rows], column)
        if column not in kept:
            raise ValueError(
                f"{name!r} is constant here, lacks its reference level, or follows from others."
            )
        by_term = np.ndim(getattr(estimator, "penalizer", 0))
        fitter = copy_of(estimator, **({"penalizer": model.penalizer[kept]} if by_term else {}))
        own = table.iloc[rows][[*beside, *(columns[k] for k in kept)]]
        with holding_warnings() as held:
            fit = getattr(fitter, method)(own, **fit_arguments | {"formula": None})._model
            ratio(fit)  # the search for limits may warn too
        warn_again(held, f"Subgroup {label}: ")
        return fit

    def place_in(fit: LikelihoodModel) -> int:
        if (own_name := name if fit is model else columns[column]) not in fit.terms:
            raise ValueError(f"{name!r} cannot be told from the baseline here.")
        return fit.terms.index(own_name)

    def ratio(fit: LikelihoodModel) -> list[float]:
        found = fit.inference()
        k = place_in(fit)
        with np.errstate(over="ignore"):
            return np.exp(np.r_[found.estimate()[k], found.limits(alpha)[k]]).tolist()

    rows = [["overall", "", *model.data.totals(), *ratio(model), np.nan, ""]]
    members = [np.arange(len(frame))]
    for factor in dict.fromkeys(names_in(frame, by)):
        numbers, levels = number_groups(frame, "by", [factor])
        warn_of_alike_keys("by=", [factor], levels)
        members += members_of(numbers)
        found = []
        tested = []
        for level, own in zip(levels, members_of(numbers), strict=True):
            try:
                fit = fit_subgroup(own, f"{factor}={level!r}")
                values = ratio(fit)
                note = ""
                if fit.is_robust and fit.inference().is_open[place_in(fit)].any():
                    note = "Left out of the test: with an open limit, Wald's rule is undefined."
                elif level is not None:
                    tested.append((fit, own))
            except ValueError as error:
                values = [np.nan] * 3
                note = f"Not fitted. {error}"
            found.append(([factor, level, *model.data.take(own).totals(), *values], note))
        p_value = _interaction_p_value(tested, columns[column], model.clusters)
        rows += [[*row, p_value, note] for row, note in found]
    title = f"{overall._ratio[0]} of {name} ({overall._level} CI)"
    return SubgroupEffects(rows, title, _counts_by_arm(model, column, members))


def _counts_by_arm(
    model: LikelihoodModel, column: int, members: list[Array]
) -> list[tuple[str, list[tuple[float, float]]]]:
    """The term's level and its reference level. A number with many values has no arms."""
    x = model.fitted().x
    source = model.sources()[column]
    indicators = x[:, model.columns_by_source()[source]]
    low, high = x[:, column].min(), x[:, column].max()
    if not np.isin(indicators, (low, high)).all():
        return []
    subjects = model.data
    if model.columns.robust:  # sampling weights count nobody
        subjects = replace(subjects, weights=np.ones(len(x)))
    arms = []
    for in_arm in (x[:, column] == high, (indicators == low).all(axis=1)):
        if not in_arm.any():
            return []
        counts = [subjects.take(own[in_arm[own]]).totals()[::-1] for own in members]
        arms.append((_name_of_arm(model, source, in_arm, x[in_arm, column][0]), counts))
    return arms


def _name_of_arm(model: LikelihoodModel, source: Any, in_arm: Array, value: float) -> str:
    """The value that the arm's rows have in the column behind the term."""
    for name, values in model.covariates.fitted.items():
        is_used = re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", str(source))
        if is_used and values[in_arm].nunique() == 1:
            return model.covariates.describe(pd.DataFrame({name: values[in_arm][:1]}))
    return f"{source}={value:g}"


def _read_term(model: LikelihoodModel, term: Any) -> int:
    if len(columns := model.columns_of(term)) != 1:
        raise ValueError(f"term must be one of {[model.terms[k] for k in columns]}, not {term!r}.")
    source = model.sources()[columns[0]]
    if model.covariates.formula is not None:
        words = {c: rf"(?<!\w){re.escape(str(c))}(?!\w)" for c in model.covariates.fitted}
        uses = {x: {c for c in words if re.search(words[c], x)} for x in model.columns_by_source()}
        if others := [x for x in uses if x != source and uses[source] <= uses[x]]:
            raise ValueError(f"{term!r} has no one ratio, because the formula has {others}.")
    return columns[0]


def _interaction_p_value(fits: list[tuple[Any, Array]], term: Any, clusters: Array | None) -> float:
    """The least sum of squared signed roots at a common coefficient, against the chi-square law.

    Each fit comes with its rows. Clusters that span subgroups make the roots correlated.
    """
    each = [(fit.inference(), fit.terms.index(term), fit, rows) for fit, rows in fits]
    each = [x for x in each if not x[0].is_open[x[1]].all()]
    if len(each) < 2:
        return np.nan
    correlation = np.eye(len(each))
    if clusters is not None:
        sums = np.zeros((len(each), clusters.max() + 1))
        for total, (_, k, fit, rows) in zip(sums, each, strict=True):
            np.add.at(total, clusters[rows], fit.influences(fit.fitted(), fit.counted())[:, k])
        sums /= np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-300)
        correlation = np.where(correlation, 1, sums @ sums.T)
    precision = np.linalg.pinv(correlation)
    estimates = [found.estimate()[k] for found, k, *_ in each]

    def statistic(share: float) -> float:
        common = np.r_[min(estimates) + share * np.ptp(estimates)]
        roots = np.concatenate([found.scores_at(np.r_[k], common) for found, k, *_ in each])
        return float(roots @ precision @ roots)

    # With correlated roots, the best common value may lie outside the estimates.
    least = optimize.minimize_scalar(statistic, bounds=(0, 1) if clusters is None else (-2, 3))
    return float(special.chdtrc(len(each) - 1, least.fun))
