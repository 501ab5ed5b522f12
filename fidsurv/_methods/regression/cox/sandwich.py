"""The robust variance of Cox's coefficients, and what it needs in small samples.

With the influences D summed by cluster, the sandwich is D'D (Lin and Wei, 1989). A group without
events has almost no residuals, so the sandwich is far too small for a term that rests on few
events, or on few clusters. There the information takes over.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from fidsurv._core.data.units import share_of_model_variance
from fidsurv._core.runtime.types import Array


class Leverage(NamedTuple):
    """Each row's whitened terms `x`, the events `expected` of one of its subjects, and how many
    `subjects` it stands for, each with a sampling weight of `sampling`."""

    x: Array
    expected: Array
    subjects: Array
    sampling: Array
    by_cluster: Callable[[Array], Array]

    def _squares(self, directions: Array) -> Array:
        """What one event of each row would add to the sandwich, in each column of directions."""
        weights = self.expected * self.subjects * self.sampling + 1e-300
        centred = self.x - np.average(self.x, axis=0, weights=weights)
        squares = (centred @ directions * self.sampling[:, None]) ** 2
        return squares / np.maximum(squares.max(axis=0), 1e-300)

    def effective_events(self, directions: Array) -> Array:
        """How many equal events would make the sandwich as steady, by Satterthwaite's rule.

        For a rare exposure it is about the number of events among the exposed.
        """
        events = self.expected * self.subjects
        squares = self._squares(directions)
        return (events @ squares) ** 2 / np.maximum(events @ squares**2, 1e-300)

    def effective_clusters(self, directions: Array) -> Array:
        """The same for clusters. For a rare exposure it is about the number that have any."""
        parts = self.by_cluster(
            (self.expected * self.subjects)[:, None] * self._squares(directions)
        )
        return parts.sum(axis=0) ** 2 / np.maximum((parts**2).sum(axis=0), 1e-300)

    def information_shares(self, directions: Array) -> Array:
        """How far the information overrules the sandwich in each direction, from 0 to 1."""
        counts = np.minimum(self.effective_events(directions), self.effective_clusters(directions))
        return share_of_model_variance(counts)


def floored(sandwich: Array, inverse_information: Array, leverage: Leverage) -> Array:
    """Raise the sandwich towards the inverse information where few events stand behind it.

    This is done along their common axes, which no recoding of the terms changes.
    """
    sizes, axes = np.linalg.eigh(inverse_information)
    root = axes * np.sqrt(np.abs(sizes))
    ratios, turn = linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, sandwich).T))
    axes = root @ turn
    lacking = np.maximum(leverage.information_shares(axes) ** 2 - ratios, 0)
    return sandwich + axes * lacking @ axes.T
