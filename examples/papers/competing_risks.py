"""Beyond the papers: the coverage of cumulative incidences."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from lifelines import AalenJohansenFitter
from scipy import stats
from study import Study, bold_below, largest, print_table

from fidsurv import CompetingRisksFiducialFitter
from fidsurv.simulation import SCENARIOS, Scenario, coverage_study


def rounded(scenario):
    def observe(values, rng):
        rows = pd.DataFrame(scenario.observe(values, rng))
        return rows.assign(durations=np.ceil(rows.durations))

    return replace(scenario, observe=observe)


def competing_risks(study):
    """The worst coverage over times from 1 to 30, the width and the bias, from 2,000 runs"""
    plain, times = SCENARIOS["competing-risks"], [1, 2, 3, 4, 6, 8, 10, 13, 16, 20, 25, 30]
    laws = stats.expon(scale=10), stats.weibull_min(1.5, scale=8), 0.4, stats.expon(scale=25)
    late = Scenario.competing_risks(*laws, entry=stats.uniform(0, 5))
    designs = [("continuous", plain, n) for n in (15, 30, 200)]
    designs += [("rounded", rounded(plain), n) for n in (15, 30, 200)] + [("late entry", late, 50)]
    warnings.simplefilter("ignore")

    def cell(result):
        worst = bold_below(result.coverage.min())
        return f"{worst} {result.width.mean():.2f} {largest(result.bias):+.2f}"

    def rows():
        for name, scenario, n in study.sizes(designs):
            fitter, methods = (
                CompetingRisksFiducialFitter(n_samples=1000),
                ["interpolated", "conservative"],
            )
            ours = study.coverage(fitter, scenario, n, methods, 2000, times)
            row = {"Times": name, "n": n} | {method: cell(ours.loc[method]) for method in methods}
            options = study.options | {"replicates": study.count(100), "times": times}
            peer = AalenJohansenFitter(seed=0)
            row["lifelines, 100 runs"] = (
                ""
                if scenario is late or not study.wants("lifelines")
                else cell(coverage_study(peer, scenario, n, **options))
            )
            yield row

    print_table(rows())


if __name__ == "__main__":
    Study(__doc__, [competing_risks]).run()
