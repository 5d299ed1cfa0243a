"""A margin's GPDs as parameters to replace, and its body as a replicate keeps it."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import jax

from .base import Margin
from .empirical import EmpiricalMargin
from .pareto.distribution import GeneralisedPareto
from .pareto.margin import GPDMargin, posterior_of, tails_of
from .varying.margin import VaryingMargin, all_year_of, reference_of


def gpds_of(margins: Sequence[Margin]) -> dict[str, GPDMargin]:
    """Every tail, by the prefix of its parameters' names, such as "wave: " and "wave: lower "."""
    return {
        f"{margin.name}: {part}{end}": tail
        for margin in margins
        for part, own in (("", reference_of(margin)), ("all-year ", all_year_of(margin)))
        for end, tail in zip(("", "lower "), tails_of(own), strict=False)
    }


def tail_parameters(margins: Sequence[Margin]) -> dict[str, float]:
    """The shape and the scale of each of `gpds_of`, with names such as "wave: shape"."""
    return {
        prefix + name: getattr(tail, name)
        for prefix, tail in gpds_of(margins).items()
        for name in ("shape", "scale")
    }


def only_drawn(margin: Margin) -> list[bool]:
    """For each of its `gpds_of`, whether a replicate's is only ever drawn, and never refitted."""
    return [bool(all_year_of(margin) or tail._prior) for tail in gpds_of([margin]).values()]


def with_gpds(margin: Margin, gpds: Iterator[GeneralisedPareto]) -> Margin:
    """The margin with the next of these in place of each of its own, in the order of `gpds_of`."""
    if isinstance(margin, VaryingMargin):
        reference, all_year = with_gpds(margin.reference, gpds), margin.all_year
        return dataclasses.replace(
            margin, reference=reference, all_year=all_year and with_gpds(all_year, gpds)
        )
    if not isinstance(margin, GPDMargin):
        return margin
    shape, scale = next(gpds)
    lower = margin.lower and with_gpds(margin.lower, gpds)
    return dataclasses.replace(margin, shape=shape, scale=scale, lower=lower)  # type: ignore[arg-type]


def predictive(margin: Margin) -> Margin:
    """With each tail's chances averaged over its posterior."""
    if isinstance(margin, VaryingMargin):
        return dataclasses.replace(
            margin,
            reference=predictive(margin.reference),
            all_year=margin.all_year and predictive(margin.all_year),
        )
    if not isinstance(margin, GPDMargin):
        return margin
    lower: Any = margin.lower and predictive(margin.lower)
    return dataclasses.replace(margin, _mixture=posterior_of(margin).predictive(), lower=lower)


def is_predictive(margins: Sequence[Margin]) -> bool:
    return any(tail._mixture is not None for tail in gpds_of(margins).values())


def condensed(margin: Margin) -> Margin:
    """The margin with arrays of a size that depends only on its number of rows."""
    thresholds = [tail.threshold for tail in gpds_of([margin]).values()]
    return jax.tree.map(
        lambda part: part.condensed(thresholds) if isinstance(part, EmpiricalMargin) else part,
        margin,
        is_leaf=lambda part: isinstance(part, EmpiricalMargin),
    )
