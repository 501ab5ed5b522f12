"""Beyond the papers: the coverage of regression with competing risks."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from study import Study, bold_below, largest, percent, print_table

from fidsurv import CauseSpecificCoxFitter, FineGrayFitter
from fidsurv.exceptions import NoEstimateError
from fidsurv.statistics import compare

EFFECTS, ROWS = np.array([0.7, -0.5]), [(0, 0), (1, -1)]
NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(21)


class CauseSpecific:
    fitter, end = CauseSpecificCoxFitter, 16

    def rates(self, b, z):
        return 0.08 * np.exp(0.7 * b - 0.5 * z), 0.12 * np.exp(-0.3 * b + 0.5 * z)

    def incidence(self, b, z, t):
        own, other = self.rates(b, z)
        return -np.expm1(-(own + other) * t) * own / (own + other)

    def events(self, b, z, u, v):
        own, other = self.rates(b, z)
        return -np.log(u) / (own + other), np.where(v < own / (own + other), 1, 2)


class FineGray:
    fitter, end = FineGrayFitter, 4

    def incidence(self, b, z, t):
        return 1 - (1 + 0.3 * np.expm1(-t)) ** np.exp(0.7 * b - 0.5 * z)

    def events(self, b, z, u, v):
        level = (1 - (1 - u) ** np.exp(0.5 * z - 0.7 * b)) / 0.3
        own = level < 1
        return -np.log(np.where(own, 1 - level, v)), np.where(own, 1, 2)


class Design(NamedTuple):
    """With `rounded` there are ten times. A `cluster` shares its arm, and a correlation of 0.4."""

    n: int
    rounded: bool = False
    cluster: int = 1
    by_arm: bool = False
    entry: bool = False
    standardized: bool = False

    def sample(self, rng, law):
        size = self.n * (4 if self.entry else 1)
        group = np.arange(size) // self.cluster
        b, z, shared = group % 2, rng.normal(size=size), 0.4 * (self.cluster > 1)
        scores = np.sqrt(shared) * rng.normal(size=(2, size))[:, group]
        scores += np.sqrt(1 - shared) * rng.normal(size=(2, size))
        times, causes = law.events(b, z, *special.ndtr(scores))
        start = rng.random(size) * rng.integers(0, 2, size) * law.end / 3 * self.entry
        ends = start + rng.random(size) * law.end * np.where(self.by_arm & (b == 1), 0.6, 1)
        if self.rounded:
            times, ends = (np.ceil(10 * x / law.end) * law.end / 10 for x in (times, ends))
        frame = pd.DataFrame({"b": b, "z": z, "id": group, "start": start})
        frame = frame.assign(t=np.minimum(times, ends), cause=causes * (times <= ends))
        options = {"cluster_col": "id"} if self.cluster > 1 else {}
        options |= {"entry_col": "start"} if self.entry else {}
        options |= {"censoring_strata": "b"} if self.by_arm and isinstance(law, FineGray) else {}
        return frame[times > start].head(self.n), options


SHARED = {
    "n = 40": Design(40),
    "n = 200": Design(200, standardized=True),
    "n = 1,000": Design(1000, standardized=True),
    "ten times, n = 200": Design(200, rounded=True),
    "50 clusters of 4": Design(200, cluster=4),
    "censoring by arm, n = 200": Design(200, by_arm=True),
}
DESIGNS = {
    f"{name}, {key}": (law, design)
    for name, law in (("Cause-specific", CauseSpecific()), ("Fine-Gray", FineGray()))
    for key, design in SHARED.items()
}
DESIGNS["Cause-specific, late entry, n = 200"] = CauseSpecific(), Design(200, entry=True)


def judged(estimate, limits, truth):
    lower, upper = np.transpose(limits)
    return np.array([(lower <= truth) & (truth <= upper), upper - lower, estimate - truth])


def one_fit(rng, law, design):
    frame, options = design.sample(rng, law)
    times = np.arange(1, 6) * law.end / 10
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            fitter = law.fitter(n_samples=400, random_state=rng, n_jobs=1)
            fit = fitter.fit(frame, "t", "cause", 1, formula="b + z", **options)
        except NoEstimateError:
            return {}
        found = {"terms": judged(fit.coef_, fit.confidence_intervals_.to_numpy(), EFFECTS)}
        found["power"] = fit.summary.p["b"] < 0.05
        for b, z in ROWS:
            curve = fit.curve_for({"b": b, "z": z})
            limits = curve.confidence_interval_at_times(times).to_numpy()
            found[f"B = {b}, Z = {z}"] = judged(
                curve.predict(times), limits, law.incidence(b, z, times)
            )
        if design.standardized:
            curves = fit.standardized_curves("b")
            effect = compare(curves[1], curves[0]).at(times).to_numpy()
            gaps = np.subtract(*(law.incidence(b, NODES[:, None], times) for b in (1, 0)))
            truth = np.average(gaps, axis=0, weights=NODE_WEIGHTS)
            found["Standardized difference"] = judged(effect[:, 0], effect[:, 1:3], truth)
    return found


def coverage(study):
    """In 400 runs (200 at n = 1,000). Curves: worst coverage of five times, width and bias"""

    def measure(name):
        law, design = DESIGNS[name]
        found = study.replicate(
            one_fit, 400 if design.n < 1000 else 200, law=law, design=design
        ).dropna()
        terms = np.array(found.pop("terms").tolist())
        row = {"Terms": " / ".join(map(bold_below, terms[:, 0].mean(axis=0)))}
        row["Median error, width"] = "{1:+.2f}, {0:.2f}".format(*np.median(terms[:, 1:, 0], axis=0))
        row["Power"] = percent(found.pop("power"))
        for key in found:
            covers, widths, errors = np.mean(found[key].tolist(), axis=0)
            row[key] = f"{bold_below(covers.min())} {widths.mean():.2f} {largest(errors):+.2f}"
        return row | {"Standardized difference": row.get("Standardized difference", "")}

    print_table(study.resumed("competing_regression", DESIGNS, measure))


if __name__ == "__main__":
    Study(__doc__, [coverage]).run()
