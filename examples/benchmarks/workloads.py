"""Each benchmark yields rows. Ours runs before the peer, so that peak memory is ours.

A fit is warm, has default settings, and includes its table of estimates and limits. Some rows time
one sweep or one refit, and reach into private modules to do so.
"""

import compileall
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import lifelines
import numpy as np
from analyses import (
    competing_risks,
    deconvolution_distinct,
    deconvolution_many_trials,
    deconvolution_scaling,
    ranks,
    read_outs,
    report,
    survey,
    weighted_curve,
)
from everyday import cox_predictions, many_terms, parametric_sizes
from fitting import GB, fitting, kaplan_meier, sample, shared, time_fit, time_kaplan_meier
from measure import at_most, faster, peak_mb, seconds, side_by_side
from regressions import (
    accelerated_life,
    cox_intervals,
    cox_right_censored,
    cox_standardized,
    fine_gray,
)
from scipy import stats
from smooth import smooth_against_peers, smooth_scaling

import fidsurv
from fidsurv._core.data.censored import read_intervals
from fidsurv._core.runtime.seeds import spawn_generators
from fidsurv._methods.deconvolution import kernels as rate_kernels
from fidsurv._methods.deconvolution import rate_tables
from fidsurv._methods.deconvolution import sampler as deconvolution
from fidsurv._methods.deconvolution.data import read_binomial
from fidsurv._methods.interval import kernels as interval_kernels
from fidsurv._methods.interval import sampler as interval
from fidsurv.simulation import Scenario


def surpyval_turnbull(lower, upper):
    import surpyval

    return surpyval.Turnbull.fit(xl=lower, xr=upper, turnbull_estimator="Kaplan-Meier")


def interval_against_turnbull():
    for n, target in [(200, 1), (1000, 100)]:
        data = sample("interval-two-visits", n)
        ours, peak = time_fit(fidsurv.IntervalFiducialFitter, data), peak_mb()
        theirs = seconds(
            lambda data=data: lifelines.KaplanMeierFitter().fit_interval_censoring(*data)
        )
        yield faster(f"Interval, n = {n:,} / lifelines' Turnbull", ours, theirs, target, peak)
    times = np.linspace(0.1, 4.4, 100)
    surpyval_turnbull(*data)
    pairs = [
        (
            time_fit(fidsurv.IntervalFiducialFitter, data, 0.3),
            seconds(lambda: surpyval_turnbull(*data).bootstrap_cb(times, n_boot=200), 0.3),
        )
        for _ in range(5)
    ]
    ours, theirs = sorted(pairs, key=lambda pair: pair[1] / pair[0])[2]
    work = "Interval, n = 1,000 / surpyval's 200 bootstraps, median of five pairs"
    yield faster(work, ours, theirs, 15, peak)


def interval_sweep():
    data, (rng,) = read_intervals(*sample("interval-two-visits", 10_000)), spawn_generators(0, 1)
    entries, _, _ = interval.arrange(data.intervals, np.array([-1.0, 0, 9]), 0)
    u, out = interval.starting_point(rng, entries, (1, 1)), np.empty((1, 9), np.float32)
    ties = interval.tied_rows(data.intervals, entries)
    interval_kernels.run_chain(rng, entries, ties, u, 100, out)
    plain, uniforms = np.random.default_rng(0), np.empty(10_000)
    ours, theirs = side_by_side(
        lambda: interval_kernels.run_chain(rng, entries, ties, u, 200, out),
        lambda: [plain.random(out=uniforms) for _ in range(200)],
    )
    ours, theirs = ours / 200, theirs / 200
    yield at_most(
        "Interval, one sweep at n = 10,000 / as many uniforms from NumPy", ours, theirs, 4
    )


def interval_scaling():
    # The run's length depends on the data and the seed, so the small sizes get three of them.
    def typical(n):
        data = (sample("interval-two-visits", n, seed) for seed in range(3 if n < 10**5 else 1))
        cls = fidsurv.IntervalFiducialFitter
        return np.median([time_fit(cls, d, 1.0, random_state=k) for k, d in enumerate(data)])

    previous = typical(1000)
    for n in (10_000, 100_000):
        ours = typical(n)
        yield at_most(f"Interval, n = {n:,} / n = {n // 10:,}", ours, previous, 12, peak_mb(), GB)
        previous = ours


