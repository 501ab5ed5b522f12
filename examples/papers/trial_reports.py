"""Beyond the papers: the size and power of the rank test, and the coverage of effect sizes."""

import copy
from functools import partial

import numpy as np
import pandas as pd
from lifelines.statistics import multivariate_logrank_test
from scipy import integrate, stats
from study import Study, bold_below, percent, print_table

from fidsurv import IntervalFiducialFitter, RightCensoredFiducialFitter
from fidsurv.simulation import SCENARIOS, Scenario
from fidsurv.statistics import compare, rank_test


def law(hazard_ratio=1.0):
    return stats.weibull_min(1.3, scale=4 * hazard_ratio ** (-1 / 1.3))


def right(follow_up=8, hazard_ratio=1.0):
    return Scenario.right_censored(law(hazard_ratio), stats.expon(scale=follow_up))


def visits(times, hazard_ratio=1.0):
    return Scenario.interval_censored(law(hazard_ratio), times)


SIX, TWO = [1, 2, 3, 4, 5, 6], [3, 6]
# Each part of a design is (group, stratum, n, scenario).
EQUAL_CURVES = {
    "Right-censored, 8 and 8": [(0, 0, 8, right()), (1, 0, 8, right())],
    "Right-censored, 200 and 200": [(0, 0, 200, right()), (1, 0, 200, right())],
    "Right-censored, 10 and 40": [(0, 0, 10, right()), (1, 0, 40, right())],
    "The same, the 40 followed briefly": [(0, 0, 10, right(30)), (1, 0, 40, right(3))],
    "The same, the 10 followed briefly": [(0, 0, 10, right(3)), (1, 0, 40, right(30))],
    "50, and 200 followed briefly": [(0, 0, 50, right(30)), (1, 0, 200, right(3))],
    "Six visits, three groups of 8": [(g, 0, 8, visits(SIX)) for g in range(3)],
    "Six visits against two, 200 and 200": [(0, 0, 200, visits(SIX)), (1, 0, 200, visits(TWO))],
    "Six visits against two, 10 and 40": [(0, 0, 10, visits(SIX)), (1, 0, 40, visits(TWO))],
    "Six visits against one, 50 and 200": [(0, 0, 50, visits(SIX)), (1, 0, 200, visits([2]))],
    "Two strata, confounded 4:1": [
        (g, s, 32 if g == s else 8, visits(SIX, 1 + 2 * s)) for g in (0, 1) for s in (0, 1)
    ],
}
UNEQUAL_CURVES = {
    f"Hazard ratio {ratio}, {n} and {m}": [(0, 0, n, right(8, ratio)), (1, 0, m, right())]
    for ratio, n, m in [(2.5, 20, 20), (1.5, 100, 100), (2, 20, 80), (0.5, 20, 80)]
}


def entering(latest, hazard_ratio=1.0, earliest=0):
    return Scenario.right_censored(
        law(hazard_ratio), stats.expon(scale=6), entry=stats.uniform(earliest, latest)
    )


def competing(follow_up=8, share=0.4, entry=None):
    return Scenario.competing_risks(
        law(), stats.expon(scale=3), share, stats.expon(scale=follow_up), entry=entry
    )


# The first group's hazard ratio, or share of the cause, is the argument.
BY_RISK_SETS = {
    "Entry by 1 and by 4, 100 and 100": lambda x: [(100, entering(1, x)), (100, entering(4))],
    "Entry by 1 and by 4, 12 and 40": lambda x: [(12, entering(1, x)), (40, entering(4))],
    "20 followed briefly, and 180": lambda x: [(20, right(1, x)), (180, right(30))],
    "3,000 followed briefly, and 27,000": lambda x: [(3000, right(0.3, x)), (27_000, right(30))],
    "30 followed briefly, and 29,970": lambda x: [(30, right(1, x)), (29_970, right(30))],
    "Gray's, three arms of 60": lambda x: [(60, competing(8, 0.4 * x)), *[(60, competing())] * 2],
    "Gray's, 20 followed briefly, and 180": lambda x: [
        (20, competing(3, 0.4 * x)),
        (180, competing(30)),
    ],
    "Gray's, entry by 0.5 and by 2, 100 and 100": lambda x: [
        (100, competing(8, 0.4 * x, stats.uniform(0, 0.5))),
        (100, competing(entry=stats.uniform(0, 2))),
    ],
    "Gray's, one group enters at 2, 300 and 300": lambda x: [
        (300, competing(8, 0.4 * x)),
        (300, competing(entry=2)),
    ],
    "Wilcoxon, entry by 1 and from 2 to 4, 100 and 100": lambda x: [
        (100, entering(1, x)),
        (100, entering(2, earliest=2)),
    ],
}


