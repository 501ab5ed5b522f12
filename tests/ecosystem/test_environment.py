"""Fitting from threads, forks and read-only installs, and stopping on Ctrl-C."""

import gc
import inspect
import itertools
import os
import shutil
import subprocess
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from cases import ONE_OF_EACH, POSSIBILITY, across, answers, assert_same, results

import fidsurv
from fidsurv._core.runtime.threads import run_tasks

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def run_python(code, **options):
    finished = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=280, **options
    )
    assert finished.returncode == 0, finished.stderr
    return finished.stdout.split()


def threaded_fit(case):
    fit = case.fit(params={"n_jobs": 2} if hasattr(case.estimator, "n_jobs") else {})
    results(fit)
    return fit


@across(ONE_OF_EACH)
def test_a_dropped_fit_frees_its_draws_at_once(case):
    results(case.fit())  # compiling leaves cycles that hold their callers
    gc.disable()
    try:
        fit = case.fit()
        results(fit)
        model = weakref.ref(fit._model)
        del fit
        assert model() is None
    finally:
        gc.enable()


def test_fits_from_threads():
    with ThreadPoolExecutor(6) as pool:
        fits = list(pool.map(threaded_fit, ONE_OF_EACH * 3))
    for case, fit in zip(ONE_OF_EACH * 3, fits, strict=True):
        assert_same(fit, case.fit())


@across(ONE_OF_EACH)
def test_one_fit_answers_many_threads_as_it_would_in_turn(case):
    def ask(fit, alpha):
        found = [fit._limits_at(np.array([0.5, 3]), alpha, None).to_numpy().tolist()]
        if hasattr(fit, "marginal_interval"):
            found.append(fit.marginal_interval("mean", alpha))
        if hasattr(fit, "draws"):
            found.append(fit.quantile_interval(0.5, alpha))
        return found, answers(fit)

    params = {"distribution": "exponential"} if case is POSSIBILITY else {}
    alphas, interval = np.geomspace(0.6, 0.006, 24), sys.getswitchinterval()
    expected = list(map(partial(ask, case.fit(params=params)), alphas))
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(8) as pool:
            assert list(pool.map(partial(ask, case.fit(params=params)), alphas)) == expected
    finally:
        sys.setswitchinterval(interval)


def test_notebooks_can_show_the_source():
    for module in (fidsurv, fidsurv.statistics, fidsurv.simulation):
        for value in [getattr(module, name) for name in module.__all__]:
            assert not callable(value) or value.__name__ in inspect.getsource(value)


@posix_only
def test_fits_in_a_forked_child():
    code = """
import multiprocessing
from cases import ONE_OF_EACH, assert_same
from ecosystem.test_environment import threaded_fit
fits = [threaded_fit(case) for case in ONE_OF_EACH]
with multiprocessing.get_context("fork").Pool(1) as pool:
    for fit, child in zip(fits, pool.map(threaded_fit, ONE_OF_EACH)):
        assert_same(fit, child)
        print("same")
"""
    assert run_python(code, cwd=Path(__file__).parents[1]) == ["same"] * len(ONE_OF_EACH)


@posix_only
def test_fits_with_nowhere_to_write(tmp_path):
    # Permissions do not bind root, so a file stands where each cache folder would be made.
    package = tmp_path / "site" / "fidsurv"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(fidsurv.__file__).parent, package, ignore=ignore)
    for folder in [path.parent for path in package.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "XDG", "MPL"))}
    code = """
import fidsurv
from fidsurv._core.curves.taut_string import pull_string
print(fidsurv.__file__, type(pull_string._cache).__name__)
print(fidsurv.RightCensoredFiducialFitter(progress=False).fit([1, 2, 3]).predict(0))
"""
    env = kept | {"HOME": str(tmp_path / "home")}
    printed = run_python(code, cwd=package.parent, env=env)
    assert printed == [str(package / "__init__.py"), "NullCache", "1.0"]


def test_compiling_is_said_once_and_only_in_a_terminal(tmp_path):
    code = """
import io, sys, numba, numpy as np
from fidsurv._core.curves.selection import select_ranks
sys.stderr = io.StringIO()
sys.stderr.isatty = lambda: {terminal}
numba.njit(lambda: 1)()  # a user's own
print(len(sys.stderr.getvalue()))
for dtype in ("f4", "f8"):
    select_ranks(np.ones((2, 5), dtype), [1])
print(sys.stderr.getvalue().count("compiling"))
"""
    for terminal, cache, times in [(True, "a", "1"), (True, "a", "0"), (False, "b", "0")]:
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)}
        assert run_python(code.format(terminal=terminal), env=env) == ["0", times]


@posix_only
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_long_fit_and_keeps_the_last(n_jobs):
    code = f"""
import os, signal, threading
from fidsurv import IntervalFiducialFitter
signal.signal(signal.SIGINT, signal.default_int_handler)
fit = IntervalFiducialFitter(n_jobs={n_jobs}, progress=False).fit([0, 1], [2, 3], label="kept")
threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    fit.set_params(thin=10**9).fit(range(1000), range(5, 1005))  # years of work
except KeyboardInterrupt:
    print(*fit.survival_function_)
"""
    assert run_python(code) == ["kept"]


def test_an_error_in_one_task_stops_the_others():
    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        run_tasks([itertools.repeat(1), (1 // k for k in [0])], n_jobs=2)
    for worker in set(threading.enumerate()) - before:
        worker.join(60)
        assert not worker.is_alive()


def test_importing_leaves_slow_libraries_alone():
    code = "import fidsurv, sys; print(*(m in sys.modules for m in ('cvxpy', 'dask', 'tqdm')))"
    assert run_python(code) == ["False"] * 3
