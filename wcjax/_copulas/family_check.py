"""A check on a user's family or weight, across the bounds of its parameters."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.polynomial.legendre import leggauss

from .._errors import InputError, warn
from .._numerics.elementary import Real, inside_unit, sigmoid
from .._numerics.quadrature import grid_rule
from .._numerics.taylor import expand
from .._runtime.programs import compiled
from .base import Copula
from .blend.components import log_value
from .blend.copula import WeightedCopula
from .blend.weights import Weight
from .evaluation.star_margins import GRID
from .names import as_copula
from .parameters import declared_parameters, typical, with_values

_TOLERANCE = 1e-3
_UNRESOLVED = "could not be integrated accurately"
_MOST_CORNERS = 16
_LINES = np.array([-5.0, -2.0, -0.75, 0.0, 0.75, 2.0, 5.0])
# The logits at which a fit meets data, and those that only its grid reaches.
_INNER, _OUTER = (0.0, 1.0, 4.0, 9.0, 14.0), (20.0, 28.0, 36.0)
_SIDE = np.unique(np.outer([-1, 1], _INNER + _OUTER))
_PROBES = np.reshape(np.meshgrid(_SIDE, _SIDE), (2, -1))


def check(component: Any) -> None:
    """Raise an `InputError` that says what is wrong with a family or a weight, if anything is.

    `component` is a class or an instance. It is tried at its own parameters and across their
    default bounds. A density must integrate to 1 along every line of constant u or v, a weight
    must stay in [0, 1], and both need finite first and second derivatives.
    """
    if isinstance(component, type) and issubclass(component, Weight):
        component = typical(component)
    if not isinstance(component, Weight):
        component = as_copula(component)
    if isinstance(component, WeightedCopula):
        for part in (component.tail, component.body, component.weight):
            check(part)
        return
    first_of_kind: dict[str, str] = {}
    for trial in _trials(component):
        try:
            for kind, detail in _faults(trial):
                first_of_kind.setdefault(kind, f"{trial!r} {kind}: {detail}")
        except jax.errors.JAXTypeError as error:
            raise InputError(
                f"{type(component).__name__} cannot be compiled. Write its formula with jax.numpy, "
                "not numpy or math, and with jnp.where in place of `if`."
            ) from error
    if doubt := first_of_kind.pop(_UNRESOLVED, None):
        warn(doubt)
    if first_of_kind:
        raise InputError("\n".join(first_of_kind.values()))


def _trials(component: Any) -> Iterator[Any]:
    """The component, then each parameter across its bounds, then corners of the bounds."""
    own = list(component.parameters.values())
    ladders = [
        [low, *p.from_link(np.linspace(p.to_link(low), p.to_link(high), 6)[1:-1], np), high]
        for p in declared_parameters(component).values()
        for low, high in [p.bounds]
    ]
    sets = [own, *([*own[:i], v, *own[i + 1 :]] for i, row in enumerate(ladders) for v in row)]
    ends = [(ladder[0], ladder[-1]) for ladder in ladders]
    if 2 ** len(ends) <= _MOST_CORNERS:
        sets += map(list, itertools.product(*ends))
    else:
        sets += (
            np.random.default_rng(0).permuted(np.tile(ends, _MOST_CORNERS // 2), axis=1).T.tolist()
        )
    for values in dict.fromkeys(map(tuple, sets)):
        yield with_values(component, list(map(np.float64, values)))


def _faults(component: Copula | Weight) -> Iterator[tuple[str, str]]:
    if isinstance(component, Weight):
        if faults := list(_range_faults(component)):
            yield from faults
            return
        yield from _roughness(component)
    else:
        yield from _integral_faults(component)
    jet, size = np.asarray(_jet(component, _PROBES)), len(component.parameters)
    is_inner = np.abs(_PROBES).max(axis=0) <= max(_INNER)
    advice = "Rearrange the formula, or narrow the bounds."
    if (faulty := ~np.isfinite(jet[0])).any():
        yield "is not finite", f"its logarithm is {jet[0, faulty][0]} at {_where(faulty)}. {advice}"
    elif (faulty := ~np.isfinite(np.where(is_inner, jet.sum(0), jet[: 1 + size].sum(0)))).any():
        yield (
            "has a derivative that is not finite",
            f"at {_where(faulty)}. Both branches of a jnp.where must be finite. {advice}",
        )


def _range_faults(weight: Weight) -> Iterator[tuple[str, str]]:
    side = np.union1d(_SIDE, 2 * np.arctanh(np.linspace(-0.99, 0.99, 199)))
    points = np.reshape(np.meshgrid(side, side), (2, -1))
    values = np.asarray(_values(weight, points))
    excess = np.nan_to_num(np.abs(values - 0.5), nan=np.inf)
    if excess.max() > 0.5 + 1e-12:
        worst = excess == excess.max()
        yield "leaves [0, 1]", f"it is {values[worst][0]:.6g} at {_where(worst, points)}."


def _roughness(weight: Weight) -> Iterator[tuple[str, str]]:
    """A blend integrates its weight on a fixed grid, which a jump falls through."""
    means = []
    for z, weights in (grid_rule(GRID), grid_rule(GRID._replace(size=3 * GRID.size))):
        lines = np.reshape(np.meshgrid(z, _LINES), (2, -1))
        values = _values(weight, np.hstack([lines, lines[::-1]]))
        means.append(np.reshape(values, (-1, len(z))) @ weights)
    if (error := np.abs(means[0] - means[1]).max()) > _TOLERANCE / 10:
        yield _UNRESOLVED, f"a margin may be out by {error:.1g}. It has a jump or is very steep."


def _integral_faults(copula: Copula) -> Iterator[tuple[str, str]]:
    nodes, rules = _line_rules()
    fixed = np.broadcast_to(_LINES[:, None], nodes.shape)
    for held, free, points in (("u", "v", [fixed, nodes]), ("v", "u", [nodes, fixed])):
        density = np.asarray(_values(copula, np.reshape(points, (2, -1)))).reshape(nodes.shape)
        with np.errstate(invalid="ignore"):
            coarse, fine = (rules * density).sum(axis=-1)
            miss, doubt = np.nan_to_num(np.abs(fine - 1), nan=np.inf), np.abs(fine - coarse)
        worst = miss.argmax()
        if miss[worst] > _TOLERANCE:
            found = (
                f"over {free} at {held} = {_probability(_LINES[worst])} it gives {fine[worst]:.5g}"
            )
            if miss[worst] < 3 * doubt[worst] < np.inf:
                yield _UNRESOLVED, f"{found}. It has a jump or a very narrow ridge."
            else:
                yield "does not integrate to 1", f"{found}. A copula's margins must be uniform."


@functools.cache
def _line_rules() -> tuple[Float[np.ndarray, "lines nodes"], Float[np.ndarray, "2 lines nodes"]]:
    """Logits along each line, graded towards both diagonals, and two rules on them over u."""
    graded = np.outer([-1, 1], np.geomspace(1e-7, 0.1, 12)).ravel()
    common = 3 * np.sinh(np.linspace(-3, 3, 121))
    edges = np.sort([np.concatenate([common, line + graded, graded - line]) for line in _LINES])
    (few, few_weights), (many, many_weights) = leggauss(3), leggauss(6)
    half = np.diff(edges)[..., None] / 2
    nodes = edges[:, :-1, None] + half * (np.append(few, many) + 1)
    weights = np.array([np.append(few_weights, 0 * many), np.append(0 * few, many_weights)])
    rules = weights[:, None, None] * half / (2 + 2 * np.cosh(nodes))
    return nodes.reshape(len(_LINES), -1), rules.reshape(2, len(_LINES), -1)


@compiled
def _values(component: Copula | Weight, logits: Float[Any, "2 points"]) -> Real:
    if isinstance(component, Weight):
        return jnp.broadcast_to(component(*inside_unit(sigmoid(logits))), logits.shape[1:])
    return jnp.exp(component._log_density(*logits))


@compiled
def _jet(component: Any, logits: Float[Any, "2 points"]) -> Real:
    """The log of the density or the weight, to second order in the parameters and the logits."""
    values = list(component.parameters.values())

    def formula(step: Real) -> Real:
        moved = with_values(component, [value + step[i] for i, value in enumerate(values)])
        return log_value(moved, logits[0] + step[-2], logits[1] + step[-1])

    return expand(formula, len(values) + 2)


def _where(marked: np.ndarray, logits: np.ndarray = _PROBES) -> str:
    """The marked point that is nearest to the centre."""
    x, y = logits[:, np.where(marked, np.abs(logits).sum(axis=0), np.inf).argmin()]
    return f"(u, v) = ({_probability(x)}, {_probability(y)})"


def _probability(z: float) -> str:
    return f"1 - {_probability(-z)}" if z > 6 else f"{1 / (1 + np.exp(-z)):.3g}"
