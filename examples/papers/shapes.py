"""Beyond the papers: the shape after entry in a narrow window, and the spread with many terms.

Every fit has n_samples=200. Samples without an estimate are counted, and left out of the coverage.
"""

import numpy as np
import pandas as pd
from study import Study, bold_below, percent, print_table

from fidsurv import PossibilityAFTFitter, PossibilityParametricFitter
from fidsurv.exceptions import NoEstimateError

RUNS, OPTIONS = 400, {"n_samples": 200, "n_jobs": 1, "progress": False}
# A hazard of 0.1 at 70, which grows by about 9% a year.
SHAPE, SCALE = 7, 70


def judged(estimate, lower, upper, truth):
    return [upper < truth, lower > truth, estimate - truth, upper - lower]


def cells(results, digits):
    below, above, errors, widths = np.transpose(results.tolist())
    tails = f"({percent(below)} / {percent(above)})"
    return {
        "Runs": len(errors),
        "Coverage": f"{bold_below(1 - np.mean(below + above), 0.92)} {tails}",
        "Bias": f"{np.median(errors):+.{digits}f}",
        "Width": f"{np.median(widths):.{digits}f}",
    }


def one_window(rng, n=1000, window=0, years=3):
    start = 70 + rng.uniform(-window, 0, n)
    lives = SCALE * ((start / SCALE) ** SHAPE + rng.exponential(size=n)) ** (1 / SHAPE)
    rows = pd.DataFrame({"start": start, "t": np.minimum(lives, start + years)})
    rows["e"] = lives <= start + years
    try:
        sample = PossibilityParametricFitter(random_state=rng, **OPTIONS)
        sample.fit(rows.t, rows.e, entry=rows.start)
        aft = PossibilityAFTFitter(random_state=rng, **OPTIONS)
        aft.fit(rows, "t", "e", entry_col="start", formula="1")
    except NoEstimateError:
        return {}
    shape = sample.marginal_interval("rho_", method="profile")
    logs = aft.params_.iloc[-1], *aft.confidence_intervals_.iloc[-1]
    curve = aft.curve_for(rows.head(1)).given_survival_to(70)
    survival = curve.predict(76), *curve.confidence_interval_at_times([76]).iloc[0]
    return {
        "Shape, one sample": judged(shape.estimate, shape.lower, shape.upper, SHAPE),
        "Shape, regression": judged(*np.exp(logs), SHAPE),
        "S(76) given 70, regression": judged(*survival, np.exp(1 - (76 / SCALE) ** SHAPE)),
    }


def narrow_window(study):
    """Coverage (percent wholly below / above the truth), and the median error and width"""
    found = study.replicate(one_window, RUNS).dropna()
    print_table({"Quantity": quantity} | cells(found[quantity], 2) for quantity in found)


def one_spread(rng, distribution, end):
    """Sigma is 1, and so is the Weibull shape. One of the terms has an effect."""
    rows = pd.DataFrame(rng.normal(size=(2000, 40))).add_prefix("x")
    noise = rng.lognormal(size=2000) if distribution == "lognormal" else rng.exponential(size=2000)
    lives, ends = np.exp(rows.x0 / 2) * noise, end * rng.exponential(size=2000)
    aft = PossibilityAFTFitter(distribution=distribution, random_state=rng, **OPTIONS)
    aft.fit(rows.assign(t=np.minimum(lives, ends), e=lives <= ends), "t", "e")
    logs = np.r_[aft.params_.iloc[-1], aft.confidence_intervals_.iloc[-1]]
    wald = logs[0] + np.array([0, -1.96, 1.96]) * aft.standard_errors_.iloc[-1]
    return {"Calibrated": judged(*np.exp(logs), 1), "Wald": judged(*np.exp(wald), 1)}


def many_terms(study):
    """The same for the spread, with 40 terms at n = 2,000"""
    designs = {
        "Log-normal sigma, uncensored": ("lognormal", np.inf),
        "Weibull shape, a third censored": ("weibull", 2),
    }

    def rows():
        for name in study.sizes(list(filter(study.wants, designs))):
            distribution, end = designs[name]
            found = study.replicate(one_spread, RUNS, distribution=distribution, end=end)
            for limits in found:
                yield {"Design": name, "Limits": limits} | cells(found[limits], 3)

    print_table(rows())


if __name__ == "__main__":
    Study(__doc__, [narrow_window, many_terms]).run()
