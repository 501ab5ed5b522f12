"""Data and timed fits that the benchmarks share."""

import os
import warnings
from pathlib import Path

import lifelines
import pandas as pd
from measure import seconds

from fidsurv.exceptions import ConvergenceWarning
from fidsurv.simulation import SCENARIOS

GB = 1000
# A fit that misses min_ess must not be timed as if it had met it.
warnings.simplefilter("error", ConvergenceWarning)


def shared(name):
    return pd.read_csv(Path(os.environ["FIDSURV_REFERENCE_DIR"]) / "data" / f"{name}.csv")


def sample(scenario, n, seed=0):
    scenario = SCENARIOS[scenario] if isinstance(scenario, str) else scenario
    return [column.to_numpy() for _, column in scenario.sample(n, seed).items()]


def fitting(cls, data, **options):
    """A function that fits the data and builds the table. Its kernels are compiled already."""

    def fit(columns=data):
        fitter = cls(**options)
        if hasattr(fitter, "progress"):
            fitter.set_params(progress=False)
        fitter.fit(*columns)
        return fitter.cumulative_density_, fitter.confidence_interval_

    fit([column[:50] for column in data])
    return fit


def time_fit(cls, data, budget=3.0, **options):
    return seconds(fitting(cls, data, **options), budget)


def kaplan_meier(times, events):
    return lifelines.KaplanMeierFitter().fit(times, events)


def time_kaplan_meier(times, events):
    return seconds(lambda: kaplan_meier(times, events))
