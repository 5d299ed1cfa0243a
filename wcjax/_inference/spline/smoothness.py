"""A spline's penalty, and how many parameters it leaves the spline in effect."""

import functools
import math

import numpy as np
from jaxtyping import Bool, Float

from ..._copulas.families.spline import spacing
from ..._numerics.linear import inverse
from ..._numerics.splines import roughness
from ..likelihood.parameter_vector import Layout
from ..optimise.loss import Penalty

Matrix = Float[np.ndarray, "links links"]

_RIDGE = 1e-8  # Keeps a surface finite where the data would send it to −∞.


def penalty_on(layout: Layout, strength: float) -> Penalty:
    """`strength` / 2 times about ∬ (third derivatives of S)², over the normal scores."""
    count, span = sum(layout.sizes), layout.span(layout.is_blend)
    size, matrix = math.isqrt(span.stop - span.start), np.zeros((count, count))
    matrix[span, span] = strength * _roughness(size) + _RIDGE * np.eye(size**2)
    return Penalty(matrix, np.zeros(count))


@functools.cache
def _roughness(size: int) -> Matrix:
    return roughness(size) / spacing(size) ** 4


def effective_parameters(
    curvature: Matrix, penalty: Matrix, is_free: Bool[np.ndarray, " links"], span: slice
) -> float:
    """The trace of the smoother, less that of the surfaces a(u) + b(v), which set only margins."""

    def trace(whole: Matrix, penalty: Matrix, is_free: np.ndarray) -> float:
        return float(np.sum(np.asarray(inverse(whole, is_free)) * (whole - penalty)))

    def additive(matrix: Matrix) -> Matrix:
        size = math.isqrt(span.stop - span.start)
        matrix = (matrix * np.outer(is_free, is_free))[span, span]
        for _ in range(2):
            rows = matrix.reshape(size, size, -1)
            matrix = np.vstack([rows.sum(axis=1), rows.sum(axis=0)[1:]]).T
        return matrix

    margins = additive(curvature)
    of_margins = trace(margins, additive(penalty), np.diag(margins) > 0)
    return max(trace(curvature, penalty, is_free) - of_margins, 0.0)
