"""Axes, legends, and the counts at risk under a plot."""

from collections.abc import Iterable, Sequence
from types import SimpleNamespace
from typing import Any
from weakref import WeakKeyDictionary

import pandas as pd
from lifelines.plotting import add_at_risk_counts

from fidsurv._core.data.instants import just_after
from fidsurv._core.runtime.types import Axes

_COUNTED = ["At risk", "Censored", "Events"]
_INVISIBLE = "\u200b"
# For each interval, band or classical estimate in a legend: its own name, and its curve's.
_NAMES: WeakKeyDictionary[Any, tuple[str, str]] = WeakKeyDictionary()


def current_axes(ax: Axes | None) -> Axes:
    """The given Axes, or pyplot's current ones."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # slow to import

    return plt.gca()


def literal(label: Any) -> str:
    """Escape a label so that it is shown as typed.

    matplotlib reads text between dollar signs as mathematics, and leaves out of the legend any
    label that starts with an underscore.
    """
    text = str(label).replace("$", r"\$")
    return _INVISIBLE + text if text.startswith("_") else text


def right_axes(ax: Axes) -> Axes:
    """The twin with its scale on the right, kept where pandas keeps it."""
    left: Any = getattr(ax, "left_ax", ax)
    if not hasattr(left, "right_ax"):
        left.right_ax = left.twinx()
        left.right_ax.left_ax = left
        for _ in left.lines:  # the colours go on from those already used
            left.right_ax.plot([])[0].remove()
    return left.right_ax


def note_owner(curve: Any, artists: Iterable[Any]) -> None:
    """Record which curve the other named artists belong to."""
    for artist in artists:
        name = str(artist.get_label())
        if artist is not curve and name and not name.startswith("_"):
            _NAMES[artist] = name, curve.get_label()


def show_legend(ax: Axes, title: str | None = None) -> None:
    """Draw the legend, if anything is labelled. With several curves, their parts name them."""
    left = getattr(ax, "left_ax", ax)
    twins = [left, left.right_ax] if hasattr(left, "right_ax") else [left]
    handles = [handle for twin in twins for handle in twin.get_legend_handles_labels()[0]]
    several = sum(handle not in _NAMES for handle in handles) > 1
    for handle in handles:
        if handle in _NAMES:
            name, owner = _NAMES[handle]
            handle.set_label(f"{owner}: {name}" if several and owner[:1] != "_" else name)
    if handles:
        left.legend(handles=handles, title=None if title is None else literal(title))


def label_logarithms(axis: Any, is_short: bool) -> None:
    """Plain numbers on a log axis: at 1, 2 and 5 of each decade if it `is_short`."""
    from matplotlib import ticker  # slow to import

    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if is_short else (1,)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def make_room(ax: Axes) -> None:
    """Keep labels within the figure, unless the user has chosen how it is laid out."""
    if (figure := ax.figure.figure).get_layout_engine() is None:
        figure.tight_layout()
        figure.set_layout_engine(None)


def draw_at_risk_counts(
    ax: Axes,
    tables: Sequence[Any],
    labels: Sequence[str],
    rows_to_show: Any = None,
    from_start: bool = False,
) -> None:
    """Add lifelines' counts, from event tables. Those of an incidence have a ``competing`` column.

    lifelines knows three rows, so a fourth is written into its labels. With `from_start`, those
    who leave at a tick are still at risk there.
    """
    if isinstance(rows_to_show, str) or not set(rows_to_show or ()) <= set(_COUNTED):
        raise ValueError(f"rows_to_show must be a list out of {_COUNTED}, not {rows_to_show!r}.")
    if from_start:
        tables = [_leaving_just_later(table) for table in tables]
    figure = ax.figure.figure
    fits = [SimpleNamespace(event_table=table) for table in tables]
    names = [literal(label) for label in labels]
    add_at_risk_counts(*fits, labels=names, rows_to_show=rows_to_show, ax=ax, fig=figure)
    if rows_to_show is None and "competing" in tables[0]:
        below = figure.axes[-1]
        ticks = enumerate(below.get_xticks())
        texts = [_with_competing(tables, names, time, k == 0) for k, time in ticks]
        below.set_xticklabels(texts, ha="right")
    make_room(ax)
    figure.sca(ax)  # the table's own Axes would take the next plot


def _leaving_just_later(table: pd.DataFrame) -> pd.DataFrame:
    """lifelines' own option would give the count at the last time before a tick."""
    exits = table.drop(columns=["entrance", "at_risk"]).set_axis(just_after(table.index.to_numpy()))
    moved = pd.concat([table[["entrance"]], exits]).fillna(0).groupby(level=0).sum()
    at_risk = (moved.entrance - moved.removed).cumsum() + moved.removed
    return moved.assign(at_risk=at_risk).rename_axis(table.index.name)


def _with_competing(tables: Sequence[Any], names: list[str], time: float, is_first: bool) -> str:
    """One column of the counts. The first also names the groups and the rows."""
    blocks = []
    for name, table in zip(names, tables, strict=True):
        totals = table.loc[:time].sum()
        at_risk = totals.entrance - totals.removed
        counts = at_risk, totals.censored, totals.observed, totals.competing
        rows = zip([*_COUNTED, "Other causes"], counts, strict=True)
        lines = [f"{row}   " * is_first + f"{count:.0f}" for row, count in rows]
        blocks.append("\n".join([name * is_first, *lines]))
    return "\n\n".join(blocks)
