"""The mass of a box under a vine, however rare, with its error.

Each variable in turn is drawn within its span, given the earlier ones, and the row is weighted by
the chance of that. The rarest variable comes first. The cross-entropy method shifts each draw
towards where the later spans are likely. Any shifts give an unbiased estimate, and independent
scramblings of Sobol points give its standard error.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from .._arrays import Floats
from .._copulas.conditionals import BLOCKS, Logits
from .._errors import InputError
from .._numerics.shifted_normal import Shifted, shifted_draws
from .._numerics.spans import Span, log_odds
from .._runtime.programs import is_traced
from .._runtime.pytrees import constant, namespace
from .._runtime.rowwise import map_rows
from .levels import Levels
from .links import Link, Links, Values

TOLERANCE = 0.002  # The relative error that a box usually aims for.
_PILOT_ROWS, _SETS, _SET_ROWS = BLOCKS[0], 16, BLOCKS[1] // 16
_MOST_PILOTS = 12
_MOST_WORK = 400  # Batches times variables, after which the error is reported as it stands.
_MOST_BATCHES = 32
_POWERS = 0.7 ** np.arange(24)
_LONGEST_STEP, _RIDGE = 2.5, 0.02


class Probability(NamedTuple):
    """A simulated probability, and its standard error."""

    estimate: Any
    error: Any


class Proposal:
    """Weighted rows within one box, whose spans have an entry for each variable."""

    def __init__(self, links: Links, box: Span) -> None:
        self._links, self._box, known = links, box, constant(box)
        self._is_known = not is_traced(known)
        self._known = Span(*map(np.asarray, known)) if self._is_known else known
        self._chains = links.chains((-self._known.width).tolist() if self._is_known else None)

    def draw(self, shifts: Any, points: Floats) -> tuple[Any, Any, list[Shifted]]:
        """Rows of logits, their log weights and each step's draws, from uniform `points`."""
        steps: list[Shifted] = []

        def innovation(variable: int, chain: list[Link], values: Values) -> Logits:
            ends = [self._end(side, variable, chain, values, len(points)) for side in (0, 1)]
            rows = namespace(ends, points).stack([*ends, points[:, len(steps)]], axis=-1)
            steps.append(Shifted(*map_rows(shifted_draws, shifts[len(steps)], rows, BLOCKS).T))
            return steps[-1].logits

        rows = self._links.walk(self._chains, innovation)
        return rows, sum(step.log_weights for step in steps), steps

    def tuned_shifts(self) -> Any:
        """A shift for each step. Under `jit` every pilot is made, as none can be seen to settle."""
        pilot = Proposal(links := self._links.constant(), self._known)
        points = sobol(links.dimension, _PILOT_ROWS, _MOST_PILOTS, 0)
        sets = points.reshape(_MOST_PILOTS, _PILOT_ROWS, -1)
        shifts, settled = np.zeros(links.dimension), 0
        if links.is_traced or not self._is_known:
            return jax.lax.scan(pilot._improved, shifts, sets)[0]
        for own in sets:
            shifts, is_whole = pilot._improved(shifts, own)
            if (settled := settled + is_whole) == 2:
                break
        return shifts

    def accepted(self, n: int, generator: np.random.Generator) -> Floats:
        """Logits from the vine within the box, by rejection against the heaviest of many rows."""
        shifts, kept = self.tuned_shifts(), np.empty((0, self._links.dimension))
        while len(kept) < n:
            points = generator.uniform(1e-16, 1, (BLOCKS[-1], 1 + self._links.dimension))
            rows, log_weights, _ = self.draw(shifts, points)
            if not np.isfinite(top := log_weights.max()):
                raise InputError("The vine's density is not finite in this box. Check its pairs.")
            kept = np.vstack([kept, rows[np.log(points[:, -1]) < log_weights - top]])
        return kept[:n]

    def _improved(self, shifts: Any, points: Floats) -> tuple[Any, Any]:
        """A Newton step towards the best shifts, and whether its weights needed no tempering."""
        _, log_weights, steps = self.draw(shifts, points)
        xp, (weights, is_whole) = namespace(log_weights), _tempered(log_weights)
        scores = xp.stack([step.scores for step in steps]) @ weights
        variances = xp.stack([step.variances for step in steps]) @ weights
        newton = (scores / (variances + _RIDGE)).clip(-_LONGEST_STEP, _LONGEST_STEP)
        # Nothing follows the last step, so it is exact unshifted.
        return shifts + newton * (np.arange(len(steps)) < len(steps) - 1), is_whole

    def _end(self, side: int, variable: int, chain: list[Link], values: Values, n: int) -> Logits:
        """One end of a variable's span, as a level given the earlier variables."""
        if self._is_known and np.isinf(end := self._known[side][variable]):
            return np.full(n, end)
        level = Levels(logits=namespace(self._box).full(n, self._box[side][variable]))
        for link in chain:
            level = link.forward(values, level)
        return level.logits