def common_visits():
    scenario = Scenario.interval_censored(stats.weibull_min(1.5, scale=7), range(1, 13), missed=0.2)
    parts = [sample(scenario, 100_000, seed) for seed in range(10)]
    lower, upper = np.concatenate(parts, axis=1)
    ours, peak = time_fit(fidsurv.IntervalFiducialFitter, (lower, upper)), peak_mb()
    theirs = time_kaplan_meier(np.where(np.isfinite(upper), upper, lower), np.isfinite(upper))
    yield at_most(
        "Interval, 1,000,000 on 12 visits / Kaplan-Meier on the same tied rows",
        ours,
        theirs,
        3,
        peak,
    )


def turnbull():
    from fidsurv._core.classical.npmle import nonparametric_estimate

    lower, upper = sample("interval-two-visits", 10_000)
    ours, peak = seconds(lambda: nonparametric_estimate(read_intervals(lower, upper))), peak_mb()
    model, steps = (
        surpyval_turnbull(lower, upper),
        nonparametric_estimate(read_intervals(lower, upper)),
    )
    theirs = seconds(lambda: surpyval_turnbull(lower, upper))

    def log_likelihood(cdf):
        return np.log(np.where(np.isinf(upper), 1, cdf(np.minimum(upper, 9))) - cdf(lower)).sum()

    gain = log_likelihood(steps.at) - log_likelihood(lambda t: np.nan_to_num(model.ff(t)))
    row = at_most("Turnbull `npmle_`, n = 10,000 / surpyval's", ours, theirs, 1, peak)
    row.measured += f"; log-likelihood {gain:+.0e}"
    row.ratio = row.ratio if gain > -1e-9 else np.inf
    yield row


def right_censored():
    for n, target, limit in [(100, 2, None), (1000, 1, None), (1_000_000, 1.5, GB)]:
        data = sample("right-moderate-censoring", n)
        fit = fitting(fidsurv.RightCensoredFiducialFitter, data)
        fit()
        peak = peak_mb()
        ours, theirs = side_by_side(fit, partial(kaplan_meier, *data), budget=6)
        yield at_most(
            f"Right-censored, n = {n:,} / Kaplan-Meier", ours, theirs, target, peak, limit
        )


def current_status():
    cls, data = fidsurv.CurrentStatusBinomialCI, sample("current-status-exponential", 1_000_000)
    for method in ("valid", "aba", "likelihood-ratio"):
        small = time_fit(cls, [column[:100_000] for column in data], method=method)
        ours = time_fit(cls, data, method=method)
        # n log n grows twelvefold here; the rest allows for memory that outgrows the cache.
        yield at_most(
            f'Current status "{method}", n = 1,000,000 / 100,000', ours, small, 15, peak_mb(), GB
        )
    ours, peak = time_fit(cls, data), peak_mb()
    yield at_most(
        'Current status "valid", n = 1,000,000 / Kaplan-Meier',
        ours,
        time_kaplan_meier(*data),
        1,
        peak,
    )


def deconvolution_sweep():
    sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
    import naive

    surgery, (rng,) = shared("surgery"), spawn_generators(0, 1)

    def sweep(copies):
        data = read_binomial(surgery.successes, surgery.trials, np.full(len(surgery), copies))
        tables = rate_tables.tabulate("binomial", data.units, 1)
        model = deconvolution.make_model(data, tables, np.array([0.0, 1.0]))
        state = (
            *deconvolution.starting_point(rng, data, model, False),
            50,
            np.empty((1, 4), np.float32),
        )
        rate_kernels.run_chain(rng, model, *state)
        return lambda: rate_kernels.run_chain(rng, model, *state)

    (ours, tenfold), peak = np.array(side_by_side(sweep(1), sweep(10))) / 50, peak_mb()
    columns = surgery.successes.to_numpy(), surgery.trials.to_numpy()
    plain = seconds(lambda: naive.deconvolution_gibbs(rng, "binomial", *columns, 1))
    yield faster(
        "Deconvolution, one surgery sweep / plain NumPy Algorithm 1", ours, plain, 1000, peak
    )
    yield at_most("Deconvolution, a sweep of 8,440 units / of 844", tenfold, ours, 15, peak)


def possibility():
    data = shared("ovarian").to_numpy().T

    def fit(**options):
        return fidsurv.PossibilityParametricFitter(progress=False, **options).fit(*data)

    fitted = fit(n_jobs=1)
    point = fitted.params_.to_dict()
    fitted.summary  # noqa: B018
    refit = seconds(lambda: fitted.possibility(**point)) / fitted.n_samples
    ours, peak = seconds(lambda: fit().summary), peak_mb()
    theirs = seconds(lambda: lifelines.WeibullFitter().fit(*data))
    yield faster(
        "Possibility, one ovarian refit / lifelines' WeibullFitter", refit, theirs, 20_000, peak
    )
    yield at_most("Possibility, fit and summary / lifelines' WeibullFitter", ours, theirs, 10, peak)


