"""The rank test of several groups, and its result."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fidsurv._analyses.comparisons.counting import RiskSetTest
from fidsurv._analyses.comparisons.data import Labelled, read_labelled
from fidsurv._analyses.comparisons.permutation import (
    MOST_SHUFFLED,
    Question,
    Relabelling,
    RiskRelabelling,
    Significance,
    textbook_test,
)
from fidsurv._analyses.comparisons.rank_scores import (
    SCORES,
    rank_scores,
    risk_factors,
    scores_within_strata,
)
from fidsurv._analyses.comparisons.robust_score import RobustScoreTest
from fidsurv._core.base import persistence
from fidsurv._core.base.results import HypothesisTestResult
from fidsurv._core.data.frames import index_of_keys, members_of
from fidsurv._core.data.queries import read_choice, read_count, read_points
from fidsurv._core.runtime.limits import MAX_PERMUTATIONS, check_limit
from fidsurv._core.runtime.printing import shortened
from fidsurv._core.runtime.seeds import integer_seed
from fidsurv._core.runtime.types import Array, Seed
from fidsurv._core.runtime.waiting import shows_wait

Test = Relabelling | RiskSetTest | RobustScoreTest


@persistence.saved_as("rank test")
@dataclass(frozen=True, eq=False)
class _Tested:
    rows: Labelled
    sums: Array
    seed: int


class RankTestResult(HypothesisTestResult):
    """The result of `rank_test`. It prints as lifelines' results do.

    Attributes
    ----------
    p_value : float
        By permutation it is never below ``1 / (n_permutations + 1)``.
    test_statistic : float
        On the chi-square scale; for a one-sided test, on the normal scale.

    Examples
    --------
    >>> from lifelines.datasets import load_waltons
    >>> from fidsurv.statistics import rank_test
    >>> rank_test(load_waltons(), "group", durations="T", event_observed="E").groups.n.tolist()
    [129, 34]
    """

    _record_: _Tested
    _method = "auto"  # that of a result which was saved before there was a choice

    @property
    def groups(self) -> pd.DataFrame:
        """Each group's ``n`` and ``score_sum``. A positive sum means earlier events."""
        rows = self._record_.rows
        sizes = np.bincount(rows.groups, rows.counts()).astype(np.int64)
        index = index_of_keys(rows.keys, rows.by)
        return pd.DataFrame({"n": sizes, "score_sum": self._record_.sums}, index=index)

    def pairwise(self, adjust: str | None = "holm") -> pd.DataFrame:
        """A two-sided test of each pair of groups, on the rows of that pair alone.

        Parameters
        ----------
        adjust : {"holm", "bonferroni", "none"} or None
            How ``p_adjusted`` allows for the number of pairs.

        Returns
        -------
        pandas.DataFrame
            ``test_statistic``, ``p_value`` and ``p_adjusted``, indexed by the two groups.

        Examples
        --------
        >>> import pandas as pd
        >>> from fidsurv.statistics import rank_test
        >>> frame = pd.DataFrame({"days": range(30), "arm": sorted("abc" * 10)})
        >>> rank_test(frame, "arm", durations="days").pairwise().index.tolist()
        [('a', 'b'), ('a', 'c'), ('b', 'c')]
        """
        adjust = read_choice("adjust", adjust or "none", ("holm", "bonferroni", "none"))
        rows = self._record_.rows
        question = Question(None, "two-sided")
        pairs = list(itertools.combinations(range(len(rows.keys)), 2))
        tests = (_test_of(rows.within(list(pair)), self.scores, self._method) for pair in pairs)
        settings = self._method, self.n_permutations, self._record_.seed
        outcomes = [_outcome(test, question, *settings) for test in tests]
        p_values = np.array([outcome.p_value for outcome in outcomes])
        sides = [pd.Index([rows.keys[p[k]] for p in pairs], tupleize_cols=False) for k in (0, 1)]
        columns = {
            "test_statistic": [outcome.statistic for outcome in outcomes],
            "p_value": p_values,
            "p_adjusted": _adjusted(p_values, adjust),
        }
        return pd.DataFrame(columns, pd.MultiIndex.from_arrays(sides, names=["first", "second"]))


