"""The four families, as location-scale laws of log time: log T = mu + sigma W."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from scipy import special

from fidsurv._core.likelihood import densities
from fidsurv._core.runtime.types import Array

Function = Callable[[Array], Array]


@dataclass(frozen=True)
class Family:
    """The law of W, and lifelines' names for the parameters.

    `codes` are the kernel's for W and for -W. `at_log_survival` inverts `log_survival`.
    `log_mean` gives log E[exp(sigma W)]. The parameters are exp(mu) and 1 / sigma, or mu and sigma
    themselves where `on_log_scale`. `sigma` is set if it is known.
    """

    names: tuple[str, ...]
    codes: tuple[int, int]
    cdf: Function
    quantile: Function
    log_survival: Function
    at_log_survival: Function
    log_hazard: Function
    log_mean: Function
    on_log_scale: bool = False
    sigma: float | None = None

    @property
    def has_shape(self) -> bool:
        """Whether sigma is free."""
        return self.sigma is None

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the parameters that are estimated."""
        return self.names[: 1 + self.has_shape]

    def parameters(self, mu: Array, sigma: Array) -> dict[str, Array]:
        """lifelines' parameters, by name."""
        with np.errstate(all="ignore"):
            values = (mu, sigma) if self.on_log_scale else (np.exp(mu), 1 / sigma)
        return dict(zip(self.names, values, strict=False))

    def location_and_scale(self, first: Array, second: Array | None = None) -> tuple[Array, Array]:
        """mu and sigma, from the free parameters in order."""
        mu = first if self.on_log_scale else np.log(first)
        if second is None:
            return mu, np.full_like(first, self.sigma)
        return mu, second if self.on_log_scale else 1 / second

    def with_shape(self, shape: float | None) -> "Family":
        """The family with its second parameter known, if that is given."""
        if shape is None:
            return self
        return replace(self, sigma=shape if self.on_log_scale else 1 / shape)


def read_shape(family: Family, fixed: Mapping[str, float] | None) -> float | None:
    """The known shape that `fixed` gives, if any."""
    if not fixed:
        return None
    if not family.has_shape or list(fixed) != [family.names[1]]:
        allowed = f"only {family.names[1]!r}" if family.has_shape else "no parameter"
        raise ValueError(f"fixed can hold {allowed} of this distribution, but has {list(fixed)}.")
    (shape,) = fixed.values()
    if not isinstance(shape, Real) or not 0 < float(shape) < np.inf:
        raise ValueError(f"fixed must give a finite, positive number, not {shape!r}.")
    return float(shape)


_WEIBULL = Family(
    ("lambda_", "rho_"),
    (densities.SMALLEST_EXTREME, densities.LARGEST_EXTREME),
    lambda z: -np.expm1(-np.exp(np.clip(z, -700, 700))) * (z > -700),
    lambda p: np.log(-np.log1p(-p)),
    lambda z: -np.exp(np.minimum(z, 700)),
    lambda log_s: np.log(-log_s),
    lambda z: z,
    lambda sigma: special.gammaln(1 + sigma),
)
FAMILIES = {
    "exponential": replace(_WEIBULL, names=("lambda_",), sigma=1.0),
    "weibull": _WEIBULL,
    "lognormal": Family(
        ("mu_", "sigma_"),
        (densities.NORMAL, densities.NORMAL),
        special.ndtr,
        special.ndtri,
        lambda z: special.log_ndtr(-z),
        lambda log_s: -special.ndtri_exp(log_s),
        lambda z: -np.log(special.erfcx(z / np.sqrt(2)) * np.sqrt(np.pi / 2)),
        lambda sigma: sigma**2 / 2,
        on_log_scale=True,
    ),
    "loglogistic": Family(
        ("alpha_", "beta_"),
        (densities.LOGISTIC, densities.LOGISTIC),
        special.expit,
        special.logit,
        lambda z: special.log_expit(-z),
        lambda log_s: np.log(-np.expm1(log_s)) - log_s,
        special.log_expit,
        lambda sigma: np.where(sigma < 1, -np.log(np.sinc(np.minimum(sigma, 1))), np.inf),
    ),
}
