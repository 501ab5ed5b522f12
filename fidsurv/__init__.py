"""Prior-free inference for censored data, with intervals that keep their coverage."""

from fidsurv import exceptions, simulation, statistics
from fidsurv._analyses.many.groups import fit_groups
from fidsurv._core.base.classical_curve import ClassicalCurve
from fidsurv._core.base.grouped import GroupedFits
from fidsurv._core.base.persistence import pickle_publicly
from fidsurv._core.base.persistence import unpickle as unpickle
from fidsurv._core.curves.estimate import Estimate
from fidsurv._core.runtime.convergence import Diagnostics
from fidsurv._methods.competing_risks.fitter import CompetingRisksFiducialFitter
from fidsurv._methods.current_status.fitter import CurrentStatusBinomialCI
from fidsurv._methods.deconvolution.fitter import BinomialDeconvolver, PoissonDeconvolver
from fidsurv._methods.interval.fitter import IntervalFiducialFitter
from fidsurv._methods.possibility.fitter import PossibilityParametricFitter
from fidsurv._methods.regression.aft.fitter import PossibilityAFTFitter
from fidsurv._methods.regression.aft.predicted_life import PredictedLife
from fidsurv._methods.regression.competing.fitter import CauseSpecificCoxFitter, FineGrayFitter
from fidsurv._methods.regression.competing.predicted_incidence import PredictedIncidence
from fidsurv._methods.regression.cox.fitter import CoxRankFitter
from fidsurv._methods.regression.cox.predicted_curve import PredictedCurve
from fidsurv._methods.right_censored.fitter import RightCensoredFiducialFitter
from fidsurv._methods.smooth_hazard.fitter import SmoothHazardFitter

__version__ = "0.5.0"
__all__ = [
    "BinomialDeconvolver",
    "CauseSpecificCoxFitter",
    "ClassicalCurve",
    "CompetingRisksFiducialFitter",
    "CoxRankFitter",
    "CurrentStatusBinomialCI",
    "Diagnostics",
    "Estimate",
    "FineGrayFitter",
    "GroupedFits",
    "IntervalFiducialFitter",
    "PoissonDeconvolver",
    "PossibilityAFTFitter",
    "PossibilityParametricFitter",
    "PredictedCurve",
    "PredictedIncidence",
    "PredictedLife",
    "RightCensoredFiducialFitter",
    "SmoothHazardFitter",
    "exceptions",
    "fit_groups",
    "simulation",
    "statistics",
]

pickle_publicly(__name__, [globals()[name] for name in __all__])
