"""The dependence of any number of variables: a vine, which is the same under all conditions."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._numerics.spans import Span
from ..._runtime.pytrees import namespace, pytree, static
from ..._vines.boxes import TOLERANCE, Proposal, box_masses
from ..._vines.doubts import check_probabilities, check_values
from ..._vines.vine import Vine, links_of
from ..averaging import Averaging


@pytree
class Vines:
    """A `Dependence`. Replicates differ in their trees, so a bootstrap has a vine for each."""

    replicates: tuple[Vine, ...]
    averaging: Averaging | None = static(default=None)

    def under(self, averaging: Averaging) -> "Vines":
        return dataclasses.replace(self, averaging=averaging)

    def with_copula(self, vine: Vine) -> "Vines":
        return dataclasses.replace(self, replicates=(vine,))

    def replicate(self, index: int) -> "Vines":
        return self.with_copula(self.replicates[index])

    @property
    def copula(self) -> Vine:
        (vine,) = self.replicates
        return vine

    def log_density(self, logits: Floats) -> Floats:
        links = links_of(self.copula)
        found = links.log_density(logits.reshape(-1, links.dimension))
        check_values(links, found)
        return found.reshape(logits.shape[:-1])

    def masses(self, boxes: Sequence[Span], tolerance: float) -> Floats:
        xp, shape, found = namespace(self, boxes), boxes[0].low.shape, []
        low, high = (xp.stack(ends, axis=-1) for ends in zip(*boxes, strict=True))
        for vine, *ends in zip(self.replicates, low, high, strict=True):
            own = Span(*(end.reshape(-1, len(boxes)) for end in ends))
            found.append(box_masses(links_of(vine), own, max(tolerance, TOLERANCE)))
        masses, errors = (xp.stack(own).reshape(shape) for own in zip(*found, strict=True))
        # The boxes share their points, so their errors may all go one way.
        check_probabilities(masses.sum(axis=(2, 3)), errors.sum(axis=(2, 3)))
        return masses

    def draw(self, conditions: np.ndarray, seeds: Iterator[Any]) -> Floats:
        return np.asarray(self.copula.sample(next(seeds), len(conditions)))

    def draw_within(
        self,
        boxes: Floats,
        conditions: np.ndarray,
        wanted: np.ndarray,
        generator: np.random.Generator,
    ) -> Floats:
        links, logits = links_of(self.copula), np.empty((len(wanted), len(boxes)))
        for box in np.unique(wanted):
            proposal, rows = Proposal(links, Span(*boxes[..., box].T)), wanted == box
            logits[rows] = proposal.accepted(rows.sum(), generator)
        return logits