def one_risk_set_test(rng, parts, scores):
    frame = pd.concat(scenario.sample(n, rng).assign(g=g) for g, (n, scenario) in enumerate(parts))
    frame = frame.fillna({"entry": 0})
    options = {name: name for name in frame.columns.drop("g")} | {"scores": scores}
    options |= {"cause": 1} if parts[0][1].kind == "competing-risks" else {}
    try:
        return {"p": rank_test(frame, "g", n_permutations=499, random_state=rng, **options).p_value}
    except ValueError:  # a group's early entrants left nobody
        return {"p": np.nan}


def risk_sets(study):
    """Rejections in 1,000 runs with equal curves, and with 1.5 times the hazard or incidence"""

    def measure(name):
        test = partial(one_risk_set_test, scores="wilcoxon" if "Wilcoxon" in name else "logrank")
        return {
            key: percent(found.p.dropna() <= 0.05)
            for key, ratio in (("Size", 1), ("Power", 1.5))
            for found in [study.replicate(test, 1000, parts=BY_RISK_SETS[name](ratio))]
        }

    print_table(study.resumed("risk_sets", BY_RISK_SETS, measure))


def one_rank_test(rng, parts, with_peer):
    frame = pd.concat(scenario.sample(n, rng).assign(g=g, s=s) for g, s, n, scenario in parts)
    columns = {name: name for name in frame.columns[:2]}
    ours = rank_test(frame, "g", strata="s", n_permutations=999, random_state=rng, **columns)
    if not with_peer:
        return {"rank_test": ours.p_value}
    theirs = multivariate_logrank_test(frame.durations, frame.g, frame.event_observed)
    return {"rank_test": ours.p_value, "lifelines' log-rank": theirs.p_value}


def ranks(study):
    """The percentage rejected at the 5% level: 2,000 runs for equal curves, and 1,000 otherwise"""
    for designs, runs in [(EQUAL_CURVES, 2000), (UNEQUAL_CURVES, 1000)]:
        rows = []
        for name in study.sizes(list(designs)):
            found = study.replicate(one_rank_test, runs, parts=designs[name], with_peer=runs < 2000)
            rows.append({"Design": name} | (found <= 0.05).apply(percent).to_dict())
        print_table(rows)
        print()


def one_comparison(rng, design, n):
    laws, times = (law(), law(1.5)), np.array([1.5, 3, 4.5, 6])
    fitter = RightCensoredFiducialFitter if design == "right-censored" else IntervalFiducialFitter
    observed = right() if design == "right-censored" else SCENARIOS[design]
    scenarios = [Scenario(truth, observed.observe, observed.kind) for truth in laws]
    fitter = fitter(n_samples=600, random_state=rng, n_jobs=1, progress=False)
    fitter.set_params(**({} if design == "right-censored" else {"min_ess": 120}))
    fits = [copy.copy(fitter).fit(**x.sample(n, rng)) for x in scenarios]
    result, (a, b) = compare(*fits, window=(0, 0.01)), (truth.sf(times) for truth in laws)
    horizon = min(3, *(fit.timeline[-1] for fit in fits))
    areas = [integrate.quad(truth.sf, 0, horizon)[0] for truth in laws]
    judged = {
        "Difference": (result.at(times), a - b),
        "Ratio": (result.at(times, "ratio"), a / b),
        "Risk ratio": (result.at(times, "risk-ratio"), (1 - a) / (1 - b)),
        "Restricted mean ratio": (result.restricted_mean_ratio(horizon), areas[0] / areas[1]),
        "Median difference": (result.quantile_difference(), laws[0].median() - laws[1].median()),
        "Given survival to 1.4": (
            fits[0].given_survival_to(1.4).confidence_interval_at_times(times),
            a / laws[0].sf(1.4),
        ),
    }
    return {
        name: np.array([(x.lower <= truth) & (truth <= x.upper), x.upper - x.lower]).reshape(2, -1)
        for name, (x, truth) in judged.items()
    }


def effects(study):
    """The worst coverage over four times and the median width, from 1,000 runs of 600 draws"""

    def rows():
        for design in ("right-censored", "interval-trial"):
            for n in study.sizes([20, 100]):
                found, row = study.replicate(one_comparison, 1000, design=design, n=n), {}
                for name in found:
                    covered, width = np.transpose(found[name].tolist(), (1, 0, 2))
                    row[name] = f"{bold_below(covered.mean(0).min())} {np.median(width):.2f}"
                yield {"Design": design, "n": n} | row

    print_table(rows())


if __name__ == "__main__":
    Study(__doc__, [ranks, risk_sets, effects]).run()
