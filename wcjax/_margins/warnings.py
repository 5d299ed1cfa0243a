"""What to tell the user of a margin that has just been fitted."""

import math

import numpy as np

from .._arrays import Floats
from .._records.censoring import Flags
from .._records.conditions import Terms
from .base import Margin
from .empirical import empirical_margin, tie_warnings
from .pareto.margin import tails_of
from .scales import to_uniform
from .scipy_margin import ScipyMargin
from .settings import Settings
from .varying.margin import VaryingMargin, reference_of


def margin_notes(margin: Margin, settings: Settings, terms: Terms | None) -> tuple[str, ...]:
    if isinstance(margin, ScipyMargin):
        return (f"The distribution given for {margin.name} does not vary.",) if terms else ()
    if settings.tail == "both" and len(tails_of(reference_of(margin))) == 1:
        return (f"So many {margin.name} values are at their lowest that there is no lower tail.",)
    return ()


def margin_warnings(margin: Margin, values: Floats, flags: Flags | None) -> list[str]:
    if isinstance(margin, VaryingMargin):
        return [
            *margin.warnings,
            *_lost_atom(margin, values if flags is None else values[flags == 0]),
        ]
    if not isinstance(margin, ScipyMargin):
        return margin.warnings
    found = tie_warnings(values, margin.name) if flags is None else []
    exact = values if flags is None else values[flags == 0]
    ranks = to_uniform(empirical_margin(values, flags, margin.tail, margin.name), exact)
    distance = np.abs(to_uniform(margin, exact) - ranks).max()
    # Chance alone exceeds 2/√n about once in 1,500 independent samples.
    if distance > max(0.05, 2 / math.sqrt(len(values))):
        found.append(
            f"The distribution given for {margin.name} is up to {distance:.2f} away from that of "
            "the data, which distorts the copula. Check its parameters, or use a fitted margin."
        )
    return found


def _lost_atom(margin: VaryingMargin, values: Floats) -> list[str]:
    """Only the two ends can keep a pile of values while the rest of the distribution moves."""
    distinct, counts = np.unique(values, return_counts=True)
    value, share = distinct[counts.argmax()], counts.max() / len(values)
    mass = np.subtract(*(margin._split(value, inclusive=own)[0] for own in (True, False)))
    if share - mass <= max(0.05, share / 3):
        return []
    return [
        f"{share:.0%} of the {margin.name} values are {value:g}, but a margin that varies gives "
        f"that value only {mass:.0%}. Its probabilities near there are not to be trusted."
    ]
