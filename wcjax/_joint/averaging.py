"""A record's conditions, merged into a few that a probability can be averaged over."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from .._arrays import Floats
from .._inference.covariates.replicates import links_at
from .._inference.covariates.result import CovariateFit
from .._inference.data.samples import distinct_columns
from .._margins.base import Margin
from .._margins.varying.margin import Nodes, shift_of
from .._records.conditions import Matrix, Terms
from .._records.record import Record
from .copula_effects import Fit, as_table

# How often the conditions are halved: for the copula's sake, and in all.
FINE, COARSE = (5, 10), (3, 7)


@dataclasses.dataclass(frozen=True, eq=False)
class Averaging:
    """Nodes stand for the conditions. Those of one stratum share a copula."""

    terms: Terms
    nodes: Nodes
    strata: np.ndarray  # The stratum of each node.
    node_of: np.ndarray  # The node of each of the record's distinct conditions.

    @property
    def mean(self) -> Floats:
        """The average of the conditions."""
        return self.nodes.weights @ self.nodes.matrix

    @property
    def stratum_means(self) -> Matrix:
        return _means(self.nodes.matrix.T, self.strata, self.nodes.weights).T


def averaging(
    record: Record,
    margins: Sequence[Margin],
    fit: Fit | None,
    setting: Mapping[str, float],
    halvings: tuple[int, int] = FINE,
) -> Averaging | None:
    """The columns in `setting` are held at their values, and the others left as they were."""
    if (conditions := record.conditions) is None:
        return None
    terms, matrix = conditions.terms, conditions.matrix.copy()
    counts = np.bincount(conditions.kind, record.weights, len(matrix)).astype(float)
    for name, value in setting.items():
        matrix[:, terms.names.index(name)] = value
    labels, features = np.zeros(len(matrix), int), [np.zeros((1, len(matrix)))]
    if isinstance(fit, CovariateFit):
        features.append(links_at(fit, as_table(terms, matrix)).T)
        labels = _halved(labels, features[-1], counts, halvings[0])
    strata, spent = labels, int(np.ceil(np.log2(labels.max() + 1)))
    # In about their effects on a logit of the tail.
    for shift in filter(None, map(shift_of, margins)):
        features.append(shift.moves(matrix) * [[3 / shift.spread], [6], [4], [4]])
    labels = _halved(labels, np.vstack(features), counts, halvings[1] - spent)
    weights, own = np.bincount(labels, counts), np.empty(labels.max() + 1, int)
    own[labels] = strata
    return Averaging(
        terms, Nodes(_means(matrix.T, labels, counts).T, weights / weights.sum()), own, labels
    )


def _means(values: Floats, labels: np.ndarray, weights: Floats) -> Floats:
    return np.array([np.bincount(labels, own * weights) for own in values]) / np.bincount(
        labels, weights
    )


def _halved(labels: np.ndarray, features: Floats, counts: Floats, times: int) -> np.ndarray:
    """Each group is cut at its mean, across its widest feature, unless all can be kept apart."""
    first, kind, _ = distinct_columns(np.vstack([features.round(10), labels]))
    if len(first) <= (labels.max() + 1) * 2**times:
        return kind
    for _ in range(times):
        gaps = features - _means(features, labels, counts)[:, labels]
        widest = _means(gaps**2, labels, counts).argmax(axis=0)[labels]
        halves = 2 * labels + (gaps[widest, np.arange(len(labels))] > 1e-9)
        labels = np.unique(halves, return_inverse=True)[1]
    return labels
