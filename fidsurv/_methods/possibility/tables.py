"""lifelines' hazard, cumulative hazard and density of a parametric fit, as members to bind."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from fidsurv._core.base.estimator import Estimator
from fidsurv._core.base.members import documented, function_of_time
from fidsurv._core.base.plots import select_rows
from fidsurv._core.likelihood.plots import draw_probability, plotting_positions
from fidsurv._core.plotting.axes import current_axes, draw_at_risk_counts
from fidsurv._core.plotting.curves import Ribbon, Trace, draw_curve
from fidsurv._core.runtime.types import Array, Axes
from fidsurv._methods.possibility.model import ParametricModel

Parametric: TypeAlias = Estimator[ParametricModel]
_FIT = "PossibilityParametricFitter(n_samples=200).fit([8, 9, 10, 11, 12])"


def members_for(name: str) -> tuple[property, property, Callable[..., Any], Callable[..., Any]]:
    """For one function of time: its table, its limits, its values at times, and its plot."""
    words = name.replace("_", " ")

    def plot(
        self: Parametric,
        ax: Axes | None = None,
        *,
        ci_show: bool = True,
        loc: Any = None,
        iloc: Any = None,
        **kwargs: Any,
    ) -> Axes:
        model, rows = self._model, select_rows(self._rows(), loc, iloc)
        points = np.setdiff1d(model.plot_points(rows), 0)  # at 0 a hazard may be infinite
        curve, ribbon = Trace(points, model.function(name, points), self.label_), None
        if ci_show:
            ribbon = Ribbon(points, *model.range_of(name, points, self._display.alpha))
            # Before the first time the band may soar, and would flatten all the rest.
            later = ribbon.upper[points >= rows[rows > 0].min(initial=np.inf)]
            if later.any() and ribbon.upper.max() > 2 * later.max() and not kwargs.get("logy"):
                kwargs.setdefault("ylim", (0, 2 * later.max()))
        ax, names = current_axes(ax), ("timeline", words)
        with _lifelines_extras(self, ax, curve, partial(model.function, name), kwargs) as marks:
            return draw_curve(ax, curve, kwargs, axis_labels=names, interval=ribbon, censored=marks)

    doc, example = f"Plot the {words} with its band.", f"ax = {_FIT}.plot_{name}()"
    table, limits, at_times = function_of_time(name, _FIT, "its range over the joint region")
    return table, limits, at_times, documented(plot, f"plot_{name}", doc, example)


def plot_probability(
    self: Parametric, ax: Axes | None = None, *, ci_show: bool = True, **kwargs: Any
) -> Axes:
    """Plot the data, the fit and its band on the paper where the model is a straight line.

    An exact time is drawn halfway up its step of the classical estimate. With interval data,
    each point is Turnbull's estimate at an inspection. Points that curve away from the line
    speak against the family.

    Parameters
    ----------
    ax : matplotlib.axes.Axes, optional
    ci_show : bool
    **kwargs
        As in `plot`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from fidsurv import PossibilityParametricFitter
    >>> ax = PossibilityParametricFitter().fit([8, 9, 10, 11, 12]).plot_probability()
    """
    model, alpha = self._model, self._display.alpha
    times = model.data.default_timeline()
    times = np.r_[times[times > (model.given or 0)]]
    points = np.geomspace(max(times[0] / 2, 1.001 * (model.given or 0)), 1.5 * times[-1], 200)
    limits = model.limits(points, alpha, model.method)[1:] if ci_show else None
    band = limits and Ribbon(points, *limits, f"{self._level} band")
    curve = Trace(points, model.estimate(points), self.label_)
    seen = plotting_positions(model.data, model.classical()[1], model.estimate)
    with _lifelines_extras(self, ax := current_axes(ax), curve, model.estimate, kwargs) as marks:
        return draw_probability(ax, model.family, curve, band, seen, model.data, kwargs, marks)


@contextmanager
def _lifelines_extras(
    fit: Parametric,
    ax: Axes,
    curve: Trace,
    function: Callable[[Array], Array],
    keywords: dict[str, Any],
) -> Iterator[Trace | None]:
    """Take their keywords out. Give the marks of censorings, and add the counts after the plot."""
    tally, marks = fit._model.data.tally, None
    if keywords.pop("show_censors", False):
        within = (tally.times >= curve.times[0]) & (tally.times <= curve.times[-1])
        shown = within & (tally.censored > 0)
        marks = Trace(tally.times[shown], function(tally.times[shown]))
    with_counts, rows = keywords.pop("at_risk_counts", False), keywords.pop("rows_to_show", None)
    yield marks
    if with_counts:
        draw_at_risk_counts(ax, [fit._model.counts_for_plots()], [fit.label_], rows)
