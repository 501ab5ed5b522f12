"""Gather what a curve's plot shows from a fitted estimator."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fidsurv._estimators.base import Estimator
from fidsurv._plotting.at_risk import draw_at_risk_counts
from fidsurv._plotting.curves import Ribbon, Trace, draw_curve
from fidsurv._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PlottedEstimator(Estimator):
    """An estimator that can draw its curve."""

    _drawn_as_steps = False

    def _plot_points(self, rows: Array) -> Array:
        """Points that show the whole curve from the first of `rows` to the last."""
        return rows

    def _plot_band(self, points: Array) -> Ribbon:
        """The simultaneous band for F, at those of `points` that it covers."""
        raise TypeError(f"{type(self).__name__} has no band to plot. Leave band out.")

    def _plot_curve(
        self,
        ax: "Axes | None",
        survival: bool,
        *,
        ci_show: bool = True,
        show_npmle: bool = False,
        band: bool = False,
        at_risk_counts: bool = False,
        show_censors: bool = False,
        point_in_time: Any = None,
        loc: slice | None = None,
        iloc: slice | None = None,
        **keywords: Any,
    ) -> "Axes":
        record = self._record
        points = self._plot_points(_select(self._rows(), loc, iloc))
        if keywords.get("logx"):
            points = points[points > 1e-300]
        name = keywords.get("label", record.label)

        def trace(times: Array, values: Array, title: str = "") -> Trace:
            return Trace(times, self._on_scale(values, survival), title)

        def ribbon(times: Array, lower: Array, upper: Array, title: str) -> Ribbon:
            return Ribbon(times, *self._limits_on_scale(lower, upper, survival), f"{name}, {title}")

        def within(times: Array) -> Array:
            return times[(times >= points[0]) & (times <= points[-1])]

        extras: dict[str, Any] = {}
        if ci_show:
            centre, lower, upper = self._estimate_and_limits(points, record.alpha, record.method)
            extras["interval"] = ribbon(points, lower, upper, self._interval_name())
        else:
            centre = self._estimate(points)
        if band:
            extras["band"] = ribbon(*self._plot_band(points))
        if show_npmle:
            title, steps = self._classical_steps()
            times = np.r_[points[0], within(steps.times), points[-1]]
            extras["classical"] = trace(times, steps.at(times), f"{name}, {title}")
        if show_censors:
            times = within(record.data.tally.times[record.data.tally.censored > 0])
            extras["censored"] = trace(times, self._estimate(times))
        if point_in_time is not None:
            times = self._read_points("point_in_time", point_in_time)
            extras["marked"] = trace(times, self._estimate(times))

        x_label = self._axis_name + (" (days)" if record.data.in_days else "")
        ax = draw_curve(
            ax,
            trace(points, centre, record.label),
            keywords,
            axis_labels=(x_label, "survival" if survival else "cumulative probability"),
            steps=self._drawn_as_steps,
            **extras,
        )
        if at_risk_counts:
            draw_at_risk_counts(ax, [self], [record.label])
        return ax


def _select(rows: Array, loc: slice | None, iloc: slice | None) -> Array:
    if loc is not None and iloc is not None:
        raise ValueError("Give loc or iloc, not both.")
    series = pd.Series(rows, index=rows)
    chosen = (series.loc[loc] if loc is not None else series.iloc[iloc or slice(None)]).to_numpy()
    chosen = chosen[np.isfinite(chosen)]
    if len(chosen) == 0:
        raise ValueError("loc or iloc selects no row of the timeline.")
    return chosen
