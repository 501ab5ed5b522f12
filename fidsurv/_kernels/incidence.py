"""Independent fiducial draws of one cause's cumulative incidence.

The chance S of being free of every cause is shared, by a flat Dirichlet law, among those at risk
and one subject more. A failure hands its share to its cause, which gives the lower bound. The
upper bound adds the share of the extra subject.
"""

from typing import NamedTuple

from numpy.random import Generator

from fidsurv._kernels.jit import inlined, kernel
from fidsurv._typing import Array

LOWER, UPPER_BEFORE, UPPER, CURVE_BEFORE, CURVE = range(5)
# The columns before those of the steps hold 0, and the upper bound after follow-up.
NONE, AFTER_ALL, N_LEADING = range(3)


class Steps(NamedTuple):
    """The counts at each time. Under delayed entry the upper bound is raised by `stretch`, for
    the part of each wait that some of those at risk missed."""

    at_risk: Array
    of_interest: Array
    others: Array
    stretch: Array


@kernel
def draw_incidence(rng: Generator, steps: Steps, out: Array) -> None:
    """Fill each row of `out` with the leading columns, and five more for each step."""
    for row in out:
        free, extra, present, lower, upper = 1.0, 1.0, 0.0, 0.0, 0.0
        for j in range(len(steps.at_risk)):
            at_risk, stretch, base = steps.at_risk[j], steps.stretch[j], N_LEADING + 5 * j
            if at_risk > present:
                extra *= _beta(rng, present + 1, at_risk - present)
            elif at_risk < present:
                extra /= extra + (1 - extra) * _beta(rng, at_risk, present - at_risk)
            row[base + UPPER_BEFORE] = min(upper + free * min(extra * stretch, 1.0), 1.0)
            present = max(at_risk - steps.of_interest[j] - steps.others[j], 0.0)
            if present < at_risk:
                mine, theirs = _gamma(rng, steps.of_interest[j]), _gamma(rng, steps.others[j])
                rest = _gamma(rng, present)
                unit = (1 - extra) / max(mine + theirs + rest, 1e-300)
                lower, upper = lower + free * unit * mine, upper + free * unit * mine * stretch
                left = extra + unit * rest
                free, extra = free * left, extra / left
                if steps.of_interest[j] > 0:
                    stretch = 1.0
            row[base + LOWER] = min(lower, 1.0)
            row[base + UPPER] = min(upper + free * min(extra * stretch, 1.0), 1.0)
        row[NONE], row[AFTER_ALL] = 0.0, min(upper + free, 1.0)
        # Entrants lower the extra share, and a bound must not fall over time. The curve follows
        # one bound or the other: the mid-p rule.
        ceiling, high = row[AFTER_ALL], rng.random() < 0.5
        for base in range(len(row) - 5, N_LEADING - 1, -5):
            row[base + UPPER] = ceiling = min(ceiling, row[base + UPPER])
            row[base + UPPER_BEFORE] = ceiling = min(ceiling, row[base + UPPER_BEFORE])
            earlier = row[base - 5 + LOWER] if base > N_LEADING else 0.0
            row[base + CURVE] = row[base + (UPPER if high else LOWER)]
            row[base + CURVE_BEFORE] = ceiling if high else earlier


@inlined
def _gamma(rng: Generator, shape: float) -> float:
    return rng.standard_gamma(shape) if shape > 0 else 0.0


@inlined
def _beta(rng: Generator, a: float, b: float) -> float:
    first = _gamma(rng, a)
    return first / max(first + _gamma(rng, b), 1e-300)
