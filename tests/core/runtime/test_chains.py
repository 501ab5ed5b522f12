"""Seeds, convergence and progress."""

import sys
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from cases import ALL, BINOMIAL, INTERVAL, RIGHT, STATUS, across, assert_same, results
from scipy import signal

from fidsurv import IntervalFiducialFitter
from fidsurv._core.runtime import chains, threads
from fidsurv._core.runtime.convergence import assess
from fidsurv.exceptions import ConvergenceWarning
from fidsurv.simulation import SCENARIOS

SIMULATING = [case for case in ALL if case is not STATUS]
SLOW = SCENARIOS["current-status-exponential"].sample(2000, random_state=0)


def fit_slow(**options):
    return IntervalFiducialFitter(random_state=0, **options).fit_current_status(**SLOW)


@across(SIMULATING)
def test_a_seed_fixes_the_result_whatever_the_threads_and_chunks(case, monkeypatch):
    fit = case.fit()
    for n_jobs in (2, 7, -1, None):
        assert_same(case.fit(params={"n_jobs": n_jobs}), fit)
    assert not results(case.fit(params={"random_state": 1})).equals(results(fit))
    for module in (threads, chains):
        monkeypatch.setattr(module, "CHUNK_NANOSECONDS", 1)
    assert_same(case.fit(), fit)


def test_a_seed_fixes_a_run_that_is_extended():
    one, two = fit_slow(n_jobs=1), fit_slow(n_jobs=2)
    assert one.diagnostics_ == two.diagnostics_
    assert_same(one, two)


@pytest.mark.parametrize(
    "make", [np.random.default_rng, np.random.RandomState, np.random.SeedSequence]
)
def test_kinds_of_seed(make):
    assert_same(*(RIGHT.fit(params={"random_state": make(3)}) for _ in range(2)))


@pytest.mark.parametrize("rho", [0, 0.5, 0.9])
def test_effective_size_of_an_autoregression(rho):
    noise = np.random.default_rng(0).normal(size=(4, 50_000, 1))
    ess, rhat = assess(signal.lfilter([1], [1, -rho], noise, axis=1))
    # Its relative error is about sqrt(4 * window / N), at most 3% here.
    assert ess == pytest.approx(200_000 * (1 - rho) / (1 + rho), rel=0.12)
    assert rhat < 1.002


def test_chains_that_disagree_are_noticed():
    traces = np.random.default_rng(0).normal(size=(4, 500, 2))
    traces[0, :, 1] += 2
    ess, rhat = assess(traces)
    assert ess < 50
    assert rhat > 1.2


@pytest.mark.parametrize("min_ess", [400, 1000])
def test_chains_run_until_min_ess(min_ess):
    diagnostics = fit_slow(min_ess=min_ess).diagnostics_
    assert diagnostics.ess >= min_ess
    assert diagnostics.rhat < 1.05
    assert diagnostics.thin > 1


def test_the_stated_effective_size_holds_across_seeds():
    fitter = IntervalFiducialFitter(n_samples=400, min_ess=100)
    means, variances = [], []
    for seed in range(40):
        fit = fitter.set_params(random_state=seed).fit_current_status(**SLOW.head(600))
        draws = fit.draws([0.3, 0.7, 1.5], "lower")
        means.append(draws.mean(axis=0))
        variances.append(draws.var(axis=0) / fit.diagnostics_.ess)
    # A variance from 40 values exceeds 2.4 times its truth with probability 1e-6.
    assert (np.var(means, axis=0) < 2.4 * np.mean(variances, axis=0)).all()


def test_falling_short_says_what_to_change(monkeypatch):
    with pytest.warns(ConvergenceWarning, match=r"Set thin=\d+ or thin='auto'"):
        fixed = fit_slow(thin=1, n_burn=50)
    assert fixed.diagnostics_.n_sweeps == 4 * 50 + 2000
    with pytest.warns(ConvergenceWarning, match="Raise n_samples"):
        INTERVAL.fit(params={"min_ess": 5000})
    monkeypatch.setattr(chains, "MAX_THIN", 1)
    with pytest.warns(ConvergenceWarning, match=r"cap on automatic work.*thin=\d+"):
        fit_slow()


@across([INTERVAL, RIGHT, BINOMIAL])
def test_any_number_of_draws(case):
    assert case.fit(params={"n_samples": 401}).draws([0.5]).shape == (401, 1)


@across(SIMULATING)
def test_progress_bar(case, capsys, monkeypatch):
    for setting, delay, terminal, shown in [
        (True, 99, False, True),
        ("auto", 99, True, False),
        ("auto", 0, True, True),
        ("auto", 0, False, False),
        (False, 0, True, False),
    ]:
        monkeypatch.setattr(threads, "_BAR_DELAY_SECONDS", delay)
        monkeypatch.setattr(sys.stderr, "isatty", partial(bool, terminal))
        results(case.fit(params={"progress": setting}))
        assert ("100%" in capsys.readouterr().err) == shown


def test_a_slow_start_alone_draws_no_bar(capsys, monkeypatch):
    clock = iter([100.0, 100.0, 100.1, 200.0])  # the first chunk ends after a long compilation
    monkeypatch.setattr(threads, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with threads.Progress("auto") as progress:
        progress.total = 3
        for _ in range(3):
            progress.advance(1)
    assert not capsys.readouterr().err


def test_chains_that_differ_only_in_spread_are_caught():
    noise = np.random.default_rng(0).standard_normal((4, 500, 3))
    assert assess(noise)[1] < 1.02
    assert assess(noise * np.reshape([1, 1, 1, 3], (4, 1, 1)))[1] > 1.1
