"""A report's figure: the groups' curves, and the numbers at risk under the ticks.

Each group has its own dashes as well as its own colour, so that the figure reads in greyscale.
"""

import textwrap
from typing import Any

import numpy as np

from fidsurv._analyses.report.curves import number_at_risk
from fidsurv._core.base.classical_curve import ClassicalCurve
from fidsurv._core.plotting.axes import literal
from fidsurv._core.plotting.curves import draw_boxes
from fidsurv._core.runtime.special import evenly_chosen
from fidsurv._core.runtime.types import Array, Axes

# Okabe and Ito's colours, from dark to light.
_COLOURS = "#000000", "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00"
_DASHES = "-", (0, (5, 2)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)), (0, (9, 2)), (0, (2.5, 2.5))
_MOST_MARKS = 100
# A character is about so wide, and a line so high, as shares of the size of the font.
_CHARACTER, _LINE = 0.62, 1.3
_POINTS_PER_INCH = 72


class Layout:
    """Sizes in points, for a figure of some width and the groups' labels.

    Labels stand left of their numbers if they are short beside the width, and otherwise above.
    """

    def __init__(self, inches: float, labels: list[str], largest_count: float) -> None:
        self.width = inches * _POINTS_PER_INCH
        self.font = 7.5 if inches < 5 else 9.0
        character = _CHARACTER * self.font
        self.number_width = len(f"{largest_count:,.0f}") * character
        longest = max(map(len, labels)) * character
        self.labels_at_left = longest < 0.2 * self.width
        room = 0.68 * self.width
        self.labels = [
            textwrap.fill(label, int(0.85 * self.width / character) - 5) for label in labels
        ]
        self.n_legend_columns = int(np.clip(room // (longest + 5 * self.font), 1, len(labels)))
        self.n_ticks = int(np.clip(room // (self.number_width + 3 * self.font), 2, 8))

    def height_of_text(self) -> float:
        """Of the legend and the numbers at risk, in inches."""
        n_lines = sum(label.count("\n") + 1 for label in self.labels)
        in_legend = np.ceil(n_lines / self.n_legend_columns)
        in_table = len(self.labels) + n_lines * (not self.labels_at_left)
        return float((1.15 * in_legend + in_table + 2) * _LINE * self.font / _POINTS_PER_INCH)


def draw_report(
    ax: Axes | None,
    curves: list[Any],
    labels: list[str],
    width: float,
    shown: dict[str, bool],
    settings: dict[str, Any],
) -> Axes:
    """`shown` says whether to draw "limits", "censors" and "at risk". The Axes get `settings`."""
    import matplotlib.pyplot as plt  # slow to import
    from matplotlib import ticker

    subjects = [curve._model.subjects() for curve in curves]
    if ax is not None:
        width = ax.get_position().width * ax.figure.figure.get_figwidth() / 0.8
    layout = Layout(width, labels, max(rows.weights.sum() for rows in subjects))
    if ax is None:
        height = 0.8 + 0.42 * width + layout.height_of_text()
        ax = plt.figure(figsize=(width, height), layout="constrained").gca()

    lines = [_draw_curve(ax, curve, place, shown) for place, curve in enumerate(curves)]
    is_survival = curves[0]._shows_survival
    last = max(rows.tally.times[-1] for rows in subjects) or 1.0
    name = "Survival" if is_survival else "Cumulative incidence"
    ax.set(xlabel="Time" + " (days)" * subjects[0].in_days, ylabel=name)
    ax.set(
        xlim=(0, 1.02 * last), ylim=(0, 1.02) if is_survival else (0, min(ax.get_ylim()[1], 1.02))
    )
    ax.xaxis.set_major_locator(ticker.MaxNLocator(layout.n_ticks, steps=[1, 2, 2.5, 5, 10]))
    title = settings.pop("title", None)
    ax.set(**settings)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=layout.font)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(layout.font)

    # The ticks are fixed, so that they cannot move away from the numbers.
    start, end = ax.get_xlim()
    ticks = np.array([tick for tick in ax.get_xticks() if start <= tick <= end])
    ax.set_xticks(ticks)
    if len(curves) > 1 or title is not None:
        _draw_legend(ax, lines, layout, title)
    if shown["at risk"]:
        _draw_numbers(ax, ticks, [number_at_risk(rows, ticks) for rows in subjects], lines, layout)
    return ax


def _draw_curve(ax: Axes, curve: Any, place: int, shown: dict[str, bool]) -> Any:
    model = curve._model
    colour = _COLOURS[place % len(_COLOURS)]
    dashes = _DASHES[(place + place // len(_DASHES)) % len(_DASHES)]
    tally = model.data.tally
    points = model.plot_points(np.array([model.data.entry_times.min(), tally.times[-1]]))
    estimate, lower, upper = map(
        curve._on_scale, model.limits(points, curve._display.alpha, model.method)
    )
    step: Any = "post" if model.drawn_as_steps else None
    style = "steps-post" if model.drawn_as_steps else "default"
    (line,) = ax.plot(points, estimate, color=colour, linestyle=dashes, lw=1.3, drawstyle=style)
    if shown["limits"]:
        ax.fill_between(points, lower, upper, step=step, color=colour, alpha=0.11, linewidth=0)
    if isinstance(curve, ClassicalCurve):
        draw_boxes(ax, model.boxes(), colour)
    if shown["censors"]:
        censored = tally.times[tally.censored > 0]
        censored = (
            censored[evenly_chosen(len(censored), _MOST_MARKS)] if len(censored) else censored
        )
        heights = curve._on_scale(model.estimate(censored))
        ax.plot(censored, heights, "|", color=colour, markersize=4.5, markeredgewidth=0.7)
    return line


def _draw_legend(ax: Axes, lines: list[Any], layout: Layout, title: str | None) -> None:
    """It stands above the curves, where it can hide none of them."""
    ax.legend(
        lines,
        [literal(label) for label in layout.labels],
        title=title,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=layout.n_legend_columns,
        fontsize=layout.font,
        frameon=False,
        handlelength=3,
        borderaxespad=0.2,
        borderpad=0,
        columnspacing=1.2,
        labelspacing=0.3,
        alignment="left",
    )


def _draw_numbers(
    ax: Axes, ticks: Array, counts: list[Array], lines: list[Any], layout: Layout
) -> None:
    left = -layout.number_width / 2
    line_height = _LINE * layout.font

    def write(text: str, tick: float | None, shift: float, depth: float, **style: Any) -> None:
        """At a tick or else at the start of the axis, so many points right of it and below it."""
        place = (0, 0) if tick is None else (tick, 0)
        axes: Any = "axes fraction" if tick is None else ("data", "axes fraction")
        style |= {"va": "top", "fontsize": layout.font, "annotation_clip": False}
        ax.annotate(text, place, (shift, -depth), axes, "offset points", **style)

    depth = 2.8 * line_height + 6
    write("Number at risk", None, left, depth, fontweight="bold")
    for label, numbers, line in zip(layout.labels, counts, lines, strict=True):
        depth += line_height
        if len(lines) > 1 and layout.labels_at_left:
            write(
                literal(label), None, left - layout.font, depth, ha="right", color=line.get_color()
            )
        elif len(lines) > 1:
            write(literal(label), None, left, depth, color=line.get_color())
            depth += line_height * (1 + label.count("\n"))
        for tick, number in zip(ticks, numbers, strict=True):
            write(f"{number:,.0f}", tick, 0, depth, ha="center")
