"""The four families, as location-scale laws of log time: log T = mu + sigma W.

z is a value of W. See Meeker and Escobar (1998), Statistical Methods for Reliability Data, ch. 4.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import ClassVar, Self

import numpy as np
from scipy import special

from fidsurv._core.likelihood import densities
from fidsurv._core.runtime.types import Array

# exp overflows a little beyond this.
_LARGEST_EXPONENT = 700


@dataclass(frozen=True)
class Family(ABC):
    """The law of W. `sigma` is set if it is known.

    `names` are lifelines', for exp(mu) and 1 / sigma, or for mu and sigma where `on_log_scale`.
    If W `has_bounded_hazard`, that hazard is the logistic function.
    numba takes no objects, so the kernels know the laws of W and of -W by their codes.
    """

    sigma: float | None = None
    names: ClassVar[tuple[str, ...]]
    on_log_scale: ClassVar[bool] = False
    has_bounded_hazard: ClassVar[bool] = False
    code: ClassVar[int]
    mirrored_code: ClassVar[int]

    @abstractmethod
    def cdf(self, z: Array) -> Array: ...
    @abstractmethod
    def quantile(self, p: Array) -> Array: ...
    @abstractmethod
    def log_survival(self, z: Array) -> Array: ...
    @abstractmethod
    def log_hazard(self, z: Array) -> Array: ...

    @abstractmethod
    def at_log_survival(self, log_s: Array) -> Array:
        """The inverse of `log_survival`."""

    @abstractmethod
    def log_mean(self, sigma: Array) -> Array:
        """log E[exp(sigma W)]."""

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

    def with_shape(self, shape: float | None) -> Self:
        """The family with its second parameter known, if that is given."""
        if shape is None:
            return self
        return replace(self, sigma=shape if self.on_log_scale else 1 / shape)


class Weibull(Family):
    """W has the smallest extreme value law."""

    names: ClassVar[tuple[str, ...]] = "lambda_", "rho_"
    code = densities.SMALLEST_EXTREME
    mirrored_code = densities.LARGEST_EXTREME

    def cdf(self, z: Array) -> Array:
        hazard = np.exp(np.clip(z, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        return -np.expm1(-hazard) * (z > -_LARGEST_EXPONENT)

    def quantile(self, p: Array) -> Array:
        return np.log(-np.log1p(-p))

    def log_survival(self, z: Array) -> Array:
        return -np.exp(np.minimum(z, _LARGEST_EXPONENT))

    def at_log_survival(self, log_s: Array) -> Array:
        return np.log(-log_s)

    def log_hazard(self, z: Array) -> Array:
        return z

    def log_mean(self, sigma: Array) -> Array:
        return special.gammaln(1 + sigma)


class Exponential(Weibull):
    """The Weibull with sigma = 1."""

    names = ("lambda_",)


class LogNormal(Family):
    """W is standard normal."""

    names = ("mu_", "sigma_")
    on_log_scale = True
    code = mirrored_code = densities.NORMAL
    cdf = staticmethod(special.ndtr)
    quantile = staticmethod(special.ndtri)

    def log_survival(self, z: Array) -> Array:
        return special.log_ndtr(-z)

    def at_log_survival(self, log_s: Array) -> Array:
        return -special.ndtri_exp(log_s)

    def log_hazard(self, z: Array) -> Array:
        return -np.log(special.erfcx(z / np.sqrt(2)) * np.sqrt(np.pi / 2))

    def log_mean(self, sigma: Array) -> Array:
        return sigma**2 / 2


class LogLogistic(Family):
    """W is standard logistic. The mean is infinite from sigma = 1 on."""

    names = "alpha_", "beta_"
    has_bounded_hazard = True
    code = mirrored_code = densities.LOGISTIC
    cdf = staticmethod(special.expit)
    quantile = staticmethod(special.logit)
    log_hazard = staticmethod(special.log_expit)

    def log_survival(self, z: Array) -> Array:
        return special.log_expit(-z)

    def at_log_survival(self, log_s: Array) -> Array:
        return np.log(-np.expm1(log_s)) - log_s

    def log_mean(self, sigma: Array) -> Array:
        return np.where(sigma < 1, -np.log(np.sinc(np.minimum(sigma, 1))), np.inf)


FAMILIES: dict[str, Family] = {
    "exponential": Exponential(1.0),
    "weibull": Weibull(),
    "lognormal": LogNormal(),
    "loglogistic": LogLogistic(),
}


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


def describe_family(name: str, shape: float | None) -> str:
    """For a printed summary."""
    return name if shape is None else f"{name}, {FAMILIES[name].names[1]} fixed at {shape:g}"
