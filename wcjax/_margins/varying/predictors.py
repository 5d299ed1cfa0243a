"""A varying margin's location and log spread, row by row, for the check of their form."""

from collections.abc import Iterator

import numpy as np

from ..._arrays import Floats
from ..._inference.covariates.forms import Predictor
from ..._records.censoring import Flags
from ..._records.conditions import Conditions
from ..base import Margin
from .margin import VaryingMargin
from .normal_fit import row_scores
from .shift import warped


def predictors_of(
    margin: Margin, values: Floats, flags: Flags | None, conditions: Conditions
) -> Iterator[Predictor]:
    if not isinstance(margin, VaryingMargin):
        return
    shift, (values, flags) = margin._shift, margin._cells.spread_out(values, flags)
    location, widening = shift.moves(conditions.matrix)[:2, conditions.kind]
    spread = shift.spread * np.exp(widening)
    scores = row_scores((warped(values, shift.power) - shift.origin - location) / spread, flags)
    for part, unit in enumerate((spread, 1.0)):
        names = conditions.terms.names[: shift.sizes[part]]
        yield Predictor(
            margin.name,
            {name: conditions.matrix[conditions.kind, i] for i, name in enumerate(names)},
            dict(zip(names, shift.slopes[part], strict=False)),
            scores.slopes[part] / unit,
            scores.information[part] / unit**2,
        )
