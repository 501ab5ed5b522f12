"""Look for cliffs in time and memory, on the random designs with seeds from FIRST to END - 1.

    python examples/benchmarks/sweep.py 0 48 FOLDER [--rows 3000]

Each design is fitted and queried at n rows and at 10 n. Its costs are saved in the folder, so a
rerun resumes. The queries share one fit, so what they all need is charged to the first. It needs
Linux.
"""

import argparse
import contextlib
import ctypes
import io
import signal
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from designs import DESIGNS, QUERIES, design_of, rows_of
from measure import peak_mb, show
from numba.core import event

from fidsurv.exceptions import NoEstimateError

MOST_GROWTH = 15
MOST_OVER_SIMILAR = 10
# A smaller cost is no cliff, however fast it grew.
NOTICEABLE = {"seconds": 1, "MB": 100}
# The longest waits for a bar or the clock to be drawn, and for Python to see Ctrl-C.
MOST_SECONDS = {"without a bar": 5, "deaf to Ctrl-C": 2}
# A call is interrupted after so many seconds.
PATIENCE = 60


class Terminal(io.TextIOBase):
    """It notes when anything is written."""

    def __init__(self):
        self.times = []

    def isatty(self):
        return True

    def write(self, text):
        self.times.append(time.perf_counter())
        return len(text)


def cost_of(work, *arguments):
    """What a call costs as a user at a terminal sees it, and its result."""
    terminal = Terminal()
    heard = []
    result = None

    def hear(*_):
        heard.append(time.perf_counter())
        if heard[-1] - start > PATIENCE:
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise KeyboardInterrupt

    signal.signal(signal.SIGALRM, hear)
    # Memory that was freed would be used again without showing, unless it is handed back.
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from what is held now
    held = peak_mb()
    start = time.perf_counter()
    signal.setitimer(signal.ITIMER_REAL, 0.1, 0.1)
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(terminal):
            result = work(*arguments)
    except KeyboardInterrupt:
        if time.perf_counter() - start < PATIENCE:  # it came from the keyboard
            raise
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        plt.close("all")
    end = time.perf_counter()
    cost = {
        "seconds": end - start,
        "MB": peak_mb() - held,
        "without a bar": np.diff([start, *terminal.times, end]).max(),
        "deaf to Ctrl-C": np.diff([start, *heard, end]).max(),
    }
    return cost, result


def costs_of(seed, n):
    """A row for the fit with its summary, and one for each query that it answers."""
    name, traits = design_of(seed)
    rows = rows_of(seed, n)

    def fit_and_summary():
        try:
            fit = DESIGNS[name].fit(rows, traits)
        except NoEstimateError:  # narrow entry can leave a likelihood without a maximum
            return None
        return fit, fit.table() if name == "Report" else fit.summary

    costs = {}
    costs["fit"], answers = cost_of(fit_and_summary)
    fit = answers and answers[0]
    for query, ask in QUERIES.items():
        if hasattr(type(fit), query):
            with contextlib.suppress(ValueError):  # a clear refusal is no wait
                costs[query] = cost_of(ask, fit, rows)[0]
                if costs[query]["seconds"] > PATIENCE:
                    break  # the next query might take up the same work
    table = pd.DataFrame(costs).T.rename_axis("call").reset_index()
    return table.assign(seed=seed, estimator=name, n=n)


def warm_costs(seed, n):
    """They are measured again if a kernel had to be compiled."""
    with event.install_recorder("numba:compile") as compiled:
        costs = costs_of(seed, n)
    return costs_of(seed, n) if compiled.buffer else costs


def saved_costs(seed, n, folder):
    path = folder / f"{seed}-{n}.csv"
    if not path.exists():
        pd.concat([warm_costs(seed, n), warm_costs(seed, 10 * n)]).to_csv(path, index=False)
    return pd.read_csv(path)


def findings(costs):
    """Each is a seed, a call and what is wrong with its cost."""
    by_size = costs.set_index(["estimator", "call", "seed"]).groupby("n")
    (_, small), (_, large) = by_size
    for n, table in by_size:
        for (estimator, call, seed), row in table.iterrows():
            others = table.loc[estimator].loc[call].drop(seed)
            for unit, least in NOTICEABLE.items():
                is_large = row[unit] > max(least, MOST_OVER_SIMILAR * others[unit].median())
                if is_large and len(others):
                    usual = others[unit].median()
                    yield seed, call, f"{row[unit]:.3g} {unit} at {n:,}; others take {usual:.2g}"
            if row.seconds > PATIENCE:
                yield seed, call, f"stopped after {PATIENCE} s at {n:,}"
            for wait, most in MOST_SECONDS.items():
                if row[wait] > most:
                    yield seed, call, f"{show(row[wait])} {wait} at {n:,}"
    for key in large.index.intersection(small.index):
        for unit, least in NOTICEABLE.items():
            before = max(small.loc[key, unit], least / MOST_GROWTH)
            after = large.loc[key, unit]
            if after > MOST_GROWTH * before:
                yield key[2], key[1], f"grows from {small.loc[key, unit]:.2g} to {after:.3g} {unit}"


def print_tables(costs):
    sizes = sorted(set(costs.n))
    heading = " | ".join(f"{n:,} rows" for n in sizes)
    print(f"| Fit and summary | {heading} | Queries over 2 s |\n" + "|---" * 4 + "|")
    for name, own in costs.groupby("estimator", sort=False):
        fits = own[own.call == "fit"].groupby("n").seconds
        cells = [" to ".join(dict.fromkeys(map(show, [x.min(), x.max()]))) for _, x in fits]
        longest = own[own.call != "fit"].groupby("call").seconds.max()
        waits = ", ".join(f"`{call}` {show(x)}" for call, x in longest[longest > 2].items())
        print(f"| {name} | {' | '.join(cells)} | {waits} |")

    listed = pd.DataFrame(findings(costs), columns=["seed", "call", "finding"])
    for seed, own in listed.groupby("seed"):
        print(f"\n{seed}: {design_of(seed)}")
        for row in own.itertuples():
            print(f"    {row.call}: {row.finding}")
    print(f"\n{len(listed)} findings in {costs.seed.nunique()} designs")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("first", type=int)
    parser.add_argument("end", type=int)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", type=int, default=3000, help="the smaller size")
    options = parser.parse_args()
    options.folder.mkdir(exist_ok=True)
    warnings.simplefilter("ignore")
    seeds = range(options.first, options.end)
    print_tables(pd.concat(saved_costs(seed, options.rows, options.folder) for seed in seeds))


if __name__ == "__main__":
    main()
