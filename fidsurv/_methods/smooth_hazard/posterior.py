"""Penalised likelihood with Wahba's (1983) Bayesian intervals, averaged over the smoothing.

s holds the log of the hazard over the rough Weibull's, piece by piece. The penalty is the squared
second differences of s over 2 tau^2, so any Weibull is free. Each tau gives a normal approximation
to s, and counts by Laplace's approximation to its marginal likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, solve_triangular
from scipy.special import softmax

from fidsurv._core.base.persistence import saved_as
from fidsurv._core.data.observations import Observations
from fidsurv._core.runtime.threads import Progress
from fidsurv._core.runtime.types import Array
from fidsurv._core.runtime.warn import warn
from fidsurv._methods.smooth_hazard.data import reduce_rows
from fidsurv._methods.smooth_hazard.likelihood import PiecewiseLikelihood
from fidsurv._methods.smooth_hazard.pieces import MAX_LOG, N_PIECES, Pieces, place_pieces
from fidsurv.exceptions import ConvergenceWarning

# Smaller values are left out, so that the limits never rest on the Weibull alone.
TAUS = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0)
# The search ends at a tau whose log marginal likelihood is this far below the best.
_NEGLIGIBLE = 3.0
# On the value and the slope of s at the median event, which the penalty leaves free.
_RIDGE = 0.05
_MAX_STEPS, _LONGEST_STEP, _TOLERANCE, _ROUNDING = 1000, 5.0, 1e-9, 1e-14


@saved_as("smooth posterior")
@dataclass(frozen=True, eq=False)
class Posterior:
    """For each tau: its `shares` of the draws, the `modes` of s, and `roots` of its covariance."""

    start: float
    pieces: Pieces
    taus: Array
    shares: Array
    modes: Array
    roots: Array

    @property
    def best_tau(self) -> float:
        return float(self.taus[self.shares.argmax()])

    def sample(self, n_samples: int, seed: int | np.random.Generator) -> tuple[Array, Array]:
        """Each draw's tau, by position, and its step from that tau's mode as (draw, piece)."""
        rng = np.random.default_rng(seed)
        chosen = np.cumsum(self.shares).searchsorted((rng.permutation(n_samples) + 0.5) / n_samples)
        steps = rng.standard_normal((n_samples, N_PIECES))
        for k, root in enumerate(self.roots):
            steps[chosen == k] = steps[chosen == k] @ root.T
        return chosen, steps

    @np.errstate(under="ignore")
    def _linearised(self, times: Array, since: float | None) -> tuple[Array, Array]:
        """log H as (tau, time), and its gradient in s as (tau, time, piece)."""
        since = self.start if since is None else since
        x = np.exp(self.pieces.u(np.maximum(np.r_[since, times], since) - self.start))
        parts = self.pieces.lengths(x[:1], x[1:]) * np.exp(self.modes)[:, None]
        totals = np.maximum(parts.sum(axis=2), np.exp(-MAX_LOG))
        return np.log(totals), parts / totals[..., None]

    def log_cumulative(self, times: Array, since: float | None = None) -> Array:
        """The estimate of log H, where H is the cumulative hazard `since` a time or the start."""
        return self.shares @ self._linearised(times, since)[0]

    @np.errstate(under="ignore")
    def log_cumulative_draws(
        self, times: Array, chosen: Array, steps: Array, since: float | None = None
    ) -> Array:
        """Draws of log H at rising times after the start, as (time, draw), by the delta method."""
        logs = np.empty((len(times), len(chosen)))
        for k, (centre, gradient) in enumerate(zip(*self._linearised(times, since), strict=True)):
            logs[:, chosen == k] = centre[:, None] + gradient @ steps[chosen == k].T
        # Making each draw monotone outward from the best-known time leaves that time alone.
        best = logs.var(axis=1).argmin()
        np.maximum.accumulate(logs[best:], out=logs[best:])
        np.minimum.accumulate(logs[best::-1], out=logs[best::-1])
        return np.clip(logs, -MAX_LOG, MAX_LOG, out=logs)

    @np.errstate(under="ignore", over="ignore")
    def hazard(self, times: Array, s: Array) -> Array:
        """The hazard for one s. Near the start a Weibull's is 0 or infinite, so it is held."""
        pieces = self.pieces
        earliest = np.maximum(pieces.times(pieces.marks[0]), pieces.median * np.exp(-MAX_LOG))
        times = np.maximum(times - self.start, earliest)
        u = pieces.u(times)
        return pieces.shape * np.exp(u + np.interp(u, pieces.centres, s)) / times


