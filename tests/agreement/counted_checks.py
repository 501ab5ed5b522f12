"""Deconvolution of counts, held to the true law of the rates."""

import numpy as np
import random_studies
from scipy import special
from tolerances import N_SAMPLES, SETTINGS, accepts, near_truth, rejects, triple

import fidsurv
from fidsurv.statistics import goodness_of_fit


class CountedStudy:
    def __init__(self, traits, rng):
        self.traits = traits
        self.rows = random_studies.counted_rows(traits, rng)

    def share_below(self, rates):
        return random_studies.share_of_rates_below(self.traits, rates)


def deconvolution(study):
    is_binomial = study.traits["counts"] == "binomial"
    fitter = fidsurv.BinomialDeconvolver if is_binomial else fidsurv.PoissonDeconvolver
    fit = fitter(**SETTINGS).fit(study.rows.events, study.rows.exposure)

    shares = np.array([0.1, 0.3, 0.7, 0.9])
    grid = np.linspace(0, 1, 5001)
    rates = np.interp(shares, study.share_below(grid), grid)
    limits = fit.confidence_interval_at(rates)
    found = [fit.predict(rates), limits["lower"], limits["upper"]]
    yield "law of the rates", near_truth(found, shares, special.logit)
    yield "quantile", near_truth(triple(fit.quantile_interval(shares[2])), rates[2])

    window = rates[0], rates[-1]
    test = goodness_of_fit(fit, lambda rate: 1 - study.share_below(rate), window=window)
    yield "test of fit", accepts(test.p_value, N_SAMPLES)
    test = goodness_of_fit(fit, lambda rate: 1 - study.share_below(rate / 5), window=window)
    yield "test of a wrong law", rejects(test.p_value)


CHECKS = (deconvolution,)
