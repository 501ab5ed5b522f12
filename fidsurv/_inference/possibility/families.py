"""The four families, as location-scale laws of log time: log T = mu + sigma W."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from fidsurv._kernels import parametric as kernels
from fidsurv._typing import Array


@dataclass(frozen=True)
class Family:
    """The law of W, and lifelines' names for the parameters.

    `codes` are the kernel's for W and for -W. `log_mean` gives log E[exp(sigma W)]. The
    parameters are exp(mu) and 1 / sigma, or mu and sigma themselves where `on_log_scale`.
    """

    names: tuple[str, ...]
    codes: tuple[int, int]
    cdf: Callable[[Array], Array]
    quantile: Callable[[Array], Array]
    log_mean: Callable[[Array], Array]
    on_log_scale: bool = False

    @property
    def has_shape(self) -> bool:
        """Whether sigma is free."""
        return len(self.names) == 2

    def parameters(self, mu: Array, sigma: Array) -> dict[str, Array]:
        """lifelines' parameters, by name."""
        with np.errstate(all="ignore"):
            values = (mu, sigma) if self.on_log_scale else (np.exp(mu), 1 / sigma)
        return dict(zip(self.names, values, strict=False))

    def location_and_scale(self, first: Array, second: Array | None = None) -> tuple[Array, Array]:
        """mu and sigma, from lifelines' parameters in order."""
        second = np.ones_like(first) if second is None else second
        return (first, second) if self.on_log_scale else (np.log(first), 1 / second)


def _extreme_value(*names: str) -> Family:
    return Family(
        names,
        (kernels.SMALLEST_EXTREME, kernels.LARGEST_EXTREME),
        lambda z: -np.expm1(-np.exp(np.clip(z, -700, 700))) * (z > -700),
        lambda p: np.log(-np.log1p(-p)),
        lambda sigma: special.gammaln(1 + sigma),
    )


FAMILIES = {
    "exponential": _extreme_value("lambda_"),
    "weibull": _extreme_value("lambda_", "rho_"),
    "lognormal": Family(
        ("mu_", "sigma_"),
        (kernels.NORMAL, kernels.NORMAL),
        special.ndtr,
        special.ndtri,
        lambda sigma: sigma**2 / 2,
        on_log_scale=True,
    ),
    "loglogistic": Family(
        ("alpha_", "beta_"),
        (kernels.LOGISTIC, kernels.LOGISTIC),
        special.expit,
        special.logit,
        lambda sigma: np.where(sigma < 1, -np.log(np.sinc(np.minimum(sigma, 1))), np.inf),
    ),
}
