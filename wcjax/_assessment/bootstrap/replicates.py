"""A bootstrap's replicates: the joint model's parts, with a leading axis."""

import dataclasses
from collections.abc import Iterator
from typing import cast

import numpy as np
from jaxtyping import Float, Int

from ..._arrays import Floats
from ..._copulas.evaluation.masses import ROUGH
from ..._joint.averaging import COARSE, Averaging
from ..._joint.copula_effects import AnyFit, Fit, with_estimates
from ..._joint.dependence.kinds import AnyDependence, dependence_from
from ..._joint.dependence.vine import Vines
from ..._joint.distribution import Distribution
from ..._joint.model import JointModel
from ..._joint.parts import averaging_of, with_parts
from ..._margins.base import Margin
from ..._margins.varying.margin import averaged_over
from ..._runtime.pytrees import select
from ..._vines.vine import Vine

# Replicates to a stack. One that varies holds a table for each of its conditions.
_CONSTANT, _VARYING = 100, 8
_SIMULATED = 0.02  # The relative error allowed in a replicate vine's probability.


@dataclasses.dataclass(frozen=True)
class Stack:
    """Replicates that chose one model."""

    model: AnyFit
    estimates: Float[np.ndarray, "replicates estimates"]
    distribution: Distribution

    def model_of(self, replicate: int, joint: JointModel) -> JointModel:
        """One of them as a joint model, with the record of `joint`."""
        own = self.distribution[replicate]
        if isinstance(self.model, Fit):
            joint = dataclasses.replace(
                joint, fit=with_estimates(self.model, self.estimates[replicate])
            )
        return with_parts(joint, own.margins, cast(AnyDependence, own.dependence), own.tolerance)


@dataclasses.dataclass(frozen=True, eq=False)
class Replicates:
    """The refits that gave an estimate."""

    numbers: Int[np.ndarray, " replicates"]  # Among all that were tried.
    parameters: Float[np.ndarray, "replicates parameters"]  # Of the record's own model.
    margins: tuple[Margin, ...]  # Their tails are drawn from a posterior.
    models: tuple[AnyFit, ...]  # The record's own, and then any rivals.
    choices: Int[np.ndarray, " replicates"]  # Which of them each chose.
    estimates: tuple[Floats, ...]  # For each model, a row for each replicate that chose it.
    copies: Floats | None = None  # Of each stretch of the record, if they are resamples.
    vines: tuple[Vine, ...] = ()  # With three or more variables. Each has trees of its own.

    def stacks(self, joint: JointModel) -> Iterator[Stack]:
        """Under the conditions that this model has fixed, in stacks that bound memory."""
        averaging: Averaging | None = averaging_of(joint, COARSE)
        margins, weights, size = self.margins, np.ones(1), _CONSTANT
        if averaging is not None:
            margins = tuple(averaged_over(margin, averaging.nodes) for margin in margins)
            weights, size = averaging.nodes.weights, _VARYING
        if self.vines:
            size = _VARYING
        for choice, (model, estimates) in enumerate(zip(self.models, self.estimates, strict=True)):
            chosen = np.flatnonzero(self.choices == choice)
            for first in range(0, len(chosen), size):
                rows, own = chosen[first : first + size], estimates[first : first + size]
                dependence, tolerance = dependence_from(model, averaging, own), ROUGH
                if self.vines:
                    vines = tuple(self.vines[row] for row in rows)
                    dependence, tolerance = Vines(replicates=vines, averaging=averaging), _SIMULATED
                parts = select(margins, rows), dependence
                yield Stack(model, own, Distribution(*parts, weights, tolerance, (len(rows),)))
