"""Beyond the papers: the size and power of `compare`.

A cell is the percentage rejected at the 5% level, for the norms sup / standardized / l2.
"""

import numpy as np
from scipy import stats
from study import HAS_SURPYVAL, Study, percent, print_table

from fidsurv import IntervalFiducialFitter
from fidsurv.simulation import Scenario
from fidsurv.statistics import compare

NORMS = ("sup", "standardized", "l2")
BASE = stats.weibull_min(2, scale=3)
LAWS = {
    "Equal curves": BASE,
    "Hazard ratio 2": stats.weibull_min(2, scale=3 / np.sqrt(2)),
    "Crossing": stats.weibull_min(4, scale=BASE.median() / np.log(2) ** 0.25),
    "Hazard ratio 1.3": stats.weibull_min(2, scale=3 / np.sqrt(1.3)),
}
SIX, TWO, ODD, EVEN = [1, 2, 3, 4, 5, 6], [3, 6], [1, 3, 5], [2, 4, 6]


def jittered(visits):
    return lambda n, rng: visits + rng.normal(0, 0.06, (n, len(visits)))


def irregular(n, rng):
    return rng.uniform(0, 2, (n, 5)).cumsum(axis=1)


SCHEDULES = {
    "1 to 6 in both": (SIX, SIX),
    "1 to 6 against 3, 6": (SIX, TWO),
    "1, 3, 5 against 2, 4, 6": (ODD, EVEN),
    "1 to 6 in both, jittered": (jittered(SIX), jittered(SIX)),
    "1 to 6 against 3, 6, jittered": (jittered(SIX), jittered(TWO)),
    "1, 3, 5 against 2, 4, 6, jittered": (jittered(ODD), jittered(EVEN)),
    "Five gaps U(0, 2) in both": (irregular, irregular),
}


def interval_logrank(*fits):
    import surpyval

    lower = np.concatenate([np.maximum(fit.lower_bound, 0) for fit in fits])
    upper = np.concatenate([fit.upper_bound for fit in fits])
    groups = np.repeat([0, 1], [len(fit.weights) for fit in fits])
    return surpyval.interval_logrank(xl=lower, xr=upper, Z=groups).p_value


def two_samples(rng, schedule, law, n):
    fits = [
        IntervalFiducialFitter(random_state=rng, n_jobs=1, progress=False).fit(
            **Scenario.interval_censored(truth, visits).sample(n, rng)
        )
        for truth, visits in zip((BASE, LAWS[law]), SCHEDULES[schedule], strict=True)
    ]
    p_values = {norm: compare(*fits, norm=norm).p_value for norm in NORMS}
    return p_values | ({"log-rank": interval_logrank(*fits)} if HAS_SURPYVAL else {})


def cell(study, replicates, **design):
    shares = (study.replicate(two_samples, replicates, **design) <= 0.05).apply(percent)
    return " / ".join(shares[list(NORMS)]) + "".join(f" ({x})" for x in shares.iloc[len(NORMS) :])


def rows(study, n, laws, replicates):
    for schedule in study.sizes(list(SCHEDULES)):
        null_runs = replicates if callable(SCHEDULES[schedule][0]) else 1000
        runs = {"Equal curves": null_runs} | dict.fromkeys(laws, replicates)
        yield {"Visits": schedule} | {
            law: cell(study, count, schedule=schedule, law=law, n=n) for law, count in runs.items()
        }


def tests(study):
    """100 a group, from 300 runs (1,000 for equal curves on fixed visits); log-rank in brackets"""
    print_table(rows(study, n=100, laws=["Hazard ratio 2", "Crossing"], replicates=300))


def large_groups(study):
    """1,000 a group, from 200 runs (1,000 for equal curves on fixed visits)"""
    print_table(rows(study, n=1000, laws=["Hazard ratio 1.3"], replicates=200))


if __name__ == "__main__":
    Study(__doc__, [tests, large_groups]).run()
