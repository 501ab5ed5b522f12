"""Warn of data on which a regression with competing risks cannot be taken at its word."""

import numpy as np
from scipy import special

from fidsurv._core.runtime.warn import holding_warnings, warn, warn_again
from fidsurv._methods.regression.competing.model import CompetingModel, FineGrayModel
from fidsurv._methods.regression.competing.subdistribution import censorings
from fidsurv._methods.regression.cox.cautions import check_fit
from fidsurv._methods.regression.cox.inference import score_statistic
from fidsurv._methods.regression.cox.partial import PartialLikelihood
from fidsurv._methods.regression.cox.risk_sums import RiskSums
from fidsurv.exceptions import StatisticalWarning

# Censoring goes clearly with the terms at this p-value, if its log hazard has this spread too.
_CLEAR_P_VALUE, _CLEAR_SPREAD = 0.001, 0.1


def check_each_cause(model: CompetingModel) -> None:
    """Cox's checks, with the name of the cause."""
    for name, hazard in model.by_cause().items():
        with holding_warnings() as held:
            check_fit(hazard)
        warn_again(held, f"Cause {name!r}: ")


def warn_of_dependent_censoring(model: FineGrayModel) -> None:
    """The score test of Cox's model for the censoring, within its strata."""
    other = model.has_other_cause
    terms = model.whitened()
    lost = censorings(model.counted(), other | model.data.exact)
    if not (other.any() and lost.exact.any()):
        return
    sums = RiskSums(lost, model.censoring_groups, False, most_steps=1)
    likelihood = PartialLikelihood(terms.x, lost, sums, 0 * terms.penalty, False)
    risk = likelihood.risk(likelihood.start)
    score = (likelihood.events - risk.expected) @ terms.x
    information = likelihood.information(risk)
    statistic, degrees_of_freedom = score_statistic(score, information)
    is_large = statistic > _CLEAR_SPREAD**2 * likelihood.events.sum()
    if is_large and special.chdtrc(degrees_of_freedom, statistic) < _CLEAR_P_VALUE:
        mix = terms.terms(np.eye(len(score)))
        variances = np.einsum("it,ij,jt->t", mix, information, mix)
        squares = (score @ mix) ** 2 / (variances + 1e-6 * (mix**2).sum(axis=0))
        warn(
            f"Censoring goes with {model.sources()[squares.argmax()]!r}, which biases Fine and "
            "Gray's model. Name it in censoring_strata, grouped if need be, or use "
            "CauseSpecificCoxFitter.",
            StatisticalWarning,
        )
