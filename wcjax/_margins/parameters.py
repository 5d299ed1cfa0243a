"""A margin's GPDs as parameters to replace, and its body as a replicate keeps it."""

import dataclasses
from collections.abc import Iterator, Sequence

import jax

from .base import Margin
from .empirical import EmpiricalMargin
from .pareto.distribution import GeneralisedPareto
from .pareto.margin import GPDMargin, tails_of
from .varying.margin import VaryingMargin, reference_of


def gpds_of(margins: Sequence[Margin]) -> dict[str, GPDMargin]:
    """Every tail, by the prefix of its parameters' names: "wave: " and "wave: lower "."""
    return {
        f"{margin.name}: {end}": tail
        for margin in margins
        for end, tail in zip(("", "lower "), tails_of(reference_of(margin)), strict=False)
    }


def tail_parameters(margins: Sequence[Margin]) -> dict[str, float]:
    """The shape and the scale of each of `gpds_of`, with names such as "wave: shape"."""
    return {
        prefix + name: getattr(tail, name)
        for prefix, tail in gpds_of(margins).items()
        for name in ("shape", "scale")
    }


def with_gpds(margin: Margin, gpds: Iterator[GeneralisedPareto]) -> Margin:
    """The margin with the next of these in place of each of its own, in the order of `gpds_of`."""
    if isinstance(margin, VaryingMargin):
        return dataclasses.replace(margin, reference=with_gpds(margin.reference, gpds))
    if not isinstance(margin, GPDMargin):
        return margin
    shape, scale = next(gpds)
    lower = margin.lower and with_gpds(margin.lower, gpds)
    return dataclasses.replace(margin, shape=shape, scale=scale, lower=lower)  # type: ignore[arg-type]


def condensed(margin: Margin) -> Margin:
    """The margin with arrays of a size that depends only on its number of rows."""
    thresholds = [tail.threshold for tail in tails_of(reference_of(margin))]
    return jax.tree.map(
        lambda part: part.condensed(thresholds) if isinstance(part, EmpiricalMargin) else part,
        margin,
        is_leaf=lambda part: isinstance(part, EmpiricalMargin),
    )
