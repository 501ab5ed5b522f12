"""Prior-free inference for censored data, with intervals that keep their coverage."""

from fidsurv import exceptions
from fidsurv._estimators.interval import IntervalFiducialFitter
from fidsurv._estimators.right_censored import RightCensoredFiducialFitter
from fidsurv._inference.estimate import Estimate
from fidsurv._sampling.convergence import Diagnostics

__version__ = "0.1.0"
__all__ = [
    "Diagnostics",
    "Estimate",
    "IntervalFiducialFitter",
    "RightCensoredFiducialFitter",
    "exceptions",
]

# Pickles and reprs then use the public names, so the private modules are free to move.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
