"""A bootstrap's replicates: the joint model's parts, with a leading axis."""

import dataclasses
from collections.abc import Iterator
from typing import cast

import numpy as np
from jaxtyping import Float, Int

from ..._arrays import Floats
from ..._copulas.evaluation.masses import ROUGH
from ..._joint.averaging import COARSE, Averaging
from ..._joint.copula_effects import Fit, with_estimates
from ..._joint.dependence.pair import Pair, dependence_from
from ..._joint.distribution import Distribution
from ..._joint.model import JointModel
from ..._joint.parts import averaging_of, with_parts
from ..._margins.base import Margin
from ..._margins.varying.margin import averaged_over
from ..._runtime.pytrees import select

# Replicates to a stack. One that varies holds a table for each of its conditions.
_CONSTANT, _VARYING = 100, 8


@dataclasses.dataclass(frozen=True)
class Stack:
    """Replicates that chose one model."""

    model: Fit | None
    estimates: Float[np.ndarray, "replicates estimates"]
    distribution: Distribution

    def model_of(self, replicate: int, joint: JointModel) -> JointModel:
        """One of them as a joint model, with the record of `joint`."""
        own = self.distribution[replicate]
        if self.model is not None:
            joint = dataclasses.replace(
                joint, fit=with_estimates(self.model, self.estimates[replicate])
            )
        return with_parts(joint, own.margins, cast(Pair, own.dependence), own.tolerance)


@dataclasses.dataclass(frozen=True, eq=False)
class Replicates:
    """The refits that gave an estimate."""

    numbers: Int[np.ndarray, " replicates"]  # Among all that were tried.
    parameters: Float[np.ndarray, "replicates parameters"]  # Of the record's own model.
    margins: tuple[Margin, ...]  # Their tails are drawn from a posterior.
    models: tuple[Fit | None, ...]  # The record's own, and then any rivals.
    choices: Int[np.ndarray, " replicates"]  # Which of them each chose.
    estimates: tuple[Floats, ...]  # For each model, a row for each replicate that chose it.
    copies: Floats | None = None  # Of each stretch of the record, if they are resamples.

    def stacks(self, joint: JointModel) -> Iterator[Stack]:
        """Under the conditions that this model has fixed, in stacks that bound memory."""
        averaging: Averaging | None = averaging_of(joint, COARSE)
        margins, weights, size = self.margins, np.ones(1), _CONSTANT
        if averaging is not None:
            margins = tuple(averaged_over(margin, averaging.nodes) for margin in margins)
            weights, size = averaging.nodes.weights, _VARYING
        for choice, (model, estimates) in enumerate(zip(self.models, self.estimates, strict=True)):
            chosen = np.flatnonzero(self.choices == choice)
            for first in range(0, len(chosen), size):
                rows, own = chosen[first : first + size], estimates[first : first + size]
                parts = select(margins, rows), dependence_from(model, averaging, own)
                yield Stack(model, own, Distribution(*parts, weights, ROUGH, (len(rows),)))
