"""Run several chains until their draws are worth `min_ess` independent ones."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from fidsurv._core.runtime.convergence import Diagnostics, assess
from fidsurv._core.runtime.limits import check_stored_values
from fidsurv._core.runtime.seeds import Settings
from fidsurv._core.runtime.special import evenly_chosen
from fidsurv._core.runtime.threads import CHUNK_NANOSECONDS, Progress, chunks, run_tasks
from fidsurv._core.runtime.types import Array
from fidsurv._core.runtime.warn import warn
from fidsurv.exceptions import ConvergenceWarning

# chain(thin, out) fills each row of `out` with the bounds after `thin` more sweeps.
Chain = Callable[[int, Array], None]

# The caps on automatic work. Time is the samplers' fixed estimate, never the clock's, so that
# a seed fixes the result.
MAX_THIN = 1000
MAX_NOMINAL_SECONDS = 600
MAX_RHAT = 1.05
_MIN_BURN = 100
_BURN_SHARE = 0.1
_PROBES = 25  # for each bound


def run_chains(
    chains: Sequence[Chain],
    n_lower: int,
    n_upper: int,
    n_curve: int,
    sweep_nanoseconds: float,
    settings: Settings,
    precise: bool = False,
) -> tuple[Array, Diagnostics]:
    """Draw `n_samples` rows: the lower bound, the upper bound, and room for the curve."""
    n_columns = n_lower + n_upper + n_curve
    check_stored_values(settings.n_samples, n_columns, "Lower n_samples, or pass a coarser grid.")
    per_chain = math.ceil(settings.n_samples / len(chains))
    store = np.empty((len(chains), per_chain, n_columns), float if precise else np.float32)
    probes = np.r_[evenly_chosen(n_lower, _PROBES), n_lower + evenly_chosen(n_upper, _PROBES)]
    affordable = MAX_NOMINAL_SECONDS * 1e9 / (sweep_nanoseconds * settings.n_samples)
    max_thin = int(min(MAX_THIN, max(1, affordable)))
    # As the wanted size nears n_samples, the thinning that it needs grows without bound.
    target = min(settings.min_ess, settings.n_samples / 2)

    thin = 1 if settings.thin == "auto" else int(settings.thin)
    sweeps = 0
    positions = np.empty(0, int)
    with Progress(settings.progress, "sweeps") as progress:
        while True:
            burn = _burn(settings, per_chain * thin)
            kept = _reusable(positions, burn, thin, per_chain)
            for draws in store:
                draws[: len(kept), : n_lower + n_upper] = draws[kept, : n_lower + n_upper]
            idle = max(0, burn - sweeps)
            fresh = sweeps + idle + thin * np.arange(1, per_chain - len(kept) + 1)
            progress.total += len(chains) * int(fresh[-1] - sweeps)
            tasks = [
                _advance(chain, idle, thin, draws[len(kept) :], sweep_nanoseconds)
                for chain, draws in zip(chains, store, strict=True)
            ]
            run_tasks(tasks, settings.n_jobs, progress)
            sweeps = int(fresh[-1])
            positions = np.r_[positions[kept], fresh]
            ess, rhat = assess(store[:, :, probes])
            # R-hat is mere noise on very short chains, and min_ess=0 asks for no check.
            agree = rhat <= MAX_RHAT or per_chain < 50 or settings.min_ess == 0
            if (ess >= target and agree) or settings.thin != "auto" or thin >= max_thin:
                break
            # A short run overstates the shortfall, so grow in moderate steps.
            thin = min(max_thin, math.ceil(thin * np.clip(1.1 * target / ess, 1.15, 3)))

    diagnostics = Diagnostics(ess, rhat, sweeps * len(chains), len(chains), burn, thin)
    if ess < target or settings.min_ess > settings.n_samples or not agree:
        warn(_shortfall(diagnostics, settings), ConvergenceWarning)
    return store.reshape(-1, n_columns)[: settings.n_samples], diagnostics


def _burn(settings: Settings, run_length: int) -> int:
    if settings.n_burn == "auto":
        return max(_MIN_BURN, int(_BURN_SHARE * run_length))
    return int(settings.n_burn)


def _reusable(positions: Array, burn: int, thin: int, per_chain: int) -> Array:
    """Which draws made so far lie nearest to where the wider spacing would have put them."""
    if len(positions) == 0:
        return positions
    wanted = np.arange(burn + thin, positions[-1] + 1, thin)[: per_chain - 1]
    return np.unique(positions.searchsorted(wanted))


def _advance(chain: Chain, idle: int, thin: int, out: Array, nanoseconds: float) -> Iterator[int]:
    def sweep_into(row: Array, count: int) -> Iterator[int]:
        for piece in chunks(count, nanoseconds):
            chain(piece.stop - piece.start, row)
            yield piece.stop - piece.start

    yield from sweep_into(out[:1], idle)
    for rows in chunks(len(out), (thin + 1) * nanoseconds):
        if thin * nanoseconds > CHUNK_NANOSECONDS:
            yield from sweep_into(out[rows], thin)
        else:
            chain(thin, out[rows])
            yield thin * (rows.stop - rows.start)


def _shortfall(diagnostics: Diagnostics, settings: Settings) -> str:
    needed = math.ceil(diagnostics.thin * max(2, 1.2 * settings.min_ess / diagnostics.ess))
    if settings.min_ess > settings.n_samples / 2 and diagnostics.ess > settings.n_samples / 3:
        remedy = f"Raise n_samples to {2 * math.ceil(settings.min_ess)} or more, or lower min_ess."
    elif settings.thin == "auto":
        remedy = f"The cap on automatic work was hit. Set thin={needed} to run longer."
    else:
        remedy = f"Set thin={needed} or thin='auto', and n_burn='auto'."
    return (
        f"The chains fell short: the effective sample size is {diagnostics.ess:.0f} "
        f"(min_ess={settings.min_ess:g}) and R-hat is {diagnostics.rhat:.3f} (at most {MAX_RHAT} "
        f"is wanted) after {diagnostics.n_sweeps:,} sweeps, so the limits may be off. {remedy}"
    )
