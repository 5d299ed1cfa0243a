"""Return curves."""

from collections.abc import Callable

import numpy as np

from .._arrays import Floats
from .._copulas.masses import UPPER
from .._errors import InputError
from .._margins.scales import from_logits
from .probabilities import Distribution
from .rectangles import Span, quadrant_mass

_TOLERANCE = 1e-7  # Of the probability, relative.
_ROUNDS, _PROBES = 3, 11


def return_curve(
    distribution: Distribution,
    probability: float,
    points: int,
    rows_an_episode: Callable[[list[Span], float], float] | None = None,
) -> Floats:
    """Corners, in users' units, beyond which both variables lie with this probability a row or,
    given `rows_an_episode`, begin an episode with it."""
    along, wanted = np.linspace(-1, 1, points), np.full(points, probability)
    for _ in range(_ROUNDS if rows_an_episode else 0):
        # Episodes are few, so their length is smoothed along the curve.
        some = np.linspace(-1, 1, _PROBES)
        levels = np.interp(some, along, wanted)
        sizes = [
            rows_an_episode([Span(x), Span(y)], level)  # type: ignore[misc]
            for (x, y), level in zip(_corners(distribution, levels), levels, strict=True)
        ]
        wanted = probability * np.exp(np.polyval(np.polyfit(some, np.log(sizes), 2), along)).clip(1)
        if wanted.max() >= 0.5:
            raise InputError("That period is about as short as an episode. Use a longer one.")
    logits = _corners(distribution, wanted)
    return np.column_stack(list(map(from_logits, distribution.margins, logits.T)))


def _corners(distribution: Distribution, probabilities: Floats) -> Floats:
    """Their logits, on rays at equal steps from one axis to the other."""
    from scipy.optimize.elementwise import find_root

    # On exponential margins log P is almost straight along a ray, so few steps are needed.
    angle, targets = np.linspace(0, 1, len(probabilities))[1:-1], np.log(probabilities)

    def corners(distance: Floats, angle: Floats) -> Floats:
        return distance[:, None] * np.column_stack([angle, 1 - angle])

    def gap(distance: Floats, angle: Floats, target: Floats) -> Floats:
        mass = quadrant_mass(distribution.copula, _logit(corners(distance, angle)), UPPER)
        return np.log(np.maximum(mass, 1e-300)) - target

    # The Fréchet bounds bracket each root, and rounding must not close them on it.
    inner, tolerances = targets[1:-1], {"fatol": _TOLERANCE, "xrtol": 1e-12}
    bracket = -np.expm1(inner) / 2, -1.001 * inner / np.maximum(angle, 1 - angle)
    found = find_root(gap, bracket, args=(angle, inner), tolerances=tolerances)
    if not found.success.all():
        raise InputError("The return curve is too extreme to compute. Use a shorter period.")
    # The ends lie almost on the axes, as a margin may have no lowest value.
    edge = 1e-12
    return _logit(np.vstack([[edge, -targets[0]], corners(found.x, angle), [-targets[-1], edge]]))


def _logit(exponential: Floats) -> Floats:
    return exponential + np.log(-np.expm1(-exponential))