def box_masses(links: Links, boxes: Span, tolerance: float) -> Probability:
    """Of boxes with a row of logits each."""
    parts = _split_at_cuts(links, boxes)
    flat = Span(*(end.reshape(-1, links.dimension) for end in parts))
    if is_traced(constant(flat)):
        found = jax.lax.map(lambda box: _box_mass(links, box, tolerance), flat)
    else:
        each = [_box_mass(links, flat.at(i), tolerance) for i in range(len(flat.low))]
        found = Probability(*namespace(each).array(each).reshape(-1, 2).T)
    return Probability(*(own.reshape(parts.low.shape[:2]).sum(axis=0) for own in found))


def _split_at_cuts(links: Links, boxes: Span) -> Span:
    """A part for each piece of the top pair. A derivative would miss the jumps between them."""
    xp, top = namespace(boxes), links.edges[-1]
    ends = log_odds(levels := np.array([0, *top.cuts, 1])[:, None, None], 1 - levels)
    is_centre = np.isin(np.arange(links.dimension), top.given)
    low, high = np.where(is_centre, ends[:-1], -np.inf), np.where(is_centre, ends[1:], np.inf)
    # Unlike `maximum`, this leaves a limit that lies on a cut its whole derivative.
    return Span(
        xp.where(boxes.low[None] >= low, boxes.low[None], low),
        xp.where(boxes.high[None] <= high, boxes.high[None], high),
    )


def _box_mass(links: Links, box: Span, tolerance: float) -> Probability:
    """Outside `jit`, rows are added until the relative error is within `tolerance`, or too many."""
    is_empty = (box.low >= box.high).any()
    if not is_traced(is_empty) and is_empty:
        return Probability(np.float64(0), np.float64(0))
    proposal, means = Proposal(links, box), []
    shifts = proposal.tuned_shifts()
    for batch in range(min(max(_MOST_WORK // links.dimension, 1), _MOST_BATCHES)):
        points = sobol(links.dimension, _SET_ROWS, _SETS, 1 + batch)
        log_weights = proposal.draw(shifts, points)[1]
        xp = namespace(log_weights)
        means.append(xp.exp(log_weights).reshape(_SETS, -1).mean(axis=1))
        estimate = xp.concatenate(means).mean()
        known = constant(xp.concatenate(means) / xp.maximum(estimate, 1e-300))
        error = known.std(ddof=1) / len(known) ** 0.5
        if is_traced(error) or error <= tolerance:
            break
    # The rows that matter lie about as far out as the box is rare.
    reach = 2 - xp.log(xp.maximum(constant(estimate), 1e-300))
    error += (constant(links.table_errors(reach)) ** 2).sum() ** 0.5
    return jax.tree.map(
        lambda own: xp.where(is_empty, 0.0, own), Probability(estimate, error * constant(estimate))
    )


def _tempered(log_weights: Any) -> tuple[Any, Any]:
    """The weights, to the highest power that leaves a tenth of the rows in effect; and if it is 1.

    A few heavy rows would otherwise set the shifts by chance.
    """
    xp = namespace(log_weights)
    weights = xp.exp(_POWERS[:, None] * (log_weights - log_weights.max())[None])
    weights /= weights.sum(axis=1, keepdims=True)
    too_few = ((weights**2).sum(axis=1)[:-1] > 10 / len(log_weights)).sum()
    return weights[too_few], too_few == 0


@functools.lru_cache(maxsize=32)
def sobol(dimension: int, rows: int, sets: int, seed: int) -> Float[np.ndarray, "n dimension"]:
    """Independent scramblings, one after another, strictly inside the unit cube."""
    from scipy.stats import qmc

    generators = np.random.default_rng(seed).spawn(sets)
    return np.vstack([qmc.Sobol(dimension, rng=own).random(rows) for own in generators]) + 2.0**-31
