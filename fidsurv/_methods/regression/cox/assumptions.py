"""Test whether hazards are proportional."""

from typing import Any

import numpy as np
import pandas as pd
from lifelines.exceptions import ProportionalHazardAssumptionError
from scipy import special

from fidsurv._core.data.queries import read_choice, read_probability
from fidsurv._core.runtime.printing import print_table, wrapped
from fidsurv._core.runtime.types import Axes
from fidsurv._methods.regression.cox.inference import score_statistic
from fidsurv._methods.regression.cox.model import CoxModel
from fidsurv._methods.regression.cox.partial_model import PartialModel
from fidsurv._methods.regression.cox.plots import draw_drift
from fidsurv._methods.regression.cox.residuals import ResidualsMixin
from fidsurv._methods.regression.model import in_time_order
from fidsurv._methods.regression.tables import Regression


class AssumptionsMixin(ResidualsMixin[Regression]):
    """The test, and lifelines' check that prints and plots it."""

    def proportional_hazard_test(self, transform: str = "km") -> pd.DataFrame:
        """Score tests of whether each term's effect, or any, drifts with time.

        For exact and right-censored rows they are those of R's ``cox.zph``. Robust fits use a
        robust variance here too.

        Parameters
        ----------
        transform : {"km", "rank", "identity", "log"}
            The scale of time along which an effect would drift. With left- or interval-censored
            rows the first two both mean the quantiles of the bounds, and the others are refused.

        Returns
        -------
        pandas.DataFrame
            ``test_statistic``, ``df`` and ``p``, for each term and then "global". A factor is one
            term. They are NaN where the data cannot show a drift.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> cox = CoxRankFitter().fit(load_rossi(), "week", "arrest", formula="fin + age")
        >>> (cox.proportional_hazard_test().p < 0.05).to_dict()
        {'fin': False, 'age': True, 'global': True}
        """
        model = self._likelihood_model("proportional_hazard_test")
        assert isinstance(model, CoxModel)
        if np.isinf(model.data.upper).all():
            raise ValueError("There are no events, so proportional hazards cannot be tested.")
        drift = model.drift(read_choice("transform", transform, ("km", "rank", "identity", "log")))
        mix = model.whitened().terms(np.eye(len(model.terms)))
        groups = [*model.columns_by_source().items(), ("global", list(range(len(mix))))]
        rows = []
        for _, columns in groups:
            basis = np.linalg.qr(mix[:, columns])[0]
            statistic, count = score_statistic(
                drift.score @ basis, basis.T @ drift.variance @ basis
            )
            rows.append((statistic, count, special.chdtrc(count, statistic)))
        index = pd.Index([name for name, _ in groups], name="covariate", tupleize_cols=False)
        return pd.DataFrame(rows, index, ["test_statistic", "df", "p"])

    def check_assumptions(
        self,
        df: Any = None,
        p_value_threshold: float = 0.05,
        show_plots: bool = False,
        *,
        advice: bool = True,
        columns: Any = None,
        raise_on_fail: bool = False,
        plot_n_bootstraps: Any = None,
        training_df: Any = None,
    ) -> list[list[Axes]]:
        """Print `proportional_hazard_test`, and what to do about it.

        Parameters
        ----------
        df, training_df, plot_n_bootstraps : optional
            Accepted as in lifelines. The test is always of the fitted rows.
        p_value_threshold : float
            As in lifelines, True or False in this place is `advice`.
        show_plots : bool
            Whether to plot each coefficient against time, by its scaled Schoenfeld residuals. It
            needs exact and right-censored rows.
        advice : bool
            Whether to print the last line.
        columns : list, optional
            The terms to look at.
        raise_on_fail : bool
            Whether a failed term raises lifelines' ``ProportionalHazardAssumptionError``.

        Returns
        -------
        list
            A list of Axes for each plotted coefficient.

        Examples
        --------
        >>> from lifelines.datasets import load_rossi
        >>> cox = CoxRankFitter().fit(load_rossi(), "week", "arrest", formula="fin + age")
        >>> axes = cox.check_assumptions()
        Test of proportional hazards...
        The effect of age changes with time...
        """
        if isinstance(p_value_threshold, bool):
            advice = p_value_threshold
            p_value_threshold = 0.05
        model = self._model
        threshold = read_probability("p_value_threshold", p_value_threshold, True)
        if show_plots and not isinstance(model, PartialModel):
            raise ValueError(
                "show_plots needs Schoenfeld residuals, so exact and right-censored rows."
            )
        table = self.proportional_hazard_test()
        sources = model.columns_by_source()
        chosen = set(range(len(model.terms)) if columns is None else model.columns_of(columns))
        wanted = np.array([bool(chosen & set(own)) for own in sources.values()])
        by_term = table.iloc[:-1]
        failed = list(by_term.index[wanted & (by_term.p.to_numpy() < threshold)])

        print("Test of proportional hazards: a small p says that an effect changes with time.\n")
        print_table(table[np.r_[wanted, True]], 3)
        verdict = f"No term fails at {threshold:g}, so there is nothing to change."
        if failed:
            verdict = (
                f"The effect of {', '.join(map(str, failed))} changes with time: put it in "
                "strata=, grouped if need be, or read it as an average."
            )
        if advice:
            print("\n" + wrapped(verdict))
        axes = []
        if show_plots:
            residuals = self.compute_residuals(None, "scaled_schoenfeld").to_numpy()
            order = in_time_order(model.strata, model.data)
            events = model.data.take(order[model.data.exact[order]])
            for k in sorted(chosen):
                estimate = model.inference().estimate()[k]
                ax = draw_drift(events, estimate + residuals[:, k], estimate, model.terms[k])
                axes.append([ax])
        if failed and raise_on_fail:
            raise ProportionalHazardAssumptionError(verdict)
        return axes
