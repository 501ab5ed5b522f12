"""What the studies share: the command line, replicates, the papers' data and the output."""

import argparse
import importlib.util
import json
import os
import re
from functools import partial
from pathlib import Path

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from fidsurv.simulation import coverage_by_method

HAS_SURPYVAL = importlib.util.find_spec("surpyval") is not None


class Study:
    """Quick mode shows that a study runs. Only full mode gives figures worth reading."""

    def __init__(self, description, parts):
        parser = argparse.ArgumentParser(description=description)
        names = {part.__name__: part for part in parts}
        parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(names))
        parser.add_argument("--full", action="store_true", help="all sizes and replicates")
        parser.add_argument("--plots", type=Path, default=Path(), help="the folder for output")
        parser.add_argument("--jobs", type=int, default=-1, help="processes for a full run")
        parser.add_argument("--only", default="", help="a pattern for the designs' names")
        arguments = parser.parse_args()
        if unknown := set(arguments.parts) - set(names):
            parser.error(f"no such part: {', '.join(unknown)}")
        self.full, self.folder = arguments.full, arguments.plots
        self._only = re.compile(arguments.only)
        self._parts = [names[name] for name in arguments.parts or names]
        self.options = {
            "random_state": 0,
            "n_jobs": arguments.jobs if self.full else 1,
            "progress": False,
        }

    def run(self):
        for part in self._parts:
            print(f"\n## {part.__doc__}\n")
            part(self)

    def sizes(self, sizes):
        return sizes if self.full else sizes[:1]

    def wants(self, name):
        return bool(self._only.search(name))

    def count(self, replicates):
        return replicates if self.full else 4

    def coverage(self, estimator, scenario, n, methods, replicates, times=None):
        """`coverage_study` for each method, on the same fits."""
        options = self.options | {"times": times, "replicates": self.count(replicates)}
        return coverage_by_method(estimator, scenario, n, methods, **options)

    def replicate(self, function, replicates, **arguments):
        """A table with the dictionary that `function(rng, **arguments)` gives in each row."""
        streams = np.random.default_rng(0).spawn(self.count(replicates))
        job = joblib.delayed(partial(function, **arguments))
        return pd.DataFrame(joblib.Parallel(self.options["n_jobs"])(job(rng) for rng in streams))

    def resumed(self, table, designs, measure):
        """Each design's row. A full run writes it to a file as it ends, and a rerun reads it."""
        path = self.folder / f"{table}.json"
        done = json.loads(path.read_text()) if self.full and path.exists() else {}
        for name in self.sizes(list(filter(self.wants, designs))):
            if name not in done:
                done[name] = {"Design": name} | measure(name)
                if self.full:
                    path.write_text(json.dumps(done))
            yield done[name]

    def data(self, name):
        """One of the papers' data sets, or None with the reason printed."""
        folder = os.environ.get("FIDSURV_REFERENCE_DIR")
        if not folder:
            print(f"Skipped: set FIDSURV_REFERENCE_DIR to a folder with data/{name}.csv.")
            return None
        return pd.read_csv(Path(folder) / "data" / f"{name}.csv")

    def save(self, ax, name):
        ax.figure.tight_layout()
        ax.figure.savefig(self.folder / f"{name}.png", dpi=90)
        plt.close(ax.figure)


def print_table(rows):
    """Print dictionaries as a Markdown table."""
    for k, row in enumerate(rows):
        if k == 0:
            print("| " + " | ".join(row) + " |\n" + "|---" * len(row) + "|")
        print("| " + " | ".join(map(str, row.values())) + " |", flush=True)


def beside(ours, published, digits):
    """Our figure, then the paper's in brackets."""
    return f"{ours:.{digits}f} ({published:g})"


def percent(shares):
    return f"{100 * np.mean(shares):.1f}"


def bold_below(share, least=0.93):
    """A share in percent, in bold if it falls short."""
    return f"**{100 * share:.1f}**" if share < least - 1e-9 else f"{100 * share:.1f}"


def describe(estimate):
    return f"{estimate.estimate:.4g} ({estimate.lower:.4g} to {estimate.upper:.4g})"


def largest(values):
    """The value furthest from 0, with its sign."""
    return max(values, key=abs)
