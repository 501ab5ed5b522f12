"""The stated limits on the size of a request. docs/inputs.md lists them for users."""

import numpy as np

from fidsurv.exceptions import LimitError

MAX_ROWS = 50_000_000
# The sampler counts subjects in 32 bits.
MAX_TOTAL_WEIGHT = 1_000_000_000
# The deconvolvers and the possibility fitter simulate every unit that a weight stands for.
MAX_SIMULATED_UNITS = 2_000_000
MAX_COUNT = 1_000_000_000
MAX_STORED_VALUES = 500_000_000
# A regression's limits cost the cube of its terms, and each stratum has a baseline.
MAX_TERMS = 500
MAX_STRATA = 100_000
# Each relabelling of a rank test costs the square of the groups, and more.
MAX_TESTED_GROUPS = 200
# So many relabellings resolve a p-value of one in a million.
MAX_PERMUTATIONS = 10_000_000
# Squares of times must not overflow.
MAX_MAGNITUDE = 1e150


def check_limit(what: str, size: float, limit: float, remedy: str) -> None:
    """Refuse a request past a limit. Call it before the memory is taken."""
    if size > limit:
        raise LimitError(f"{what} is {size:,.0f}, above the limit of {limit:,.0f}. {remedy}")


def check_stored_values(n_samples: int, per_draw: int, remedy: str = "Lower n_samples.") -> None:
    """Refuse an array of draws that is too large."""
    what = "n_samples times the values held for each draw (draws times knots)"
    check_limit(what, n_samples * per_draw, MAX_STORED_VALUES, remedy)


def empty_table(n_times: int, n_rows: int) -> np.ndarray:
    """Room for a curve of each row, or an error that says how to ask for less."""
    remedy = "Give fewer rows, times or strata at once; or set the fit's timeline."
    check_limit("Rows times times", n_times * n_rows, MAX_STORED_VALUES, remedy)
    try:
        return np.empty((n_times, n_rows))
    except MemoryError:
        problem = f"{n_rows:,} curves at {n_times:,} times do not fit in the memory left."
        raise LimitError(f"{problem} {remedy}") from None