@shows_wait
def rank_test(
    frame: Any,
    by: Any,
    *,
    strata: Any = None,
    scores: str = "logrank",
    trend: Any = None,
    alternative: str = "two-sided",
    censoring: str = "right",
    cause: Any = None,
    censored: Any = None,
    method: str = "auto",
    robust: bool | str = "auto",
    n_permutations: int = 9999,
    random_state: Seed = None,
    **columns: Any,
) -> RankTestResult:
    """Test whether two or more groups share one survival curve, under any kind of censoring.

    It is strongest when hazards are proportional. If curves may cross, use `compare`.

    Parameters
    ----------
    frame : pandas, polars or Arrow table
    by, strata : column name or list of them
        Groups are compared within strata only. Groups are in sorted order, or that of their
        categories.
    scores : {"logrank", "wilcoxon"}
        The second gives more weight to early differences.
    trend : sequence or mapping of numbers, optional
        A number for each group, such as its dose, to test for a trend.
    alternative : {"two-sided", "greater", "less"}
        "greater" is that the first of two groups has the higher hazard, or that the hazard rises
        with `trend`.
    censoring : {"right", "left"}
        How to read ``durations``.
    cause : int or str, optional
        Gray's test [2]_ of this cause's cumulative incidence. ``event_observed`` then holds causes.
        With late entry the incidences start together, at the result's ``event_free_at``.
    censored : label or list of labels, optional
        With `cause`, as in `fidsurv.CompetingRisksFiducialFitter.fit`.
    method : {"auto", "asymptotic"}
        "asymptotic" is the textbook test, by the chi-square law and with no seed: that of R's
        ``survdiff``, or for intervals the one with the variance of the permutations.
    robust : bool or "auto"
        As in `fidsurv.RightCensoredFiducialFitter.fit`. With sampling weights or ``clusters`` this
        is the robust score test of Cox's model, or for a `cause` of Fine and Gray's.
    n_permutations : int
        With late entry or above 20,000 subjects the chi-square law is used instead, unless a
        group's sum rests on few events. Gray's test and robust tests always use that law.
    random_state : int, numpy.random.Generator or None
    **columns
        Names of columns, as in `fidsurv.fit_groups`: ``durations`` and ``event_observed``;
        ``lower_bound`` and ``upper_bound``; or ``times``, ``event_occurred`` and ``trials``.
        Each form may have ``weights``. Durations may have ``clusters``, and if they are
        right-censored ``entry``.

    Returns
    -------
    RankTestResult

    References
    ----------
    .. [1] M. P. Fay and P. A. Shaw (2010). Exact and asymptotic weighted logrank tests for
       interval censored data: the interval R package. Journal of Statistical Software 36.
    .. [2] R. J. Gray (1988). A class of K-sample tests for comparing the cumulative incidence of a
       competing risk. Annals of Statistics 16.

    Examples
    --------
    >>> from lifelines.datasets import load_diabetes
    >>> from fidsurv.statistics import rank_test
    >>> bounds = {"lower_bound": "left", "upper_bound": "right"}
    >>> round(rank_test(load_diabetes(), "gender", random_state=0, **bounds).p_value, 1)
    0.1
    """
    scores = read_choice("scores", scores, SCORES)
    count = read_count("n_permutations", n_permutations)
    check_limit("n_permutations", count, MAX_PERMUTATIONS, "Ask for fewer.")
    censoring = read_choice("censoring", censoring, ("right", "left"))
    rows = read_labelled(frame, by, strata, censoring, columns, (cause, censored), robust)
    question = _read_question(trend, alternative, rows.keys)
    method = read_choice("method", method, ("auto", "asymptotic"))
    relabelling = _test_of(rows, scores, method)
    seed = 0 if method == "asymptotic" else integer_seed(random_state)
    outcome = _outcome(relabelling, question, method, count, seed)
    facts: dict[str, Any] = {"scores": scores, "alternative": alternative, "n_permutations": count}
    if cause is not None:
        facts = {"rho": int(scores == "wilcoxon"), "alternative": alternative}
    name = "rank_test" if cause is None else "Gray's test"
    if method == "asymptotic":
        facts.pop("n_permutations", None)
    if rows.has_units:
        name = "robust score test"
        facts.pop("n_permutations", None)
        facts["independent_units"] = len(np.unique(rows.units()))
    if not isinstance(relabelling, Relabelling) and any(relabelling.starts):
        ends = dict.fromkeys(f"{pick(relabelling.starts):g}" for pick in (min, max))
        facts["event_free_at"] = " to ".join(ends) + ", by stratum" * (len(ends) > 1)
    result = RankTestResult(
        outcome.p_value,
        outcome.statistic,
        test_name=name,
        comparison=_describe(rows.keys, question, cause, trend is not None),
        null_distribution=outcome.law,
        degrees_of_freedom=outcome.degrees_of_freedom,
        **facts,
    )
    result.scores = scores
    result.n_permutations = count
    result._method = method
    result._record_ = _Tested(rows, relabelling.sums, seed)
    return result


