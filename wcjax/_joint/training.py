"""A joint model's parameters, for `unconstrain`: its copula's, and each tail's shape and scale."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import Any

import jax

from .._copulas.parameters import Parameter, walk
from .._copulas.unconstrained import as_trainable
from .._errors import InputError
from .._margins.parameters import gpds_of, is_predictive, with_gpds
from .._margins.pareto.distribution import GeneralisedPareto
from .dependence.pair import Pair
from .model import JointModel
from .parts import dependence_of, fitted_parts, with_parts

# A link can get half a unit past its bounds, so no step takes a shape below −1.
_SHAPE = Parameter(-math.inf, math.inf, False, (-0.5, 1.5), 0.0)
_SCALE_RANGE = 100  # As a factor on either side of the fitted one.


@dataclasses.dataclass(frozen=True)
class _Parameters:
    joint: JointModel
    name = "The joint model"

    def unflatten(self, leaves: Iterable[Any]) -> JointModel:
        remaining = iter(leaves)
        dependence = dependence_of(self.joint)
        if isinstance(dependence, Pair):
            copula = jax.tree.map(lambda _: next(remaining), dependence.copula)
            dependence = dataclasses.replace(dependence, copula=copula)
        gpds = map(GeneralisedPareto, remaining, remaining)
        margins = [with_gpds(margin, gpds) for margin in self.joint.margins.values()]
        return with_parts(self.joint, margins, dependence)


@as_trainable.register
def _(joint: JointModel) -> tuple[Any, Any]:
    return _Parameters(joint), _Parameters(joint)


@walk.register
def _(parameters: _Parameters, prefix: str = "") -> Iterator[tuple[str, Parameter, Any]]:
    joint = parameters.joint
    if is_predictive(list(joint.margins.values())):
        raise InputError("A predictive model's tails have no parameters. Train the fitted model.")
    if joint.fit is not None:
        yield from walk(joint.copula)
    fitted = gpds_of(fitted_parts(joint).margins)
    for name, tail in gpds_of(list(joint.margins.values())).items():
        scale = float(fitted[name].scale)
        bounds = scale / _SCALE_RANGE, scale * _SCALE_RANGE
        yield f"{name}shape", _SHAPE, tail.shape
        yield f"{name}scale", Parameter(0.0, math.inf, False, bounds, scale), tail.scale
