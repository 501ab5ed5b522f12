"""The scikit-learn conventions."""

import numpy as np
import pandas as pd
import pytest
from cases import INTERVAL, ONE_OF_EACH, RIGHT, across
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.utils.validation import check_is_fitted


@across(ONE_OF_EACH)
def test_parameters_cloning_and_reprs(case):
    estimator = type(case.estimator)(0.1, "name")
    assert (estimator.get_params()["alpha"], estimator.label) == (0.1, "name")
    assert vars(estimator) == estimator.get_params()
    assert repr(estimator) == f"{type(estimator).__name__}(alpha=0.1, label='name')"
    fit = case.fit(label="fitted")
    check_is_fitted(fit)
    assert fit.label is None
    with pytest.raises(NotFittedError):
        check_is_fitted(clone(fit))
    for shown in (fit, estimator):
        assert type(fit).__name__ in shown._repr_mimebundle_()["text/html"]


@across(ONE_OF_EACH)
def test_new_parameters_wait_for_the_next_fit(case):
    fit = case.fit().set_params(alpha=0.5, label="later")
    assert fit.confidence_interval_.equals(case.fit().confidence_interval_)


@across(ONE_OF_EACH)
def test_print_summary(case, capsys):
    fit = case.fit()
    fit.print_summary()
    printed = capsys.readouterr().out
    assert printed.startswith(f"<fidsurv.{type(fit).__name__}>")
    assert f"{fit.summary.upper.iloc[-1]:.3f}" in printed


def test_print_summary_counts_each_kind_of_row(capsys):
    lower, upper = [1, 2, 0, -np.inf, 1], [1, np.inf, 2, 3, 4]
    clone(INTERVAL.estimator).fit(lower, upper, weights=[1, 2, 3, 4, 5]).print_summary()
    lines = {line.strip() for line in capsys.readouterr().out.splitlines()}
    assert lines >= {
        "observations = 15",
        "events = 13",
        "right-censored = 2",
        "of them left-censored = 7",
        "of them interval-censored = 5",
    }


@across([INTERVAL, RIGHT])
def test_cross_validation_approaches_the_true_log_likelihood(case):
    rng = np.random.default_rng(0)
    times, ends = rng.exponential(3, 600), rng.uniform(0, 9, 600)
    lower, exact = np.minimum(times, ends), times < ends
    scores = cross_val_score(case.estimator, np.c_[lower, np.where(exact, times, np.inf)], cv=3)
    law = stats.expon(scale=3)
    truth = np.where(exact, law.logpdf(lower), law.logsf(lower)).mean()
    # A density from single spacings loses Euler's constant for each exact time, on average.
    assert truth - 0.8 * exact.mean() < scores.mean() < truth


def test_score_is_the_log_probability_under_the_mean_curve():
    fit = INTERVAL.fit()
    survival = fit.draws([1.5, 4.5, 7]).mean(axis=0)
    expected = np.log([survival[0] - survival[1], survival[2]]).mean()
    assert fit.score([[1.5, 4.5], [7, np.inf]]) == pytest.approx(expected)
    tied = RIGHT.fit()
    jump = -np.diff(tied.draws([5 - 1e-9, 5]).mean(axis=0))
    slope = -np.diff(tied.draws([3, 5 - 1e-9]).mean(axis=0)) / 2
    assert tied.score([5, 4], [1, 1]) == pytest.approx(np.log([jump, slope]).mean())


@across(ONE_OF_EACH)
def test_a_fit_is_no_dataclass_that_pandas_would_take_apart(case):
    assert pd.DataFrame([case.estimator]).shape == (1, 1)


def test_a_subclass_that_adjusts_survival_adjusts_its_complement():
    class Halved(type(RIGHT.estimator)):
        def survival_function_at_times(self, times, label=None):
            return super().survival_function_at_times(times, label) / 2

    assert Halved(n_samples=100).fit([1, 2]).cumulative_density_at_times(0).item() == 0.5


def test_a_subclass_may_give_its_own_meaning_to_another_estimators_parameter():
    class Gridded(type(RIGHT.estimator)):
        def __init__(self, grid="auto", n_samples=100, random_state=0, n_jobs=1, progress=False):
            super().__init__(n_samples=n_samples, random_state=random_state, n_jobs=n_jobs)
            self.grid, self.progress = grid, progress

    assert Gridded().fit([1, 2]).predict(0) == 1
