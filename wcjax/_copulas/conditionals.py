"""One variable of a copula given the other, in logits, for chains of many such steps."""

import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._runtime.programs import compiled
from .._runtime.pytrees import namespace
from .._runtime.rowwise import map_rows
from .base import Copula
from .conditional_table import REACH, ConditionalTable, tabulated
from .evaluation.star_scale import log_density_at
from .families.closed_form import AbstractClosedForm
from .mixture import Mixture, components_of

BLOCKS = (1024, 16384)
FARTHEST = 600.0  # A finite logit is kept within this, where every family's formulas hold.

Logits = Float[Array | np.ndarray, " n"]


class Conditional(NamedTuple):
    """A rotation is kept apart as two signs, so that it needs no programs of its own."""

    formulas: Any  # A copula with closed forms, or a table.
    signs: Float[np.ndarray, "2"]

    def level(self, given: Logits, value: Logits) -> Logits:
        """The logit of P(Y ≤ value | X = given). An infinite value gives itself."""
        return self._map(given, value, False)

    def quantile(self, given: Logits, level: Logits) -> Logits:
        """The inverse of `level`."""
        return self._map(given, level, True)

    def error_within(self, reach: Any) -> Any:
        """The error of a level's probability, if the given logit is within `reach` of 0."""
        if not isinstance(self.formulas, ConditionalTable):
            return 0.0
        return self.formulas.error_within(reach) + namespace(reach).exp(reach - REACH)

    def _map(self, given: Logits, free: Logits, inverse: bool) -> Logits:
        rows = namespace(given, free).stack([given, free], axis=-1)
        return map_rows(_at_rows, self, rows, BLOCKS, inverse)


def conditional_of(copula: Copula, given: int) -> Conditional:
    """`given` is 0 for V given U, and 1 for U given V."""
    inner, *signs = copula._unrotated()
    if given:
        inner, signs = inner._transposed(), signs[::-1]  # type: ignore[attr-defined]
    formulas = inner if isinstance(inner, AbstractClosedForm) else tabulated(inner)
    return Conditional(formulas, np.array(signs, float))


def log_density_of(copula: Copula, x: Logits, y: Logits) -> Logits:
    """log c, by the programs of the copula's components before their rotation."""
    if isinstance(copula, Mixture):
        logs = [math.log(share) + log_density_of(own, x, y) for share, own in components_of(copula)]
        return functools.reduce(namespace(logs).logaddexp, logs)
    inner, x_sign, y_sign = copula._unrotated()
    return log_density_at(inner, namespace(x, y).stack([x_sign * x, y_sign * y], axis=-1))


@compiled
def _at_rows(
    own: Conditional, rows: Float[Array, "rows 2"], inverse: bool
) -> Float[Array, " rows"]:
    formula = own.formulas._conditional_inverse if inverse else own.formulas._conditional
    given, free = (rows.clip(-FARTHEST, FARTHEST) * own.signs[None]).T
    found = own.signs[1] * formula(given, free).clip(-FARTHEST, FARTHEST)
    return jnp.where(jnp.isinf(rows[:, 1]), rows[:, 1], found)
