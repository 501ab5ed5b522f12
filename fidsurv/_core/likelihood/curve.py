"""What a parametric curve says at given parameters, perhaps given survival to some time."""

from typing import NamedTuple

import numpy as np
from scipy import special

from fidsurv._core.likelihood.families import Family
from fidsurv._core.runtime.types import Array

# The tanh-sinh rule on (0, 1), which does not mind a quantile function's steep ends.
_STEPS = np.linspace(-3, 3, 37)
_NODES = special.expit(np.pi * np.sinh(_STEPS))
_WEIGHTS = np.cosh(_STEPS) * _NODES * _NODES[::-1]
_WEIGHTS /= _WEIGHTS.sum()
# The rule is applied between these cumulative hazards, so that a long tail gets nodes of its own.
_PANELS = np.array([0.0, 3, 30, 800])
# A time that stands for 0 where the hazard is a limit.
_NEAR_ZERO = 1e-300


class Curve(NamedTuple):
    """Each method takes its own argument first, then mu and sigma. All three broadcast."""

    family: Family
    given: float | None

    def score(self, times: Array, mu: Array, sigma: Array) -> Array:
        """The quantile of W at the curve's F: the height on probability paper."""
        with np.errstate(all="ignore"):
            if self.given is None:
                return self._standardised(times, mu, sigma)
            return self.family.at_log_survival(-self.cumulative_hazard(times, mu, sigma))

    def cumulative_hazard(self, times: Array, mu: Array, sigma: Array) -> Array:
        """-log S."""
        with np.errstate(all="ignore"):
            now = self.family.log_survival(self._standardised(times, mu, sigma))
            start = self._at_start(mu, sigma)
            over = np.isposinf(times) | ((start < -1e300) & (times > (self.given or 0)))
            return np.where(over, np.inf, np.fmax(start - now, 0))

    def hazard(self, times: Array, mu: Array, sigma: Array) -> Array:
        """The rate of events among those still alive."""
        with np.errstate(all="ignore"):
            inside = np.clip(times, _NEAR_ZERO, 1 / _NEAR_ZERO)
            logs = self.family.log_hazard(self._standardised(inside, mu, sigma)) - np.log(inside)
            return np.exp(logs) / sigma * (times >= (self.given or 0))

    def density(self, times: Array, mu: Array, sigma: Array) -> Array:
        """The derivative of F."""
        survival = np.exp(-self.cumulative_hazard(times, mu, sigma))
        return np.where(survival > 0, self.hazard(times, mu, sigma), 0) * survival

    def quantile(self, level: Array | float, mu: Array, sigma: Array) -> Array:
        """The time at which F reaches `level`."""
        with np.errstate(all="ignore"):
            z = self.family.at_log_survival(self._at_start(mu, sigma) + np.log1p(-level))
            return np.fmax(np.exp(mu + sigma * z), self.given or 0)

    @np.errstate(all="ignore")
    def restricted_mean(self, horizon: float, mu: Array, sigma: Array) -> Array:
        """The mean of min(T, horizon), integrated over T's cumulative hazard, which is Exp(1)."""
        mu, sigma = np.broadcast_arrays(mu, sigma)
        used = self.cumulative_hazard(np.array(horizon), mu, sigma)
        ends = np.minimum(used[..., None, None], _PANELS[:, None])
        widths = np.diff(ends, axis=-2)
        hazards = ends[..., :-1, :] + widths * _NODES

        # The log time at which each node's hazard is used up.
        each_mu = mu[..., None, None]
        each_sigma = sigma[..., None, None]
        z = self.family.at_log_survival(self._at_start(each_mu, each_sigma) - hazards)
        logs = each_mu + each_sigma * z
        logs = np.fmax(logs, np.log(self.given or 0))
        logs = np.minimum(logs, np.log(horizon))

        integrand = np.where(widths > 0, widths * np.exp(logs - hazards), 0)
        failed = (integrand @ _WEIGHTS).sum(axis=-1)
        if horizon < np.inf:
            return np.minimum(failed + horizon * np.exp(-used), horizon)
        whole = np.exp(mu + self.family.log_mean(sigma))
        return np.where((self.given is None) | np.isinf(whole), whole, failed)

    def _standardised(self, times: Array, mu: Array, sigma: Array) -> Array:
        logs = np.log(np.maximum(times, 0))
        return np.where(np.isinf(logs), logs, (logs - mu) / sigma)

    def _at_start(self, mu: Array, sigma: Array) -> Array:
        return self.family.log_survival(self._standardised(np.array(self.given or 0), mu, sigma))
