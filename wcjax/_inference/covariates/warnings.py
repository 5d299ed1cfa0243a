"""What only a fit with covariates needs to be told."""

import math
from collections.abc import Iterator

import numpy as np

from ..data.samples import Uniform
from ..problem import Problem
from .terms import Columns

# The chance that a margin which is free of a covariate is said to depend on it is about 1e-5.
_DRIFT = 4.5


def excursions(problem: Problem, links: np.ndarray) -> Iterator[str]:
    """With several terms, a row need not lie between the anchors, where the bounds hold."""
    beyond = np.maximum(problem.box.lower - links, links - problem.box.upper)
    for i, (name, parameter) in enumerate(problem.declared.items()):
        if beyond[:, i].max() > 1e-6:
            value = parameter.from_link(links[beyond[:, i].argmax(), i], np)
            yield f"In some rows {name} goes beyond its bounds, as far as {value:.4g}."


def drifting_margins(uv: Uniform, columns: Columns) -> Iterator[str]:
    """A trend in a margin's level or spread would be mistaken for one in the dependence."""
    features = np.column_stack([uv, np.abs(uv - 0.5)])
    features = features - features.mean(axis=0)
    for name, terms in columns.items():
        centred = terms - terms.mean(axis=0)
        scale = np.outer(np.linalg.norm(centred, axis=0), np.linalg.norm(features, axis=0))
        correlations = np.abs(centred.T @ features / np.maximum(scale, 1e-300)).max(axis=0)
        # Below 0.05 a drift does little harm, however surely a large sample shows it.
        if correlations.max() > max(_DRIFT / math.sqrt(len(uv)), 0.05):
            worst = int(correlations.argmax())
            yield (
                f"The {'spread' if worst > 1 else 'level'} of column {worst % 2} changes with "
                f"{name!r} (correlation {correlations[worst]:.2f}), which can pass for a change in "
                "dependence. Take the covariate out of the margins first."
            )
