"""Current status. Redrawn weights give an isotonic estimate no valid error, so none is used."""

import numpy as np
import plain_estimators as plain
import random_studies
from tolerances import SETTINGS, curve_at, log_hazard, near_truth

import fidsurv


class StatusStudy:
    def __init__(self, traits, rng):
        self.rows = random_studies.status_rows(traits, rng)
        self.places = (traits["n"] * np.array([0.3, 0.5, 0.7])).astype(int)
        self.times = self.rows.time.to_numpy()[self.places]
        hazard = random_studies.cumulative_hazard(traits, self.times / traits["unit"])
        self.truth = np.exp(-hazard)

    def fit(self, method):
        fitter = fidsurv.CurrentStatusBinomialCI(method=method)
        return fitter.fit(self.rows.time, self.rows.occurred)


def equal(found, expected):
    is_equal = np.allclose(found, expected, rtol=0, atol=1e-8)
    return "" if is_equal else f"{np.round(found, 5)} for {np.round(expected, 5)}"


def valid_limits(study):
    """The risk is at least that among the last inspections, and at most that among the next."""
    occurred = study.rows.occurred.to_numpy()
    window = int(np.ceil(len(occurred) ** (2 / 3)))
    estimate, lower, upper = curve_at(study.fit("valid"), study.times)
    yield "estimate", equal(1 - estimate, plain.isotonic_shares(occurred)[study.places])
    least = [plain.clopper_pearson(occurred[: k + 1][-window:]).low for k in study.places]
    most = [plain.clopper_pearson(occurred[k + 1 :][:window]).high for k in study.places]
    yield "valid limits", equal([1 - upper, 1 - lower], [least, most])


def approximate_limits(study):
    for method in ("aba", "aba-midp", "likelihood-ratio"):
        found = curve_at(study.fit(method), study.times)
        yield f"{method} limits", near_truth(found, study.truth, log_hazard)


def fiducial_curve(study):
    fit = fidsurv.IntervalFiducialFitter(**SETTINGS)
    fit.fit_current_status(study.rows.time, study.rows.occurred)
    yield "fiducial curve", near_truth(curve_at(fit, study.times), study.truth, log_hazard)


CHECKS = valid_limits, approximate_limits, fiducial_curve
