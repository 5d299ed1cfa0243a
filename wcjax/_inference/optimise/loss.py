"""What every optimiser is given: a loss to minimise, its derivatives and its bounds."""

from typing import Any, NamedTuple

import numpy as np


class Box(NamedTuple):
    """Bounds on the link scale. They are equal for a fixed parameter."""

    lower: Any
    upper: Any

    def holds(self, links: np.ndarray) -> np.ndarray:
        """Which of these links are at an end, or fixed."""
        return np.minimum(links - self.lower, self.upper - links) < 1e-8

    def nearest(self, links: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(links, self.lower), self.upper)

    def of(self, index: np.ndarray | slice) -> "Box":
        return Box(self.lower[index], self.upper[index])


class Penalty(NamedTuple):
    """(x − centre)ᵀ matrix (x − centre) / 2, which is taken off the log-likelihood."""

    matrix: Any
    centre: Any


class Loss(NamedTuple):
    """The penalty less the log-likelihood, at one point."""

    value: Any
    gradient: Any
    information: Any  # Σ score scoreᵀ and the penalty's matrix, which estimate the Hessian.


def loss_of(links: Any, sums: Any, penalty: Penalty) -> Loss:
    """From one lane's `Sums` at these links."""
    offset = links - penalty.centre
    pull = (penalty.matrix * offset).sum(axis=1)
    value = (pull * offset).sum() / 2 - sums[0, 0]
    return Loss(value, pull - sums[1:, 0], sums[1:, 1:] + penalty.matrix)
