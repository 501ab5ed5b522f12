"""The fits of several groups, or the curves of one fit at several values."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, TypeVar

import pandas as pd

from fidsurv._core.data.frames import index_of_keys
from fidsurv._core.plotting.axes import current_axes, draw_at_risk_counts, literal, show_legend
from fidsurv._core.runtime.threads import Progress
from fidsurv._core.runtime.types import Axes

Fit = TypeVar("Fit", bound=Any)


class GroupedFits(Mapping[Hashable, Fit]):
    """A mapping from each group to its fit, as `fit_groups` returns it.

    With several `by` columns a key is a tuple. A missing value in a key is None.

    Attributes
    ----------
    by : list
        The names of the grouping columns.

    Examples
    --------
    >>> import pandas as pd
    >>> from fidsurv import RightCensoredFiducialFitter, fit_groups
    >>> frame = pd.DataFrame({"days": [3, 5, 4, 9], "arm": ["a", "a", "b", None]})
    >>> list(fit_groups(RightCensoredFiducialFitter(), frame, "arm", durations="days"))
    ['a', 'b', None]
    """

    def __init__(self, fits: Mapping[Hashable, Fit], by: list[Hashable]) -> None:
        # These two names are part of the saved format.
        self._fits = dict(fits)
        self.by = by

    def __getitem__(self, group: Hashable) -> Fit:
        return self._fits[group]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"<fidsurv.GroupedFits by {self.by}: {list(self)}>"

    def _are_regressions(self) -> bool:
        return hasattr(next(iter(self.values())), "curve_for")

    def _ask_each(self, ask: Callable[[Fit], Any]) -> list[Any]:
        """Each fit's answer. They share a bar, because many short waits make a long one."""
        is_silenced = any(getattr(fit, "progress", "auto") is False for fit in self.values())
        answers = []
        with Progress(False if is_silenced else "auto", "groups", len(self)) as progress:
            for fit in self.values():
                answers.append(ask(fit))
                progress.advance(1)
        return answers

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each group: ``n``, ``events``, and the ``median`` with ``lower`` and ``upper``.

        For counts, ``n`` is the number of units and ``events`` their total count. For
        regressions, it is their summaries one below another. Curves that one regression predicts
        have no subjects of their own, so ``counts of`` says whose they show.
        """
        if self._are_regressions():
            table = pd.concat(self._ask_each(lambda fit: fit.summary))
            sizes = [len(fit.params_) for fit in self.values()]
            keys = index_of_keys(list(self), self.by).repeat(sizes)
            levels = [x.get_level_values(k) for x in (keys, table.index) for k in range(x.nlevels)]
            return table.set_index(levels)
        rows = self._ask_each(_counts_and_median)
        columns = ["n", "events", "median", "lower", "upper"]
        table = pd.DataFrame(rows, index_of_keys(list(self), self.by), columns)
        if any(hasattr(fit._model, "covariates") for fit in self.values()):
            table["counts of"] = [fit._whose_counts() for fit in self.values()]
        return table

    def to_frame(self) -> pd.DataFrame:
        """All the curves in one tidy table.

        Returns
        -------
        pandas.DataFrame
            The `by` columns, ``timeline`` (or ``theta``), ``estimate``, ``lower`` and ``upper``,
            on the scale of ``predict``. A `by` column with one of those names gets the prefix
            ``group_``.

        Examples
        --------
        >>> import pandas as pd
        >>> from fidsurv import RightCensoredFiducialFitter, fit_groups
        >>> frame = pd.DataFrame({"days": [3, 5, 4, 9], "arm": ["a", "a", "b", "b"]})
        >>> fits = fit_groups(RightCensoredFiducialFitter(), frame, "arm", durations="days")
        >>> list(fits.to_frame().columns)
        ['arm', 'timeline', 'estimate', 'lower', 'upper']
        """
        are_regressions = self._are_regressions()
        tables = self._ask_each(lambda fit: fit.summary if are_regressions else fit._curve_table())
        curves = pd.concat([table.reset_index() for table in tables], ignore_index=True)
        names = [f"group_{name}" if name in curves else name for name in self.by]
        keys = index_of_keys(list(self), self.by).to_frame(index=False).set_axis(names, axis=1)
        keys = keys.loc[keys.index.repeat([len(table) for table in tables])]
        return pd.concat([keys.reset_index(drop=True), curves], axis=1)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        at_risk_counts: bool = False,
        rows_to_show: Any = None,
        at_risk_count_from_start_of_period: bool = False,
        **kwargs: Any,
    ) -> Axes:
        """Plot every group on the same Axes, with a legend.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        at_risk_counts : bool
            Whether to add a table of counts for all the groups.
        rows_to_show : list, optional
            Some of "At risk", "Censored" and "Events".
        at_risk_count_from_start_of_period : bool
            Whether those whose time is just that of a tick still count as at risk there.
        **kwargs
            Passed to each fit's ``plot``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import pandas as pd
        >>> from fidsurv import RightCensoredFiducialFitter, fit_groups
        >>> frame = pd.DataFrame({"days": [3, 5, 4, 9], "arm": ["a", "a", "b", "b"]})
        >>> fits = fit_groups(RightCensoredFiducialFitter(), frame, "arm", durations="days")
        >>> ax = fits.plot(at_risk_counts=True)
        """
        fits = list(self.values())
        ax = current_axes(ax)
        if at_risk_counts and not hasattr(fits[0], "event_table"):
            raise TypeError("These fits have no numbers at risk: leave out at_risk_counts.")

        def draw(fit: Fit) -> None:
            defaults = {"label": literal(fit.label_)} if self._are_regressions() else {}
            fit.plot(ax=ax, **defaults | kwargs)

        self._ask_each(draw)
        if kwargs.get("legend", True):
            show_legend(ax, title=", ".join(map(str, self.by)))
        if at_risk_counts:
            tables = [fit._model.counts_for_plots() for fit in fits]
            draw_at_risk_counts(
                ax,
                tables,
                [fit._whose_counts() for fit in fits],
                rows_to_show,
                at_risk_count_from_start_of_period,
            )
        return ax


def _counts_and_median(fit: Any) -> tuple[float, ...]:
    median = fit.quantile_interval()
    return *fit._model.totals(), median.estimate, median.lower, median.upper
