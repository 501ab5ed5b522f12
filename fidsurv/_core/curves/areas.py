"""Areas under random curves, for restricted means."""

from collections.abc import Callable

import numpy as np

from fidsurv._core.curves.estimate import Estimate, estimate_from, median
from fidsurv._core.curves.pointwise import blocks_of
from fidsurv._core.curves.random_curves import RandomCurve, nodes_within
from fidsurv._core.data.instants import touches_previous
from fidsurv._core.runtime.threads import map_on_threads
from fidsurv._core.runtime.types import Array

# Exact for steps and lines, and well within Monte Carlo error for log-linear pieces.
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(2)


def area(curve: RandomCurve, horizon: float, alpha: float, n_jobs: int | None) -> Estimate:
    """The integral from 0 to `horizon`."""
    if horizon == 0:
        return Estimate(0.0, 0.0, 0.0)
    central, low, high = areas_of_draws(curve, horizon, n_jobs)
    return estimate_from(median(central), low, high, alpha)


def areas_of_draws(curve: RandomCurve, horizon: float, n_jobs: int | None) -> tuple[Array, ...]:
    """The integrals of the central draws, and of both sides of the envelope."""
    times, weights = _quadrature(nodes_within(curve.knots, 0.0, horizon))

    def integrate(block: slice) -> list[Array]:
        values = curve.central(times[block]), *curve.envelope(times[block])
        return [np.einsum("t,td->d", weights[block], part) for part in values]

    pieces = map_on_threads(integrate, blocks_of(len(times), curve.n_samples), n_jobs)
    return tuple(np.sum(parts, axis=0) for parts in zip(*pieces, strict=True))


def moment_of_estimate(estimate: Callable[[Array], Array], nodes: Array, power: int) -> float:
    """The mean of min(T, last node) ** power, if `estimate` is F and is smooth between nodes."""
    times, weights = _quadrature(nodes)
    return float(weights @ (power * times ** (power - 1) * (1 - estimate(times))))


def _quadrature(nodes: Array) -> tuple[Array, Array]:
    wide = ~touches_previous(nodes)[1:]
    starts = nodes[:-1][wide, None]
    half_widths = np.diff(nodes)[wide, None] / 2
    times = (starts + half_widths * (1 + _GAUSS_POINTS)).ravel()
    return times, (half_widths * _GAUSS_WEIGHTS).ravel()
