"""How to tell whether the limits that release 0.4 stored in a regression were too narrow."""

from typing import Any

import numpy as np

from fidsurv._core.data.observations import Observations
from fidsurv._core.likelihood.calibration import HARMFUL_BIAS, expected_bias, n_informative

# Its calibration faded out between these numbers of informative subjects a parameter.
_OLD_FADE = (25, 50)
# No release simulates this many subjects, so a new fit would have the same limits.
_NEVER_SIMULATED = 20_000


def stored_keys(results: dict[Any, Any]) -> list[tuple[Any, ...]]:
    """Those of the limits and tests among a fit's results. Each starts with its kind."""
    keys = [key for key in results if isinstance(key, tuple)]
    return keys + [("log p-values",)] * ("log p-values" in results)


def faded_too_soon(data: Observations, n_parameters: int) -> bool:
    """Whether a harmful bias was left, which is now corrected."""
    informative = n_informative(data, data.lower > np.maximum(data.entry_times, data.origin))
    faded = np.interp(informative / n_parameters, _OLD_FADE, (0, 1))
    is_harmful = faded * expected_bias(n_parameters, informative) > HARMFUL_BIAS
    return bool(is_harmful and data.weights.sum() < _NEVER_SIMULATED)
