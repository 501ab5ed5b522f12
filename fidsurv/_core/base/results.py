"""The result of any test."""

from typing import Any

from lifelines.statistics import StatisticalResult

from fidsurv._core.base import persistence
from fidsurv._core.runtime.printing import as_latex


class HypothesisTestResult(StatisticalResult):
    """lifelines' ``StatisticalResult``, but with a small p-value printed in full.

    Attributes
    ----------
    p_value, test_statistic : float

    Examples
    --------
    >>> from lifelines.datasets import load_waltons
    >>> from fidsurv import CoxRankFitter
    >>> test = CoxRankFitter().fit(load_waltons(), "T", "E").log_likelihood_ratio_test()
    >>> test.p_value < 0.001
    True
    """

    def __getstate__(self) -> dict[str, Any]:
        return persistence.save(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        persistence.load(self, state)

    def to_ascii(self, decimals: int = 2, **kwargs: Any) -> str:
        """The printed text.

        Examples
        --------
        >>> from fidsurv.statistics import HypothesisTestResult
        >>> HypothesisTestResult(0.0005, 12.1, test_name="z").to_ascii().split()[-2]
        '0.0005'
        """
        heading = super().to_ascii(decimals, **kwargs).rpartition("---\n")[0]
        table = self.summary.to_string(index=self.name is not None, **_formats(decimals))
        return f"{heading}---\n{table}"

    def to_html(self, decimals: int = 2, **kwargs: Any) -> str:
        """The same for a notebook.

        Examples
        --------
        >>> from fidsurv.statistics import HypothesisTestResult
        >>> "0.0005" in HypothesisTestResult(0.0005, 12.1, test_name="z").to_html()
        True
        """
        heading = super().to_html(decimals, **kwargs).rpartition("<table")[0]
        return heading + self.summary.to_html(**_formats(decimals))

    def to_latex(self, decimals: int = 2, **kwargs: Any) -> str:
        """The table alone, for LaTeX.

        Examples
        --------
        >>> from fidsurv.statistics import HypothesisTestResult
        >>> "0.0005" in HypothesisTestResult(0.0005, 12.1, test_name="z").to_latex()
        True
        """
        return as_latex(self.summary, **_formats(decimals))


def _formats(decimals: int) -> dict[str, Any]:
    digits = f"{{:.{max(decimals, 2)}g}}"
    return {"float_format": f"{{:.{decimals}f}}".format, "formatters": {"p": digits.format}}