@np.errstate(all="ignore")  # trial steps may overflow, and are then rejected
def fit_posterior(
    data: Observations,
    rates: Array | None = None,
    taus: tuple[float, ...] = TAUS,
    progress: bool | str = False,
    grid: Array | None = None,
) -> Posterior:
    """Fit the baseline hazard, when each row's hazard is its known rate times the baseline."""
    rows = reduce_rows(data, rates, grid)
    pieces = place_pieces(rows)
    likelihood = PiecewiseLikelihood(rows, pieces)
    roughness, ridge = _penalties(pieces)
    mode = np.zeros(N_PIECES)
    modes = []
    roots = []
    evidence = []
    with Progress(progress, "smoothing", len(taus)) as bar:
        for tau in taus:
            mode, value, factor = _maximise(likelihood, np.r_[roughness / tau, ridge], mode)
            modes.append(mode - rows.log_rate)
            roots.append(solve_triangular(factor, np.eye(N_PIECES)))
            evidence.append(value - np.log(np.diag(factor)).sum() - len(roughness) * np.log(tau))
            bar.advance(1)
            if evidence[-1] < max(evidence) - _NEGLIGIBLE:
                break
        bar.advance(len(taus) - len(modes))
    fits = taus[: len(modes)], softmax(evidence), modes, roots
    return Posterior(rows.start, pieces, *map(np.array, fits))


def _penalties(pieces: Pieces) -> tuple[Array, Array]:
    """Contrasts of s whose squares are penalised: for roughness, and for the ridge."""
    centres = pieces.centres
    unit = np.eye(N_PIECES)
    gaps = np.diff(centres)[:, None]
    slopes = np.diff(unit, axis=0) / gaps
    roughness = np.diff(slopes, axis=0) * (gaps[1:] + gaps[:-1]) / 2 / pieces.spacing**1.5
    k = centres[1:-1].searchsorted(pieces.level)
    value = unit[k] + (pieces.level - centres[k]) * slopes[k]
    return roughness, np.sqrt(_RIDGE) * np.array([value, slopes[k]])


def _maximise(
    likelihood: PiecewiseLikelihood, contrasts: Array, s: Array
) -> tuple[Array, float, Array]:
    """By Newton's method: the mode, the maximum, and the Cholesky factor of the information."""

    def penalised(s: Array) -> tuple[float, Array, Array, Array]:
        value, gradient, matrix, diagonal = likelihood(s)
        rough = contrasts @ s
        return value - rough @ rough / 2, gradient - rough @ contrasts, matrix + penalty, diagonal

    penalty = contrasts.T @ contrasts
    value, gradient, matrix, diagonal = penalised(s)
    for _ in range(_MAX_STEPS):
        step = cho_solve((_factor(matrix, diagonal), False), gradient)
        # A gain below the rounding error of the value could not be seen.
        if step @ gradient < max(_TOLERANCE, _ROUNDING * abs(value)):
            break
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        while (trial := penalised(s + step))[0] < value or np.isnan(trial[0]):
            step /= 2
        s = s + step
        value, gradient, matrix, diagonal = trial
    else:
        warn("The smooth hazard did not converge. Check it against npmle_.", ConvergenceWarning)
    # The diagonal holds minus what is left of the gradient. In a huge sample that would pass for
    # information about the times between visits.
    return s, value, _factor(matrix, diagonal + gradient)


def _factor(matrix: Array, diagonal: Array) -> Array:
    try:
        return cholesky(matrix + np.diag(diagonal))
    except LinAlgError:  # with intervals the likelihood need not be concave in s
        return cholesky(matrix + np.diag(np.maximum(diagonal, 0)))
