"""Axes, colours and legends."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INVISIBLE = "\u200b"


def current_axes(ax: "Axes | None") -> "Axes":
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


def show_legend(ax: "Axes", title: str | None = None) -> None:
    """Draw the legend, if anything is labelled."""
    if ax.get_legend_handles_labels()[1]:
        ax.legend(title=None if title is None else literal(title))