def threads():
    for name, cls, data in [
        (
            "interval, n = 10,000",
            fidsurv.IntervalFiducialFitter,
            sample("interval-two-visits", 10_000),
        ),
        ("deconvolution, 1,000 units", fidsurv.BinomialDeconvolver, sample("binomial-beta", 1000)),
        (
            "possibility, n = 100",
            fidsurv.PossibilityParametricFitter,
            sample("parametric-weibull", 100),
        ),
    ]:
        one, two = (time_fit(cls, data, 3.0, n_jobs=k, random_state=0) for k in (1, 2))
        yield faster(f"Two threads / one: {name}", two, one, 1.6, peak_mb())


def start_up():
    yield from time_start_up(
        (name, f"{name}{call}", target)
        for name, call, target in [
            ("IntervalFiducialFitter", "(progress=False).fit([1, 2, 3, 5])", 4),
            ("RightCensoredFiducialFitter", "(progress=False).fit([1, 2, 3, 5])", 3),
            ("CoxRankFitter", "().fit({'t': [1, 2, 3, 5], 'x': [0, 1, 0, 1]}, 't')", 3),
        ]
    )


def smooth_start_up():
    yield from time_start_up([("SmoothHazardFitter", "SmoothHazardFitter().fit([1, 2, 3, 5])", 2)])


def time_start_up(fits):
    def launch(code, cache):
        env = os.environ | {"NUMBA_CACHE_DIR": cache}
        start = time.perf_counter()
        code += "; from measure import peak_mb; print(peak_mb())"
        peak = subprocess.check_output(
            [sys.executable, "-c", code], env=env, cwd=Path(__file__).parent
        )
        return time.perf_counter() - start, float(peak)

    compileall.compile_dir(Path(fidsurv.__file__).parent, quiet=1)  # as an install does
    for name, fit, target in fits:
        code, firsts = f"import fidsurv; fidsurv.{fit}.summary", []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as cache:
                firsts.append(
                    [
                        launch(x, cache)
                        for x in (code, code, "import lifelines", code, "import lifelines")
                    ]
                )
        (first, peak), runs = np.median(firsts, axis=0)[0], np.array(firsts)
        (warm, warm_peak), theirs = (
            np.median(runs[:, 1::2], axis=(0, 1)),
            np.median(runs[:, 2::2, 0]),
        )
        yield at_most(
            f"Import and a small {name} fit / `import lifelines`", warm, theirs, 1.5, warm_peak
        )
        yield at_most("The same on the very first run", first, theirs, target, peak)


def interruption():
    data = sample("interval-two-visits", 100_000)
    time_fit(fidsurv.IntervalFiducialFitter, [column[:50] for column in data], 0.1)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sent, delays = [], []
    for n_jobs in (1, 2) * 3:
        threading.Timer(
            1, lambda: (sent.append(time.perf_counter()), signal.raise_signal(signal.SIGINT))
        ).start()
        try:
            fidsurv.IntervalFiducialFitter(progress=False, n_jobs=n_jobs).fit(*data)
        except KeyboardInterrupt:
            delays.append(time.perf_counter() - sent[-1])
    yield at_most("Ctrl-C answered, worst of 6 at n = 100,000 / one second", max(delays), 1.0, 1)


BENCHMARKS = {
    function.__name__: function
    for function in (
        interval_against_turnbull,
        interval_sweep,
        interval_scaling,
        common_visits,
        turnbull,
        smooth_against_peers,
        smooth_scaling,
        smooth_start_up,
        right_censored,
        current_status,
        deconvolution_sweep,
        deconvolution_scaling,
        deconvolution_many_trials,
        deconvolution_distinct,
        survey,
        ranks,
        weighted_curve,
        report,
        cox_right_censored,
        cox_intervals,
        cox_standardized,
        fine_gray,
        accelerated_life,
        competing_risks,
        possibility,
        read_outs,
        parametric_sizes,
        many_terms,
        cox_predictions,
        threads,
        start_up,
        interruption,
    )
}
NEEDS_SHARED_DATA = {"deconvolution_sweep", "possibility", "read_outs"}
