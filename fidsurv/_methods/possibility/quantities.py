"""Read what a user asks about: parameters, functions of them, and hypotheses."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from fidsurv._core.likelihood.families import Family
from fidsurv._core.runtime.types import Array
from fidsurv._methods.possibility.contour import Quantity


def read_point(family: Family, parameters: dict[str, Any]) -> tuple[Array, Array]:
    """mu and sigma, broadcast together, from lifelines' parameters."""
    names = family.free
    if set(parameters) != set(names):
        raise TypeError(
            f"Give exactly the parameters {', '.join(names)} by name; got "
            f"{', '.join(parameters) or 'none'}."
        )
    values = np.broadcast_arrays(*(np.asarray(parameters[n], dtype=float) for n in names))
    for name, value in zip(names, values, strict=True):
        if not np.isfinite(value).all() or (name != "mu_" and (value <= 0).any()):
            raise ValueError(f"{name} must be finite{'' if name == 'mu_' else ' and positive'}.")
    return family.location_and_scale(*values)


def read_quantity(family: Family, quantity: str | Callable[..., Any]) -> Quantity:
    """A parameter's name, "mean", "median", or a function of the parameters by name."""
    if callable(quantity):
        return _of_parameters(family, quantity, float)
    if quantity in family.names:
        return lambda mu, sigma: family.parameters(mu, sigma)[quantity]
    if quantity not in ("mean", "median"):
        raise ValueError(
            f"quantity must be a function or one of {(*family.names, 'mean', 'median')}, not "
            f"{quantity!r}."
        )

    def typical_time(mu: Array, sigma: Array) -> Array:
        with np.errstate(all="ignore"):
            middle = sigma * family.quantile(np.array(0.5))
            offset = family.log_mean(sigma) if quantity == "mean" else middle
            return np.where(np.isposinf(offset), np.inf, np.exp(mu + offset))  # at any scale

    return typical_time


def read_hypothesis(family: Family, hypothesis: Callable[..., Any]) -> Quantity:
    """A function of the parameters by name that says where it holds."""
    if not callable(hypothesis):
        example = f"lambda {', '.join(family.names)}: {family.names[-1]} > 1"
        raise TypeError(f"hypothesis must be a function, such as `{example}`.")
    return _of_parameters(family, hypothesis, bool)


def _of_parameters(family: Family, function: Callable[..., Any], dtype: type) -> Quantity:
    # A function need not name a parameter that is fixed.
    names = family.names if _takes(function, family.names) else family.free

    def evaluate(mu: Array, sigma: Array) -> Array:
        mu, sigma = np.broadcast_arrays(mu, sigma)
        # Older NumPy only warns when one element is used as a number, so a lone point goes twice.
        copies = 2 if mu.size == 1 else 1
        parameters = family.parameters(mu.repeat(copies), sigma.repeat(copies))
        parameters = {name: parameters[name] for name in names}
        with np.errstate(all="ignore"):
            try:
                result = np.asarray(function(**parameters))
            except (TypeError, ValueError):  # written for numbers; any other error comes again
                rows = zip(*parameters.values(), strict=True)
                result = np.array([_for_numbers(function, names, row, dtype) for row in rows])
        if dtype is bool and result.size and result.dtype.kind != "b":
            raise TypeError("hypothesis must return true or false for each point, not numbers.")
        return np.broadcast_to(result.astype(dtype), mu.size * copies)[::copies].reshape(mu.shape)

    return evaluate


def _takes(function: Callable[..., Any], names: tuple[str, ...]) -> bool:
    try:
        inspect.signature(function).bind(**dict.fromkeys(names))
    except (TypeError, ValueError):
        return False
    return True


def _for_numbers(
    function: Callable[..., Any], names: tuple[str, ...], row: tuple, dtype: type
) -> Any:
    try:
        return function(**dict(zip(names, row, strict=True)))
    # Far from the estimate the math module raises, where NumPy would give inf or NaN.
    except ArithmeticError:
        return False if dtype is bool else np.inf
    except ValueError:
        if all(1e-100 < abs(value) < 1e100 for value in row):
            raise
        return False if dtype is bool else np.nan
