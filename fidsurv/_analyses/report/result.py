"""A finished report, as numbers, as a table and as a figure."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from fidsurv._analyses.report.figure import draw_report
from fidsurv._analyses.report.rows import CLASSICAL, OURS, Row, label_of
from fidsurv._analyses.report.study import upper_bound_curve
from fidsurv._analyses.report.table import in_order, text_table
from fidsurv._core.base import persistence
from fidsurv._core.base.grouped import GroupedFits
from fidsurv._core.data.queries import read_choice
from fidsurv._core.runtime.printing import as_latex, escaped_for_latex, wrapped
from fidsurv._core.runtime.types import Axes


@persistence.saved_as("report")
@dataclass(frozen=True, eq=False)
class Contents:
    """Each of `rows` holds the fields of a `Row`. `reference` is a place among the groups."""

    rows: list[list[Any]]
    notes: list[str]
    reference: int
    alpha: float
    conf_type: str


class SurvivalReport:
    """The result of `survival_report`. It prints, shows in a notebook, and pickles.

    Attributes
    ----------
    fits : fidsurv.GroupedFits
        Each group's fit.

    Examples
    --------
    >>> from lifelines.datasets import load_waltons
    >>> from fidsurv.statistics import survival_report
    >>> report = survival_report(RightCensoredFiducialFitter(), load_waltons(), durations="T")
    >>> report.summary.statistic.unique().tolist()
    ['subjects', 'events', 'censored', 'follow-up', 'quantile']
    """

    def __init__(self, fits: GroupedFits[Any], contents: Contents) -> None:
        self.fits = fits
        self._record_ = contents

    def __getstate__(self) -> dict[str, Any]:
        return persistence.save(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        persistence.load(self, state)

    def __repr__(self) -> str:
        return self._as_text(self.table())

    def _repr_html_(self) -> str:
        return self._as_html(self.table())

    def _rows(self) -> list[Row]:
        return in_order([Row(*fields) for fields in self._record_.rows])

    def _labels(self) -> list[str]:
        return [label_of(key) for key in self.fits]

    def _methods(self) -> list[str]:
        return list(dict.fromkeys([OURS, *(row.method for row in self._rows())]))

    @property
    def notes(self) -> list[str]:
        """Sentences that say how each number was obtained, and why any is missing."""
        return list(self._record_.notes)

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each number, in tidy form.

        The columns are ``statistic``, ``at``, ``group``, ``method``, ``estimate``, ``lower``,
        ``upper`` and ``p_value``. ``at`` is a time, or the level of a quantile. An effect is its
        group's against the reference. The test has no group, and its estimate is its statistic. A
        time that is not reached is ``inf``, and a number that cannot be had is NaN.
        """
        rows = self._rows()
        keys = list(self.fits)
        table = pd.DataFrame(rows).drop(columns=["cell", "reason"])
        groups = [None if row.group is None else keys[row.group] for row in rows]
        return table.assign(group=pd.Series(groups, dtype=object))

    def table(
        self, methods: str | Sequence[str] | None = None, decimals: int | None = None
    ) -> pd.DataFrame:
        """The table as a paper prints it: a row for each statistic and method, a column a group.

        Parameters
        ----------
        methods : str or list of them, optional
            Out of "fidsurv", "classical" and, for intervals, "upper-bound". By default all.
        decimals : int, optional
            By default two for probabilities and ratios, and for times what their size needs.

        Returns
        -------
        pandas.DataFrame
            Text such as "10.3 (8.1, NR)", where NR is not reached.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> from fidsurv.statistics import survival_report
        >>> fitter = RightCensoredFiducialFitter()
        >>> report = survival_report(fitter, load_waltons(), durations="T", event_observed="E")
        >>> report.table("classical", decimals=0).loc[("Median", "classical"), "all"]
        '56 (53, 58)'
        """
        known = self._methods()
        wanted = known if methods is None else [methods] if isinstance(methods, str) else methods
        chosen = [read_choice("methods", method, known) for method in wanted]
        if decimals is not None and not (pd.api.types.is_integer(decimals) and decimals >= 0):
            raise ValueError(f"decimals must be a whole number of 0 or more, not {decimals!r}.")
        has_cause = not next(iter(self.fits.values()))._shows_survival
        reference = self._record_.reference
        return text_table(self._rows(), self._labels(), reference, chosen, decimals, has_cause)

    def print_summary(
        self,
        style: str | None = None,
        *,
        methods: str | Sequence[str] | None = None,
        decimals: int | None = None,
    ) -> None:
        r"""Print `table` and the `notes`.

        Parameters
        ----------
        style : {"ascii", "html", "latex"}, optional
            LaTeX needs the package booktabs.
        methods, decimals
            As in `table`.

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> from fidsurv.statistics import survival_report
        >>> report = survival_report(RightCensoredFiducialFitter(), load_waltons(), durations="T")
        >>> report.print_summary("latex")
        \begin{tabular}...
        """
        writers = {"ascii": self._as_text, "html": self._as_html, "latex": self._as_latex}
        write = writers[read_choice("style", style or "ascii", writers)]
        print(write(self.table(methods, decimals)))

    def _as_text(self, table: pd.DataFrame) -> str:
        with pd.option_context("display.max_colwidth", None):
            text = table.rename_axis([None, None]).to_string()
        lines = [line.rstrip() for line in text.splitlines()]
        return "\n".join([*lines, "", *(wrapped(note, 2) for note in self.notes)])

    def _as_html(self, table: pd.DataFrame) -> str:
        with pd.option_context("display.max_colwidth", None):
            text = table.rename_axis([None, None]).to_html(escape=True)
        # A notebook would read text between dollar signs as mathematics.
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f'<div class="tex2jax_ignore mathjax_ignore">{text}{notes}</div>'

    def _as_latex(self, table: pd.DataFrame) -> str:
        text = as_latex(table.rename_axis([None, None]), multirow=False)
        return text + "\n" + "\n".join(escaped_for_latex(note) for note in self.notes)

    def plot(
        self,
        method: str = OURS,
        ax: Axes | None = None,
        *,
        width: float = 7.0,
        ci_show: bool = True,
        show_censors: bool = True,
        at_risk_counts: bool = True,
        **kwargs: Any,
    ) -> Axes:
        """The figure for a journal: curves, censoring marks, limits and the numbers at risk.

        Parameters
        ----------
        method : {"fidsurv", "classical", "upper-bound"}
            Turnbull's curve has a box on each stretch that the data leave open.
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure. Give a figure of your own ``layout="constrained"``,
            so that it makes room for the numbers.
        width : float
            Of a new figure, in inches. One column of a journal is about 3.4.
        ci_show, show_censors, at_risk_counts : bool
        **kwargs
            Settings of the Axes, such as ``xlabel``, ``xticks``, ``xlim``, ``ylim`` and ``title``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> from lifelines.datasets import load_waltons
        >>> from fidsurv.statistics import survival_report
        >>> report = survival_report(RightCensoredFiducialFitter(), load_waltons(), durations="T")
        >>> ax = report.plot(width=3.4, xlabel="Days")
        """
        method = read_choice("method", method, self._methods())
        conf_type = self._record_.conf_type
        curves = list(self.fits.values())
        if method == CLASSICAL:
            curves = [fit.classical(conf_type) for fit in curves]
        elif method != OURS:
            curves = [upper_bound_curve(fit, conf_type) for fit in curves]
        shown = {"limits": ci_show, "censors": show_censors, "at risk": at_risk_counts}
        return draw_report(ax, curves, self._labels(), width, shown, kwargs)
