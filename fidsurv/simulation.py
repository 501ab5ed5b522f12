"""Check the coverage of an interval on a named design, or on your own.

`SCENARIOS` maps a descriptive name to each of the papers' designs, and to designs on which the
papers' intervals fail.
"""

from fidsurv._analyses.many.coverage import coverage_by_method, coverage_study
from fidsurv._analyses.many.designs import SCENARIOS
from fidsurv._analyses.many.scenario import Scenario
from fidsurv._core.base.persistence import pickle_publicly

__all__ = ["SCENARIOS", "Scenario", "coverage_by_method", "coverage_study"]
pickle_publicly(__name__, [Scenario])
