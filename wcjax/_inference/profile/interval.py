"""Profile-likelihood intervals."""

import dataclasses
import math
from typing import Any, Literal

from ..._copulas.families.huser_wadsworth import HuserWadsworth
from ..._errors import InputError, warn
from ..._printing import Summarised, Summary
from ..covariates.result import CovariateFit
from ..likelihood.constant import grid_tolerance
from ..result import FitResult, normal_multiplier
from .paths import Path, Point, path_of

DependenceClass = Literal["dependent", "independent", "undecided"]

_MAX_STEPS = 40
_CLOSE = 2e-3  # In standard errors.


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ProfileInterval(Summarised):
    """The values of one parameter that a likelihood-ratio test would not reject.

    `at_bound` says, for each end, whether it is a bound of the fit that the data do not rule out.
    `dependence_class` is set for the δ of a Huser–Wadsworth copula. `values` and `log_likelihoods`
    are the points of the profile that were computed.
    """

    name: str
    level: float
    estimate: float
    lower: float
    upper: float
    at_bound: tuple[bool, bool]
    dependence_class: DependenceClass | None
    values: tuple[float, ...]
    log_likelihoods: tuple[float, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def _summary(self) -> Summary:
        heading = (
            f"{self.name} = {self.estimate:.4g}, with {100 * self.level:g}% profile-likelihood "
            f"interval {self.lower:.4g} to {self.upper:.4g}"
        )
        return [heading], [], [*self.notes, *self.warnings]


def profile_interval(
    result: FitResult | CovariateFit,
    uv: Any,
    name: str,
    *,
    level: float = 0.95,
    covariates: Any = None,
) -> ProfileInterval:
    """The profile-likelihood interval of one parameter or coefficient, within the fit's bounds.

    `uv` must be the data of the fit. `covariates` is needed only for a `CovariateFit` that was
    loaded from a file. Each end is checked from several starts, in case it lies on another peak.
    """
    target = normal_multiplier(level)
    path = path_of(result, uv, name, covariates)
    slack = 2 * grid_tolerance(result.n)  # Two heights may come from different grids.
    if not abs(path.height - result.log_likelihood) <= slack:
        raise InputError(
            f"These are not the data of this fit: their log-likelihood is {path.height:.2f}, not "
            f"{result.log_likelihood:.2f}. Pass the same uniform data that were fitted."
        )
    points = [Point(path.estimate, path.height, path.optimum, True)]
    (lower, low_bound, low_found), (upper, high_bound, high_found) = (
        _end(path, side, target, points) for side in (-1, 1)
    )
    lower, upper = path.shown(lower), path.shown(upper)
    best = max(points, key=lambda point: point.height)
    is_beaten = best.height > path.height + slack

    notes = [
        f"The {end} end is the bound of the fit: the data do not rule out values beyond it."
        for end, at_bound in (("lower", low_bound), ("upper", high_bound))
        if at_bound
    ]
    alerts = []
    if is_beaten:
        alerts.append(
            f"The profile found a log-likelihood of {best.height:.2f} near {name} = "
            f"{path.shown(best.position):.4g}, above the fit's {path.height:.2f}. The fit missed "
            "the highest peak, so this interval is not valid. Fit again with more starts."
        )
    if not (low_found and high_found):
        alerts.append("The search for an end of the interval did not settle, so it is only rough.")
    dependence_class = None
    if not alerts and (subject := _delta_of(result, name)):
        dependence_class, meaning = _class_of(lower, upper, (low_bound, high_bound), subject)
        notes.append(meaning)
    for message in alerts:
        warn(f"{result.model}: {message}")
    heights = {point.position: point.height for point in sorted(points, key=lambda p: p[:2])}
    return ProfileInterval(
        name=name,
        level=level,
        estimate=path.shown(path.estimate),
        lower=lower,
        upper=upper,
        at_bound=(low_bound, high_bound),
        dependence_class=dependence_class,
        values=tuple(map(path.shown, heights)),
        log_likelihoods=tuple(heights.values()),
        notes=tuple(notes),
        warnings=tuple(alerts),
    )


def _end(path: Path, side: int, target: float, points: list[Point]) -> tuple[float, bool, bool]:
    """One end, whether it is a bound, and whether it was found. Adds to `points` what it tries.

    The square root of the deviance is nearly linear in the position, so secants reach the target
    in a few steps: outwards at first, and then within a bracket.
    """

    def root(point: Point) -> float:
        return math.sqrt(2 * max(path.height - point.height, 0.0))

    limit, step = path.limits[side > 0], path.step * target
    inside, outside, last_was_inside = points[0], None, True
    for _ in range(_MAX_STEPS):
        if inside.position == limit:
            return limit, True, True
        if outside is None:
            position = inside.position + side * step
            position = min(position, limit) if side > 0 else max(position, limit)
        else:
            share = (target - root(inside)) / (root(outside) - root(inside))
            # A flat or a steep profile would hold the secant at one end of the bracket.
            share = min(max(share, 0.3 if last_was_inside and share < 0.1 else 0.02), 0.98)
            position = inside.position + share * (outside.position - inside.position)
        point = path.climb(position, inside.optimum, False)
        is_jump = outside is not None and abs(outside.position - inside.position) < 1e-3 * path.step
        if is_jump or abs(root(point) - target) < _CLOSE:
            rival = path.climb(position, point.optimum, True)
            if not rival.height > point.height + 0.01 or root(rival) > target:
                points.append(point)
                return position, position == limit, point.converged
            point, outside, step = rival, None, path.step / 2
        points.append(point)
        last_was_inside = root(point) < target
        if not last_was_inside:
            outside = point
            continue
        rise = (root(point) - root(inside)) / max(abs(position - inside.position), 1e-12)
        step = min((target - root(point)) / rise, 2 * step) if rise > 0 else 2 * step
        inside = point
    return inside.position, False, False


def _delta_of(result: FitResult | CovariateFit, name: str) -> str | None:
    """What the parameter decides the class of, if it is the δ of a Huser–Wadsworth copula."""
    *roles, field = name.split(".")
    copula = (result.constant if isinstance(result, CovariateFit) else result).copula
    for role in roles:
        copula = getattr(copula, role, copula)
    if field != "delta" or not isinstance(copula, HuserWadsworth):
        return None
    return f"the {roles[-1]} copula" if roles else "the copula"


def _class_of(
    lower: float, upper: float, at_bound: tuple[bool, bool], subject: str
) -> tuple[DependenceClass, str]:
    if (lower > 0.5 and at_bound[0]) or (upper <= 0.5 and at_bound[1]):
        return "undecided", "A bound, not the data, keeps it from 1/2, so it decides no class."
    if lower > 0.5:
        return "dependent", f"All of it is above 1/2, so {subject} is asymptotically dependent."
    if upper <= 0.5:
        return (
            "independent",
            f"None of it is above 1/2, so {subject} is asymptotically independent.",
        )
    return "undecided", (
        f"It contains 1/2, so the data do not decide whether {subject} is asymptotically "
        "dependent (above 1/2) or independent."
    )
