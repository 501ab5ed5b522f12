"""Axes, legends, and the counts at risk under a plot."""

from collections.abc import Iterable, Sequence
from types import SimpleNamespace
from typing import Any
from weakref import WeakKeyDictionary

from lifelines.plotting import add_at_risk_counts

from fidsurv._core.runtime.types import Axes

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


def draw_at_risk_counts(ax: Axes, tables: Sequence[Any], labels: Sequence[str]) -> None:
    """Add lifelines' counts, from event tables."""
    figure, fits = ax.figure.figure, [SimpleNamespace(event_table=table) for table in tables]
    add_at_risk_counts(*fits, labels=[literal(label) for label in labels], ax=ax, fig=figure)
    if figure.get_layout_engine() is None:
        figure.tight_layout()
    figure.sca(ax)  # the table's own Axes would take the next plot
