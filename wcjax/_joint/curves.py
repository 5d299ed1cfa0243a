"""Return curves."""

import math

import numpy as np

from .._arrays import Floats
from .._copulas.masses import UPPER
from .._errors import InputError
from .._margins.scales import from_logits
from .probabilities import Distribution
from .rectangles import quadrant_mass

_TOLERANCE = 1e-7  # Of the probability, relative.


def return_curve(distribution: Distribution, probability: float, points: int) -> Floats:
    """Corners, in users' units, beyond which both variables lie with this probability."""
    from scipy.optimize.elementwise import find_root

    # On exponential margins log P is almost straight along a ray, so few steps are needed.
    angle, target = np.linspace(0, 1, points)[1:-1], math.log(probability)

    def corners(distance: Floats, angle: Floats) -> Floats:
        return distance[:, None] * np.column_stack([angle, 1 - angle])

    def gap(distance: Floats, angle: Floats) -> Floats:
        mass = quadrant_mass(distribution.copula, _logit(corners(distance, angle)), UPPER)
        return np.log(np.maximum(mass, 1e-300)) - target

    # The Fréchet bounds bracket each root, and rounding must not close them on it.
    bracket = (1 - probability) / 2, -1.001 * target / np.maximum(angle, 1 - angle)
    found = find_root(gap, bracket, args=(angle,), tolerances={"fatol": _TOLERANCE, "xrtol": 1e-12})
    if not found.success.all():
        raise InputError("The return curve is too extreme to compute. Use a shorter period.")
    # The ends lie almost on the axes, as a margin may have no lowest value.
    edge = 1e-12
    logits = _logit(np.vstack([[edge, -target], corners(found.x, angle), [-target, edge]]))
    return np.column_stack(list(map(from_logits, distribution.margins, logits.T)))


def _logit(exponential: Floats) -> Floats:
    return exponential + np.log(-np.expm1(-exponential))
