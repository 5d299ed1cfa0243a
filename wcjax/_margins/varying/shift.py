"""How a variable moves with its conditions: the map to its value under average ones.

A power of the variable has a location and a log spread that are linear in the conditions (Eastoe
and Tawn 2009). The excesses of each tail may then be stretched further.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from ..._arrays import Floats
from ..._numerics.spans import log_or_minus_infinity
from ..._numerics.stacked import aligned
from ..._records.conditions import Conditions, Matrix
from ..._runtime.pytrees import namespace, pytree, static

# The location, the log spread, and the log stretch of the upper and of the lower tail. Their last
# axis is the conditions', as is that of the values that they move.
Moves = Float[np.ndarray, "4 *replicates conditions"]


@pytree
class Shift:
    origin: float  # The location under average conditions.
    spread: float  # And the spread.
    knots: Float[np.ndarray, "2"]  # Where the upper and the lower stretch start. Infinite for none.
    centre: Floats  # The average conditions.
    slopes: Float[np.ndarray, "4 columns"]
    power: float = static()  # 0 means the logarithm.
    sizes: tuple[int, int] = static()  # How many columns the location and the spread use.

    def moves(self, matrix: Matrix) -> Moves:
        found = self.slopes @ (matrix.T - self.centre[..., None])
        return namespace(found).moveaxis(found, -2, 0)

    def to_average(self, x: Floats, moves: Moves) -> Floats:
        moves = self._aligned(moves, x)
        return self._stretched(self._unshifted(x, moves), -moves[2:])

    def rows_to_average(self, x: Floats, conditions: Conditions) -> Floats:
        """What each row's value would have been under average conditions."""
        return self.to_average(x, self.moves(conditions.matrix).take(conditions.kind, axis=1))

    def from_average(self, value: Floats, moves: Moves) -> Floats:
        moves, origin = self._aligned(moves, value), aligned(self.origin, value)
        gap = warped(self._stretched(value, moves[2:]), self.power) - origin
        return _unwarped(origin + moves[0] + gap * namespace(moves).exp(moves[1]), self.power)

    def log_slope(self, x: Floats, moves: Moves) -> Floats:
        """The log of the derivative of `to_average`."""
        xp, value = namespace(self, x), self._unshifted(x, moves)
        found = -moves[1] - moves[2] * (value > self.knots[0]) - moves[3] * (value < self.knots[1])
        return found if self.power == 1 else found + (self.power - 1) * xp.log(xp.abs(x / value))

    def _aligned(self, moves: Moves, x: Floats) -> Moves:
        """For a stack, with axes for all of x's between the replicates' and the conditions'."""
        if not np.ndim(self.origin):
            return moves
        return moves.reshape(*moves.shape[:2], *[1] * (x.ndim - 2), -1)

    def _unshifted(self, x: Floats, moves: Moves) -> Floats:
        origin = aligned(self.origin, x)
        gap = (warped(x, self.power) - origin - moves[0]) * namespace(moves).exp(-moves[1])
        return _unwarped(origin + gap, self.power)

    def _stretched(self, x: Floats, logs: Floats) -> Floats:
        xp = namespace(self, x)
        for end, side in enumerate((1.0, -1.0)):
            knot = aligned(self.knots[..., end], x)
            if xp is np and np.isinf(knot).all():
                continue
            start = xp.where(xp.isinf(knot), 0.0, knot)
            x = xp.where(side * x > side * knot, start + (x - start) * xp.exp(logs[end]), x)
        return x


def warped(x: Any, power: float) -> Floats:
    if not power:
        return log_or_minus_infinity(x)
    if power == 1:
        return x
    xp = namespace(x)
    size = xp.abs(xp.where(x == 0, 1.0, x))
    # Squares and square roots are several times quicker than other powers.
    for step in {0.25: (0.5, 0.5), 4: (2, 2)}.get(power, (power,)):
        size = size**step
    return xp.sign(x) * size


def _unwarped(y: Floats, power: float) -> Floats:
    with np.errstate(over="ignore"):
        return warped(y, 1 / power) if power else namespace(y).exp(y)
