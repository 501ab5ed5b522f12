"""Draw an estimate with its interval."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from fidsurv._core.plotting.axes import current_axes, literal, note_owner, right_axes, show_legend
from fidsurv._core.runtime.types import Array, Axes


class Trace(NamedTuple):
    """Values at times, and the name that the legend gives them."""

    times: Array
    values: Array
    name: str = ""


class Ribbon(NamedTuple):
    """Limits at times."""

    times: Array
    lower: Array
    upper: Array
    name: str = ""


Shape = TypeVar("Shape", Trace, Ribbon)


@dataclass(frozen=True)
class Style:
    """The keywords of lifelines' and pandas' plots that matplotlib's `plot` does not take."""

    ci_alpha: float = 0.25
    ci_legend: bool = False
    ci_force_lines: bool = False
    ci_only_lines: bool = False
    ci_no_lines: bool = False
    censor_styles: dict[str, Any] | None = None
    legend: bool = True
    logx: bool = False
    logy: bool = False
    loglog: bool = False
    secondary_y: Any = False
    mark_right: bool = True
    colormap: Any = None
    kind: str = "line"
    grid: bool | None = None
    figsize: tuple[float, float] | None = None
    title: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    xlim: Any = None
    ylim: Any = None
    xticks: Any = None
    yticks: Any = None
    fontsize: float | None = None
    rot: float | None = None
    style: str = ""

    @classmethod
    def take_from(cls, keywords: dict[str, Any]) -> Self:
        """Remove this class's keywords from `keywords`."""
        return cls(**{f.name: keywords.pop(f.name) for f in fields(cls) if f.name in keywords})


def draw_curve(
    ax: Axes | None,
    curve: Trace,
    keywords: dict[str, Any],
    *,
    axis_labels: tuple[str, str],
    steps: bool = False,
    interval: Ribbon | None = None,
    band: Ribbon | None = None,
    classical: Trace | None = None,
    censored: Trace | None = None,
    marked: Trace | None = None,
) -> Axes:
    """Draw a line and whatever goes with it, all in one colour."""
    ax = current_axes(ax)
    keywords = dict(keywords)
    style = Style.take_from(keywords)
    if style.kind != "line":
        raise ValueError(f"kind must be 'line', not {style.kind!r}.")
    keywords.setdefault("label", literal(curve.name))
    if style.secondary_y:
        ax = right_axes(ax)
        if style.mark_right:
            keywords["label"] = f"{keywords['label']} (right)"
    _choose_colour(keywords, style)
    curve = _from_zero(curve)
    classical = classical and _from_zero(classical)
    interval = interval and _from_zero(interval)
    band = band and _from_zero(band)
    before = set(ax.get_children())
    if "ds" not in keywords:
        keywords.setdefault("drawstyle", "steps-post" if steps else "default")
    (line,) = ax.plot(curve.times, curve.values, *filter(None, [style.style]), **keywords)
    colour = line.get_color()
    drawstyle = line.get_drawstyle()
    if interval is not None:
        _draw_interval(ax, interval, colour, drawstyle, style)
    if band is not None:
        _draw_edges(ax, band, color=colour, linestyle="--", linewidth=1)
    if classical is not None:
        dotted: dict[str, Any] = {"drawstyle": "steps-post", "linestyle": ":", "linewidth": 1.5}
        ax.plot(*classical[:2], label=literal(classical.name), color=colour, **dotted)
    if censored is not None:
        marks: dict[str, Any] = {"marker": "+", "ms": 12, "mew": 1, "color": colour}
        marks |= style.censor_styles or {}
        ax.plot(censored.times, censored.values, linestyle="None", **marks)
    if marked is not None:
        ax.scatter(marked.times, marked.values, color=colour)
    note_owner(line, [artist for artist in ax.get_children() if artist not in before])
    _finish(ax, style, axis_labels)
    return ax


class Boxes(NamedTuple):
    """Rectangles within which a curve is not determined."""

    starts: Array
    ends: Array
    bottoms: Array
    tops: Array


def draw_boxes(ax: Axes, boxes: Boxes, colour: Any) -> None:
    """Shade each rectangle."""
    if len(boxes.starts):
        widths = boxes.ends - boxes.starts
        heights = boxes.tops - boxes.bottoms
        style: dict[str, Any] = {"color": colour, "alpha": 0.3, "linewidth": 0}
        bars = ax.bar(boxes.starts, heights, widths, boxes.bottoms, align="edge", **style)
        for bar in bars:  # a bar would pin the end of the axis to its base
            bar.sticky_edges.y[:] = []  # type: ignore[index]


def _from_zero(shape: Shape) -> Shape:
    """Draw the instants beside 0 at 0, or a logarithmic axis would start at them."""
    return shape._replace(times=np.where(np.abs(shape.times) < 1e-300, 0, shape.times))


def _choose_colour(keywords: dict[str, Any], style: Style) -> None:
    """pandas takes a colour for each column, or a colour map. There is one column."""
    from matplotlib import colormaps, colors  # slow to import

    for name in {"color", "c"} & set(keywords):
        given = keywords[name]
        if given is not None and not isinstance(given, str) and not colors.is_color_like(given):
            keywords[name] = next(iter(given.values() if isinstance(given, dict) else given))
    if style.colormap is not None:
        keywords.setdefault("color", colormaps.get_cmap(style.colormap)(0.0))


def _draw_interval(ax: Axes, ribbon: Ribbon, colour: Any, drawstyle: str, style: Style) -> None:
    ribbon = ribbon if style.ci_legend else ribbon._replace(name="")
    if style.ci_only_lines or style.ci_force_lines:
        _draw_edges(ax, ribbon, color=colour, linewidth=1, alpha=0.6, drawstyle=drawstyle)
        return
    step: Any = {"default": None, "steps": "pre"}.get(drawstyle, drawstyle.removeprefix("steps-"))
    shade: dict[str, Any] = {"alpha": style.ci_alpha, "linewidth": 0 if style.ci_no_lines else 0.5}
    ax.fill_between(*ribbon[:3], step=step, label=literal(ribbon.name), color=colour, **shade)


def _draw_edges(ax: Axes, ribbon: Ribbon, **keywords: Any) -> None:
    ax.plot(ribbon.times, ribbon.lower, label=literal(ribbon.name), **keywords)
    ax.plot(ribbon.times, ribbon.upper, **keywords)


def _finish(ax: Axes, style: Style, axis_labels: tuple[str, str]) -> None:
    ax.set_xlabel(ax.get_xlabel() or axis_labels[0])
    # Curves of different causes on one Axes share only the start of their names.
    names = [name.split(" of ") for name in (ax.get_ylabel(), axis_labels[1])]
    differ = names[0] != names[1] and names[0][0] == names[1][0] == "cumulative incidence"
    ax.set_ylabel(names[0][0] if differ else ax.get_ylabel() or axis_labels[1])
    if style.logx or style.loglog:
        ax.set_xscale("log")
    if style.logy or style.loglog:
        ax.set_yscale("log")
    settings = ("title", "xlabel", "ylabel", "xticks", "yticks", "xlim", "ylim")
    ax.set(**{name: getattr(style, name) for name in settings if getattr(style, name) is not None})
    if style.grid is not None:
        ax.grid(style.grid)
    if style.figsize is not None:
        ax.figure.figure.set_size_inches(style.figsize)
    if style.fontsize is not None:
        ax.tick_params(labelsize=style.fontsize)
    if style.rot is not None:
        ax.tick_params(axis="x", labelrotation=style.rot)
    if style.legend:
        show_legend(ax)