def _outcome(test: Test, question: Question, method: str, count: int, seed: int) -> Significance:
    if method == "asymptotic":
        return textbook_test(test.sums, test.variance, question)
    return test.test(question, count, seed)


def _test_of(rows: Labelled, kind: str, method: str) -> Test:
    if rows.has_units:
        return RobustScoreTest(rows, kind == "wilcoxon")
    data = rows.data
    by_risk = data.censoring != "interval"
    is_late = data.entry is not None and np.ptp(data.entry) > 0
    cannot_relabel = is_late or rows.of_interest is not None or data.weights.sum() > MOST_SHUFFLED
    if by_risk and (cannot_relabel or method == "asymptotic"):
        return RiskSetTest(rows, kind == "wilcoxon")
    if not by_risk:
        scores = scores_within_strata(data, rows.groups, rows.strata, kind)
        return Relabelling(scores, rows.groups, rows.strata, data.weights)
    scores = np.empty(len(rows.groups))
    risk = np.empty((2, len(rows.groups)))
    for members in members_of(rows.strata):
        stratum = data.take(members)
        scores[members] = rank_scores(stratum, kind)
        risk[:, members] = risk_factors(stratum, kind)
    return RiskRelabelling(scores, rows.groups, rows.strata, data.weights, risk)


def _describe(keys: list[Any], question: Question, cause: Any, has_trend: bool) -> str:
    """What the test looks for, in a printed line."""
    what = "hazard" if cause is None else f"incidence of {shortened(cause, 16)}"
    way = {"two-sided": 0, "greater": 1, "less": 2}[question.alternative]
    names = [str(shortened(key, 20)) for key in keys]
    if way and not has_trend:
        return f"{what} is {('higher', 'lower')[way - 1]} in {names[0]} than in {names[1]}"
    verb = ("has a trend", "rises", "falls")[way] + " over" if has_trend else "differs among"
    return shortened(f"{what} {verb} {', '.join(names)}", 78)


def _read_question(trend: Any, alternative: str, keys: list[Any]) -> Question:
    alternative = read_choice("alternative", alternative, ("two-sided", "greater", "less"))
    if trend is None:
        if alternative != "two-sided" and len(keys) > 2:
            raise ValueError(f"alternative={alternative!r} needs two groups, or a trend.")
        return Question(np.array([1.0, 0.0]) if len(keys) == 2 else None, alternative)
    if isinstance(trend, Mapping | pd.Series):
        trend = [trend[key] for key in keys if key in trend]
    doses = read_points("trend", trend, in_days=True)
    if len(doses) != len(keys) or not 0 < np.ptp(doses) < np.inf:
        raise ValueError(f"trend must give a number for each of {keys}, and not all the same.")
    return Question(doses, alternative)


def _adjusted(p_values: Array, method: str) -> Array:
    count = len(p_values)
    order = np.argsort(p_values)
    factors = {"holm": count - np.arange(count), "bonferroni": count, "none": 1}[method]
    return np.minimum(np.maximum.accumulate(p_values[order] * factors), 1)[np.argsort(order)]
