"""Cui and Hannig (2024): Tables 1 to 3 and the surgery data. Published figures are in brackets."""

import numpy as np
from study import Study, print_table

from fidsurv import BinomialDeconvolver
from fidsurv.simulation import SCENARIOS

# n; then at five rates: 10,000 MSE, the coverage of the mixture and conservative intervals in
# percent, and their lengths times 1,000.
PUBLISHED = {
    "binomial-beta": (
        50,
        [5, 20, 51, 18, 5],
        [99, 99, 100, 100, 100],
        [100, 100, 100, 100, 100],
        [123, 220, 426, 217, 121],
        [139, 241, 465, 239, 137],
    ),
    "binomial-two-modes": (
        50,
        [41, 39, 49, 37, 46],
        [98, 100, 98, 100, 97],
        [99, 100, 98, 100, 99],
        [243, 357, 305, 352, 245],
        [266, 390, 330, 385, 268],
    ),
    "binomial-many-trials": (
        100,
        [0.14, 2.57, 22.85, 2.54, 0.16],
        [100, 99, 99, 98, 99],
        [100, 99, 99, 99, 100],
        [35, 77, 243, 78, 35],
        [42, 84, 259, 86, 42],
    ),
    "binomial-separated-modes": (
        100,
        [22, 27, 25, 26, 20],
        [99, 95, 95, 95, 99],
        [100, 97, 96, 95, 99],
        [240, 201, 193, 201, 240],
        [259, 213, 202, 213, 259],
    ),
    "binomial-exponential": (
        200,
        [11, 6, 1, 0.13, 0.05],
        [99, 97, 98, 98, 99],
        [99, 98, 98, 99, 100],
        [160, 115, 45, 20, 17],
        [171, 124, 50, 24, 20],
    ),
}
METHODS = ["mixture", "conservative", "interpolated"]


def one_fit(rng, name, n):
    scenario = SCENARIOS[name]
    fitter = BinomialDeconvolver(ci_method="mixture", random_state=rng, n_jobs=1, progress=False)
    fit, rates = fitter.fit(**scenario.sample(n, rng)), scenario.times
    truth, found = scenario.distribution.cdf(np.array(rates)), {}
    limits = {m: fit.confidence_interval_at(rates, method=m).to_numpy().T for m in METHODS[::2]}
    # The paper's conservative interval is the bounds alone, without the guard.
    limits["conservative"] = (
        np.quantile(fit.draws(rates, "lower"), 0.025, axis=0),
        np.quantile(fit.draws(rates, "upper"), 0.975, axis=0),
    )
    for method, (lower, upper) in limits.items():
        found[method] = [100 * ((lower <= truth) & (truth <= upper)), 1000 * (upper - lower)]
    return found | {"error": 1e4 * (fit.predict(rates).to_numpy() - truth) ** 2}


def tables(study):
    """Tables 1 to 3, from 500 replicates: coverage in percent / length x 1,000"""

    def rows():
        for name, (n, mse, *paper) in PUBLISHED.items():
            found = study.replicate(one_fit, 500, name=name, n=n)
            errors = np.array(found.error.tolist())
            for j, rate in enumerate(SCENARIOS[name].times):
                row = {"Scenario": f"{name}, n = {n}", "Rate": rate}
                se = errors[:, j].std() / np.sqrt(len(errors))
                row["MSE x 10,000"] = f"{errors[:, j].mean():.3g} ± {se:.1g} ({mse[j]})"
                for k, method in enumerate(METHODS):
                    row[method] = "{:.1f} / {:.0f}".format(
                        *np.mean(found[method].tolist(), 0)[:, j]
                    )
                    row[method] += f" ({paper[k][j]} / {paper[k + 2][j]})" if k < 2 else ""
                yield row

    print_table(rows())


def surgery(study):
    """Malignant lymph nodes in 844 patients (Gholami et al., 2015)"""
    if (data := study.data("surgery")) is None:
        return
    fitter = BinomialDeconvolver(label="surgery", ci_method="mixture", random_state=0)
    fit = fitter.fit(data.successes, data.trials)
    print(fit.summary.loc[[0.05, 0.25, 0.5]].round(3))
    study.save(fit.plot(show_npmle=True, xlabel="probability that a node is malignant"), "surgery")


if __name__ == "__main__":
    Study(__doc__, [tables, surgery]).run()
