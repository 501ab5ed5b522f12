"""Set up the sampler that keeps only the atoms of the lower bound."""

import numpy as np
from numpy.random import Generator
from scipy import special

from fidsurv._core.runtime.types import Array
from fidsurv._methods.deconvolution.atom_bounds import record
from fidsurv._methods.deconvolution.atom_kernels import State, Types, Work, advance
from fidsurv._methods.deconvolution.data import Units
from fidsurv._methods.deconvolution.rate_tables import to_working_scale

_PILOT_RATES = 200


def make_types(units: Units, family: str, knots: Array) -> tuple[Types, Array]:
    """The kernel's types, and about how many atoms each will hold."""
    counts, sizes, weights = units
    binomial = family == "binomial"
    logs = special.xlogy(counts, sizes) - special.gammaln(counts + 1)
    if binomial:
        logs = -np.log1p(sizes) - special.betaln(counts + 1, sizes - counts + 1)
    can_hold = 1.0 - binomial * (counts == sizes)

    # The raw rates stand in for the distribution, and each unit adds its own.
    raw = (counts + 0.5) / (sizes + binomial)
    levels = (np.arange(_PILOT_RATES) + 0.5) / _PILOT_RATES
    rates = np.quantile(raw, levels, weights=weights, method="inverted_cdf")

    def chance(rate: Array) -> Array:
        rest = special.xlog1py(sizes - counts, -rate) if binomial else -sizes * rate
        return np.exp(logs + special.xlogy(counts, rate) + rest)

    under_pilot = sum(map(chance, rates)) / len(rates)
    under_own_rate = chance(raw) * weights / weights.sum()
    fitted = under_pilot + under_own_rate
    wanted = weights * can_hold / fitted
    held = np.minimum(wanted / np.sqrt(max(wanted.sum(), 1)), weights)

    types = Types(
        binomial,
        *units,
        log_coefficients=logs,
        can_hold=can_hold,
        knots=to_working_scale(family, knots),
        moves=16 + int(3 * held.sum()),
    )
    return types, held


def sweep_nanoseconds(types: Types) -> float:
    """A fixed estimate of one sweep with its record, from timings of 14 designs."""
    per_move = 600 + 2.7 * len(types.counts)
    return 50_000 + types.moves * per_move + 15 * types.weights.sum()


def starting_atoms(rng: Generator, types: Types, held: Array, pooled: bool) -> State:
    """Atoms where their units' counts put them, or halfway from there to the middle."""
    # Rounding at random keeps the expected number of atoms.
    rounded = np.floor(held + rng.random(len(held)))
    numbers = rounded.astype(int) * (held > 0)
    holders = np.repeat(np.arange(len(held)), numbers)
    counts = types.counts[holders]
    sizes = types.sizes[holders]
    below = rng.standard_gamma(sizes - counts) if types.binomial else sizes
    places = np.log(rng.standard_gamma(counts + 1) / below)
    if pooled and len(places):
        # The shift is at most a standard error, so that no count becomes impossible.
        error = np.sqrt(1 / (counts + 1) + types.binomial / below)
        halfway = (np.median(places) - places) / 2
        places += np.clip(halfway, -error, error)

    room = int(types.weights.sum()) + 2
    count = len(holders) + 1
    atoms = np.zeros(room), np.zeros(room), np.zeros(room, np.int32)
    state = State(np.array([count]), *atoms, types.weights - numbers, np.empty(len(held)))
    state.places[:count] = np.r_[np.inf, places]
    state.holders[1:count] = holders
    # Masses in proportion to the units that each atom stands for, and the leftover likewise.
    full = types.weights @ (1 - types.can_hold)
    units_per_atom = types.weights / np.maximum(held, 1e-9)
    shares = np.r_[1 + full / 2, units_per_atom[holders]]
    state.masses[:count] = shares * (0.5 + rng.random(count))
    return state


def run_chain(
    rng: Generator, types: Types, state: State, work: Work, thin: int, out: Array
) -> None:
    """Fill each row of `out` with the bounds at the knots after `thin` more sweeps."""
    for draw, row in enumerate(out):
        advance(rng, types, state, work, thin, draw > 0)
        record(rng, types, state, work, row)
