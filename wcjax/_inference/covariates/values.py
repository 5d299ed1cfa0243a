"""Faults in a covariate's own values: missing-value codes, wild values and rare levels."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats
from ..._recording import code_warnings
from .terms import Columns, Covariate

_RARE = 50  # Rows.
_MOST_WILD, _GAP = 0.05, 2.0  # A share of the rows; and in ranges of the other values.
_MOST_NAMED = 5


def checked_values(
    covariates: Sequence[Covariate], columns: Columns
) -> tuple[list[str], list[str]]:
    """The warnings, and the names of the numeric covariates that earned none."""
    warnings, sound = [], []
    for covariate in covariates:
        name, own = covariate.name, columns[covariate.name]
        if covariate.levels:
            warnings += _rare_levels(covariate, own.sum(axis=0), len(own))
        elif found := code_warnings(own, name) or _rare_values(name, own) or _wild(name, own):
            warnings += found
        else:
            sound.append(name)
    return warnings, sound


def _rare_levels(covariate: Covariate, later_counts: Floats, n: int) -> list[str]:
    counts = np.append(n - later_counts.sum(), later_counts)
    rare = [i for i in counts.argsort(kind="stable") if counts[i] < _RARE]
    if not rare:
        return []
    listed = ", ".join(f"{covariate.levels[i]!r} has {counts[i]:.0f}" for i in rare[:_MOST_NAMED])
    if len(rare) > _MOST_NAMED:
        listed += f", and {len(rare) - _MOST_NAMED} more have under {_RARE}"
    return [
        f"The factor {covariate.name!r} has too few rows to measure the effect of every level: "
        f"{listed}. Do not rely on answers at such a level; merge it with a similar one."
    ]


def _rare_values(name: str, values: Floats) -> list[str]:
    """A flag that is seldom set is a rare level too."""
    usual = np.median(values)
    if (count := np.count_nonzero(values != usual)) >= min(_RARE, len(values) / 2):
        return []
    return [
        f"The covariate {name!r} is {usual:g} in all but {count} of {len(values):,} rows, too few "
        "to measure its effect. Do not rely on answers at other values, or leave it out."
    ]


def _wild(name: str, values: Floats) -> list[str]:
    """A few values so far from the rest that they alone would decide the slope."""
    values = np.ravel(values)
    order = np.abs(values - np.median(values)).argsort(kind="stable")
    outward = values[order]
    lows, highs = np.minimum.accumulate(outward), np.maximum.accumulate(outward)
    ranges = highs - lows
    is_leap = (np.diff(ranges) > _GAP * ranges[:-1]) & (ranges[:-1] > 0)
    is_leap[: -max(int(_MOST_WILD * len(values)), 1)] = False
    if not is_leap.any():
        return []
    last = int(is_leap.argmax())
    count = len(values) - last - 1
    far = (
        f"{outward[-1]:g} in one row"
        if count == 1
        else f"as far out as {outward[-1]:g} in {count:,} rows"
    )
    return [
        f"The covariate {name!r} is {far}, and otherwise from {lows[last]:g} to {highs[last]:g}. "
        "Such values decide its effect, and the rarest probabilities. Correct or drop them; if "
        "they are real, use the covariate's logarithm or its ranks."
    ]
