"""One fit for each group of a table."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import pandas as pd

from fidsurv._analyses.many.jobs import copy_of, run_jobs, worker_settings
from fidsurv._analyses.many.splitting import Group, read_fit_method, split_groups, split_tables
from fidsurv._core.base.fitter import Fitter
from fidsurv._core.base.parameters import seed_of
from fidsurv._core.data.columns import among_rows
from fidsurv._core.data.frames import index_of_keys
from fidsurv._core.plotting.axes import current_axes, draw_at_risk_counts, show_legend
from fidsurv._core.runtime.seeds import as_integer, spawn_seeds
from fidsurv._core.runtime.types import Axes
from fidsurv._core.runtime.warn import naming_errors, warn
from fidsurv._methods.regression.tables import RegressionTables
from fidsurv.exceptions import LookAlikeWarning, NoEstimateError, StatisticalWarning


class GroupedFits(Mapping[Hashable, Any]):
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

    def __init__(self, fits: Mapping[Hashable, Any], by: list[Hashable]) -> None:
        # These two names are part of the saved format.
        self._fits, self.by = dict(fits), by

    def __getitem__(self, group: Hashable) -> Any:
        return self._fits[group]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"<fidsurv.GroupedFits by {self.by}: {list(self)}>"

    def _are_regressions(self) -> bool:
        return isinstance(next(iter(self.values())), RegressionTables)

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each group: ``n``, ``events``, and the ``median`` with ``lower`` and ``upper``.

        For counts, ``n`` is the number of units and ``events`` their total count. For
        regressions, it is their summaries one below another.
        """
        if self._are_regressions():
            table = pd.concat([fit.summary for fit in self.values()])
            keys = index_of_keys(list(self), self.by).repeat(
                [len(x.params_) for x in self.values()]
            )
            levels = [x.get_level_values(k) for x in (keys, table.index) for k in range(x.nlevels)]
            return table.set_index(levels)
        rows = [
            (*fit._model.totals(), *vars(fit.quantile_interval()).values()) for fit in self.values()
        ]
        columns = ["n", "events", "median", "lower", "upper"]
        return pd.DataFrame(rows, index_of_keys(list(self), self.by), columns)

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
        if self._are_regressions():
            tables = [fit.summary.reset_index() for fit in self.values()]
        else:
            tables = [fit._curve_table().reset_index() for fit in self.values()]
        curves = pd.concat(tables, ignore_index=True)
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
        fits, ax = list(self.values()), current_axes(ax)
        if at_risk_counts and not hasattr(fits[0], "event_table"):
            raise TypeError("These fits have no numbers at risk: leave out at_risk_counts.")
        for fit in fits:
            fit.plot(ax=ax, **({"label": fit.label_} if self._are_regressions() else {}) | kwargs)
        if kwargs.get("legend", True):
            show_legend(ax, title=", ".join(map(str, self.by)))
        if at_risk_counts:
            draw_at_risk_counts(
                ax,
                [fit._model.counts_for_plots() for fit in fits],
                [fit._whose_counts() for fit in fits],
                rows_to_show,
            )
        return ax


def fit_groups(
    estimator: Any,
    frame: pd.DataFrame,
    by: Any,
    *,
    n_jobs: int | None = None,
    fit_method: str | None = None,
    **columns: Any,
) -> GroupedFits:
    """Fit a clone of an estimator to each group of a table.

    Parameters
    ----------
    estimator : fidsurv estimator
        It is left unfitted. Its `random_state` gives each group an independent seed.
    frame : pandas, polars or Arrow table
    by : column name or list of them
        Unused categories are skipped. Rows with a missing value form a group of their own.
    n_jobs : int, optional
        joblib's workers, each of which fits on one thread. By default ``joblib.parallel_config``
        decides; without it, the groups are fitted in turn, on the estimator's own threads.
    fit_method : str, optional
        Such as "fit_left_censoring". By default the first fit method that takes the arguments
        given, which for ``durations`` means right censoring.
    **columns
        The fit's arguments, as names of columns. ``timeline``, ``alpha``, ``event_of_interest``,
        ``censored`` and all of a regression's arguments are passed as given.

    Returns
    -------
    GroupedFits
        A group whose data have no estimate is left out, with a warning that names it.

    Examples
    --------
    >>> from lifelines.datasets import load_diabetes
    >>> from fidsurv import IntervalFiducialFitter, fit_groups
    >>> fitter, frame = IntervalFiducialFitter(random_state=0), load_diabetes()
    >>> fits = fit_groups(fitter, frame, "gender", lower_bound="left", upper_bound="right")
    >>> round(fits["male"].predict(20), 2)
    0.24
    """
    inner = worker_settings(n_jobs)
    template = copy_of(estimator)
    if not isinstance(template, Fitter):
        raise TypeError(f"estimator must be one of fidsurv's, not {type(estimator).__name__}.")
    takes_table = isinstance(template, RegressionTables)
    method = read_fit_method(template, fit_method, ["df"] * takes_table + list(columns))
    names, groups = (split_tables if takes_table else split_groups)(frame, by, columns)
    seeds = spawn_seeds(seed_of(estimator), len(groups))
    jobs = []
    for (key, arguments), seed in zip(groups.items(), seeds, strict=True):
        values = key if len(names) > 1 else (key,)
        assert isinstance(values, tuple)
        label = ", ".join("missing" if value is None else str(value) for value in values)
        label = label if estimator.label is None else f"{estimator.label}: {label}"
        fitter = copy_of(template, label=label, random_state=as_integer(seed), **inner)
        group = ", ".join(f"{name}={value!r}" for name, value in zip(names, values, strict=True))
        jobs.append((f"Group {group}", fitter, method, arguments))

    own = {name: value for name, value in template.get_params().items() if name in inner}
    results = list(run_jobs(_fit_one, jobs, n_jobs))
    if all(isinstance(fit, NoEstimateError) for fit, _ in results):
        raise results[0][0]
    for (group, *_), (_, held) in zip(jobs, results, strict=True):
        for message, category in held:
            if category is not LookAlikeWarning or takes_table:  # it was said of the whole column
                warn(f"{group}: {message}", category)
    fits = {}
    for key, (fit, _) in zip(groups, results, strict=True):
        if isinstance(fit, NoEstimateError):
            warn(f"{fit} This group is left out.", StatisticalWarning)
        else:
            fits[key] = fit.set_params(**own)
    return GroupedFits(fits, names)


def _fit_one(job: tuple[str, Any, str, Group]) -> Any:
    group, fitter, method, (rows, arguments) = job
    try:
        with naming_errors(group), among_rows(rows):
            return getattr(fitter, method)(**arguments)
    except NoEstimateError as error:  # the other groups still stand
        return error
