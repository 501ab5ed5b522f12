"""Draws of F given survival to a time."""

from dataclasses import replace

import numpy as np

from fidsurv._core.curves.draws import Draws, side_by_side
from fidsurv._core.curves.pointwise import blocks_of
from fidsurv._core.runtime.types import Array


def condition(draws: Draws, start: float, reference: Array | None = None) -> Draws:
    """Draws of F given survival to `start`. `reference` replaces the curves' own F there."""
    knots = np.union1d(draws.knots, start)
    at = np.r_[start]
    values = np.empty((draws.n_samples, 3, len(knots)), draws.values.dtype)
    then = {"lower": draws.at(at, "upper"), "upper": draws.at(at, "lower")}
    then["interpolated"] = draws.at(at, "interpolated") if reference is None else reference
    for part, (kind, failed) in zip(values.swapaxes(0, 1), then.items(), strict=True):
        for block in blocks_of(len(knots), draws.n_samples):
            risen = np.maximum(draws.at(knots[block], kind) - failed, 0)
            part[:, block] = np.divide(risen, 1 - failed, out=risen, where=failed < 1).T
    values[:, 1, knots <= start] = 0
    return replace(draws, scale="probability", **side_by_side(knots, values)._asdict())
