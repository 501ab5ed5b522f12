"""Gather what a curve's plot shows from a fitted estimator."""

from typing import Any

import numpy as np
import pandas as pd

from fidsurv._core.base.estimator import Estimator
from fidsurv._core.base.fiducial_model import FiducialModel
from fidsurv._core.curves.bands import distribution_band
from fidsurv._core.plotting.axes import draw_at_risk_counts, literal
from fidsurv._core.plotting.curves import Ribbon, Trace, draw_curve
from fidsurv._core.runtime.types import Array, Axes


def plot_curve(
    fit: Estimator,
    ax: Axes | None,
    survival: bool,
    *,
    as_hazard: bool = False,
    ci_show: bool = True,
    show_npmle: bool = False,
    band: bool = False,
    at_risk_counts: bool = False,
    rows_to_show: Any = None,
    at_risk_count_from_start_of_period: bool = False,
    show_censors: bool = False,
    point_in_time: Any = None,
    loc: Any = None,
    iloc: Any = None,
    **keywords: Any,
) -> Axes:
    """Draw a fit's curve, as S if `survival`, and otherwise as F or `as_hazard`, -log S."""
    model = fit._model
    display = fit._display
    points = model.plot_points(select_rows(fit._rows(), loc, iloc))
    if keywords.get("logx") or keywords.get("loglog"):
        points = points[points > 1e-300]

    def bent(values: Array) -> Array:
        return -np.log1p(-np.where(values < 1, values, np.nan)) if as_hazard else values

    def trace(times: Array, values: Array, title: str = "") -> Trace:
        return Trace(times, fit._on_scale(bent(values), survival), title)

    def ribbon(times: Array, lower: Array, upper: Array, title: str) -> Ribbon:
        return Ribbon(times, *fit._limits_on_scale(bent(lower), bent(upper), survival), title)

    def within(times: Array) -> Array:
        return times[(times >= points[0]) & (times <= points[-1])]

    extras: dict[str, Any] = {}
    if ci_show:
        centre, lower, upper = model.limits(points, display.alpha, model.method)
        extras["interval"] = ribbon(points, lower, upper, f"{fit._interval_name()} interval")
    else:
        centre = model.estimate(points)
    if band:
        extras["band"] = ribbon(*_band(fit, points))
    if show_npmle:
        title, steps = model.classical()
        times = np.r_[points[0], within(steps.times), points[-1]]
        extras["classical"] = trace(times, steps.at(times), f"{title} estimate")
    if show_censors:
        times = within(model.data.tally.times[model.data.tally.censored > 0])
        extras["censored"] = trace(times, model.estimate(times))
    if point_in_time is not None:
        times = fit._read_points("point_in_time", point_in_time)
        extras["marked"] = trace(times, model.estimate(times))

    x_label = fit._axis_name
    y_label = literal(fit._name_of_curve(survival))
    if getattr(model.data, "is_of_values", False):
        x_label = "value"
        y_label = "share above" if survival else "share at or below"
    names = x_label + " (days)" * model.data.in_days, "cumulative hazard" if as_hazard else y_label
    curve = trace(points, centre, display.label)
    ax = draw_curve(ax, curve, keywords, axis_labels=names, steps=model.drawn_as_steps, **extras)
    if at_risk_counts:
        draw_at_risk_counts(
            ax,
            [model.counts_for_plots()],
            [fit._whose_counts()],
            rows_to_show,
            at_risk_count_from_start_of_period,
        )
    return ax


def _band(fit: Estimator, points: Array) -> Ribbon:
    """The simultaneous band for F, at those of `points` that it covers."""
    if not isinstance(fit._model, FiducialModel):
        raise TypeError(f"{type(fit).__name__} has no band to plot. Leave band out.")
    kind = fit._model.kind()
    alpha = fit._display.alpha
    points = points[(points >= kind.first) & (points <= kind.last)]
    lower, upper = distribution_band(kind, (kind.first, kind.last), points, alpha, "sup")
    return Ribbon(points, lower, upper, f"{fit._level} band")


def select_rows(rows: Array, loc: Any, iloc: Any) -> Array:
    """The finite rows that lifelines' `loc` or `iloc` picks."""
    if loc is not None and iloc is not None:
        raise ValueError("Give loc or iloc, not both.")
    series = pd.Series(rows, index=rows)
    positions = slice(None) if iloc is None else iloc
    chosen = np.unique(series.iloc[positions] if loc is None else series.loc[loc])
    chosen = chosen[np.isfinite(chosen)]
    if len(chosen) == 0:
        raise ValueError("loc or iloc selects no row of the timeline.")
    return chosen
