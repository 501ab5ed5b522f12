"""Counts at risk under a plot."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from lifelines.plotting import add_at_risk_counts

from fidsurv._core.plotting.axes import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_at_risk_counts(ax: "Axes", fits: Sequence[Any], labels: Sequence[str]) -> None:
    """Add lifelines' table for anything that has an `event_table`."""
    figure = ax.figure.figure
    add_at_risk_counts(*fits, labels=[literal(label) for label in labels], ax=ax, fig=figure)
    if figure.get_layout_engine() is None:
        figure.tight_layout()
    figure.sca(ax)  # the table's own Axes would take the next plot
