"""Independent fiducial draws of one cause's cumulative incidence.

The chance S of being free of every cause is shared, by a flat Dirichlet law, among those at risk
and one subject more. A failure hands its share to its cause, which gives the lower bound. The
upper bound adds the share of the extra subject.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fidsurv._core.runtime.jit import inlined, kernel
from fidsurv._core.runtime.types import Array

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
def draw_incidence(steps: Steps, rng: Generator, out: Array) -> None:
    """Fill each row of `out` with the leading columns, and five more for each step."""
    for row in out:
        # S is the share of the `extra` subject plus that `held` by those `present`.
        extra, held, present, lower, upper = 1.0, 0.0, 0.0, 0.0, 0.0
        for j in range(len(steps.at_risk)):
            at_risk, stretch, here = steps.at_risk[j], steps.stretch[j], row[N_LEADING + 5 * j :]
            if at_risk > present:
                retained = extra * _beta(rng, present + 1, at_risk - present)
                extra, held = retained, held + (extra - retained)
            elif at_risk < present:
                retained = held * _beta(rng, at_risk, present - at_risk)
                growth = (extra + held) / max(extra + retained, 1e-300)
                extra, held = extra * growth, retained * growth
            here[UPPER_BEFORE] = min(upper + min(extra * stretch, extra + held), 1.0)
            mine, theirs = steps.of_interest[j], steps.others[j]
            present = max(at_risk - mine - theirs, 0.0)
            if present < at_risk:
                if present > 0 and mine + theirs == 1 and mine * theirs == 0:
                    rest = _beta(rng, present, 1.0)
                    rise, held = held * mine * (1 - rest), held * rest
                else:
                    share, rest = _gamma(rng, mine), _gamma(rng, present)
                    unit = held / max(share + _gamma(rng, theirs) + rest, 1e-300)
                    rise, held = unit * share, unit * rest
                lower, upper = lower + rise, upper + rise * stretch
                if mine > 0:
                    stretch = 1.0
            here[LOWER] = min(lower, 1.0)
            here[UPPER] = min(upper + min(extra * stretch, extra + held), 1.0)
        row[NONE], row[AFTER_ALL] = 0.0, min(upper + extra + held, 1.0)
        # Entrants lower the extra share, and a bound must not fall over time. The curve follows
        # one bound or the other: the mid-p rule.
        ceiling, high = row[AFTER_ALL], rng.random() < 0.5
        for base in range(len(row) - 5, N_LEADING - 1, -5):
            here, earlier = row[base:], row[base - 5 + LOWER if base > N_LEADING else NONE]
            here[UPPER] = ceiling = min(ceiling, here[UPPER])
            here[UPPER_BEFORE] = ceiling = min(ceiling, here[UPPER_BEFORE])
            here[CURVE] = here[UPPER] if high else here[LOWER]
            here[CURVE_BEFORE] = ceiling if high else earlier


@inlined
def _gamma(rng: Generator, shape: float) -> float:
    return rng.standard_gamma(shape) if shape > 0 else 0.0


@inlined
def _beta(rng: Generator, a: float, b: float) -> float:
    if b == 1 and a > 0:  # the usual case, of one subject, needs no gamma
        return np.exp(-rng.standard_exponential() / a)
    first = _gamma(rng, a)
    return first / max(first + _gamma(rng, b), 1e-300)
