"""One fit for each group of a table."""

from typing import Any, TypeVar

from fidsurv._analyses.many.jobs import copy_of, run_jobs, worker_settings
from fidsurv._analyses.many.shared_units import settle_robust, share_clusters
from fidsurv._analyses.many.splitting import Group, read_fit_method, split_groups, split_tables
from fidsurv._core.base.fitter import Fitter
from fidsurv._core.base.grouped import GroupedFits
from fidsurv._core.base.parameters import seed_of
from fidsurv._core.data.columns import among_rows
from fidsurv._core.runtime.seeds import as_integer, spawn_seeds
from fidsurv._core.runtime.waiting import shows_wait
from fidsurv._core.runtime.warn import naming_errors, warn, warn_again
from fidsurv._methods.regression.tables import RegressionTables
from fidsurv.exceptions import LookAlikeWarning, NoEstimateError, StatisticalWarning

Estimator = TypeVar("Estimator", bound=Fitter[Any])


@shows_wait
def fit_groups(
    estimator: Estimator,
    frame: Any,
    by: Any,
    *,
    n_jobs: int | None = None,
    fit_method: str | None = None,
    **columns: Any,
) -> GroupedFits[Estimator]:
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
        ``censored``, ``robust`` and all of a regression's arguments are passed as given. Curves
        that share ``clusters``, as after matching, get paired draws, which ``compare`` uses.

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
    *seeds, shared_seed = spawn_seeds(seed_of(estimator), len(groups) + 1)
    settle_robust(getattr(template, method), groups)
    share_clusters(groups, as_integer(shared_seed), getattr(template, "n_samples", 0))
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
        # Labels that look alike were named for the whole column already.
        warn_again([x for x in held if takes_table or x[1] is not LookAlikeWarning], f"{group}: ")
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
