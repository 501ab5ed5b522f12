"""Coverage of standardized curves and of their difference, in a confounded cohort."""

import warnings

import numpy as np
import pandas as pd
from cox_designs import followed
from scipy.stats import norm
from study import Study, print_table

from fidsurv import CoxRankFitter
from fidsurv.exceptions import StatisticalWarning
from fidsurv.statistics import compare

TIMES, EFFECT, SCALE, LONGEST, DRAWS = np.array([1.0, 3.0, 6.0]), -0.5, 6, 16, 1000
# The subjects, the size of a cluster, whether they are seen at visits, the strata, and the runs.
DESIGNS = {
    "n = 40": (40, 1, False, 1, 1000),
    "n = 200": (200, 1, False, 1, 1000),
    "50 clusters of 4": (200, 4, False, 1, 400),
    "Visits, n = 200": (200, 1, True, 1, 400),
    "Two strata of 100": (200, 1, False, 2, 400),
}


def survival(treated):
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    return np.exp(-np.outer(TIMES, np.exp(z + EFFECT * treated)) / SCALE) @ weights / weights.sum()


def cohort(rng, n, size, at_visits):
    """Within a cluster, z and the normal score of the lifetime each have a correlation of 0.5."""
    cluster = np.arange(n) // size
    z, score = (rng.normal(size=(2, n))[:, cluster] + rng.normal(size=(2, n))) / np.sqrt(2)
    treated = rng.random(n) < norm.cdf(z)
    times = -SCALE * norm.logsf(score) / np.exp(z + EFFECT * treated)
    lower, upper = followed(LONGEST)(times, None, rng)
    if at_visits:  # at each whole time until the subject leaves
        last = np.floor(rng.uniform(0, LONGEST, n))
        lower = np.minimum(np.floor(times), last)
        upper = np.where(times <= last, np.ceil(times), np.inf)
    columns = {"lower": lower, "upper": upper, "z": z, "treated": treated, "cluster": cluster}
    return pd.DataFrame(columns)


def one_run(rng, n, size, at_visits, strata):
    cox = CoxRankFitter(n_samples=DRAWS, random_state=rng, n_jobs=1, progress=False)
    options = {"formula": "treated + z", "cluster_col": "cluster" if size > 1 else None}
    options["strata"] = "stratum" if strata > 1 else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StatisticalWarning)
        frame = cohort(rng, n, size, at_visits).assign(stratum=np.arange(n) % strata)
        cox.fit_interval_censoring(frame, "lower", "upper", **options)
        curves = cox.standardized_curves("treated")
    treated = curves[True]
    # The window only sets the band, which is not studied here.
    difference = compare(treated, curves[False], window=(1, 1.01)).at(TIMES)
    return {
        "Treated": np.c_[treated.predict(TIMES), treated.confidence_interval_at_times(TIMES)],
        "Difference": difference.to_numpy()[:, :3],
    }


def standardized(study):
    """Standardized curves at t = 1, 3 and 6"""
    truths = {"Treated": survival(1), "Difference": survival(1) - survival(0)}

    def measure(name):
        n, size, at_visits, strata, runs = DESIGNS[name]
        found = study.replicate(one_run, runs, n=n, size=size, at_visits=at_visits, strata=strata)
        row = {}
        for quantity, truth in truths.items():
            estimate, lower, upper = np.stack(found[quantity]).transpose(2, 0, 1)
            measures = {
                "Coverage, %": (100 * ((lower <= truth) & (truth <= upper)), ".1f"),
                "Bias": (estimate - truth, "+.3f"),
                "Width": (upper - lower, ".3f"),
            }
            row[quantity] = {
                key: " / ".join(format(x, style) for x in values.mean(axis=0))
                for key, (values, style) in measures.items()
            }
        return row | {"Runs": len(found)}

    print_table(
        {"Design": row["Design"], "Runs": row["Runs"], "Quantity": quantity} | row[quantity]
        for row in study.resumed("standardized", DESIGNS, measure)
        for quantity in truths
    )


if __name__ == "__main__":
    Study(__doc__, [standardized]).run()
