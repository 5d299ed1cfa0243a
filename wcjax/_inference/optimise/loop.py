"""The engine: ascents and Hessians, a launch of lanes at a time.

Starts, data sets and replicates are all lanes. The optimiser's state stays on the device, and the
host looks in every few steps to see whether any lane is still climbing.

The trust region takes in every evaluation: it keeps the best point, and says how much is left to
gain. It also chooses the next point, unless the user has given another optax transformation.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._runtime.batches import waiting
from ..._runtime.lanes import read, stored
from ..._runtime.programs import as_scalars, compiled, rehearsal
from ..likelihood.constant import Likelihood, Resolution
from ..likelihood.launches import Trial, trial_at
from .loss import Box, Penalty, loss_of
from .optax_steps import Stepper, UserOptimizer
from .trust_region import Ascent, begin, trust_region

# Two ascents have met if they are this close in squared standard errors, and in every link.
_MET, _NEAR = 0.3, 0.5
_HOPE = 3.0  # How many times its predicted gain a trailing ascent is credited with.


class Terms(NamedTuple):
    """What all the ascents of a search keep to."""

    box: Box
    penalty: Penalty
    slack: float = 0.0  # Log-likelihood that may be left to gain, however exact the goal.
    optimizer: UserOptimizer | None = None  # None leaves the steps to the trust region.


def terms_within(box: Box) -> Terms:
    """No penalty."""
    size = len(box.lower)
    return Terms(box, Penalty(np.zeros((size, size)), np.zeros(size)))


class Goal(NamedTuple):
    """When an ascent stops."""

    tolerance: float  # The log-likelihood that may be left to gain.
    budget: int  # Evaluations.
    looks: tuple[int, ...]  # The steps before each look from the host. The last repeats.
    least_radius: float = 1e-7  # A trust region smaller than this has stalled.


class Job(NamedTuple):
    """An ascent to make. It is given up if it joins another of its data set, or trails hopelessly
    by more than `margin`."""

    dataset: int
    state: Ascent
    margin: float


_rehearsed: set[Any] = set()


def climb(
    likelihood: Likelihood, jobs: Sequence[Job], resolution: Resolution, terms: Terms, goal: Goal
) -> list[Ascent]:
    """The end of each ascent. The jobs of a data set are consecutive."""
    if terms.optimizer:
        # Its steps may go downhill for a while, which shrinks a region that it does not keep to.
        goal = goal._replace(budget=terms.optimizer.steps + 1, least_radius=-np.inf)
    lanes, size, ends = likelihood.width.lanes, len(terms.box.lower), []
    spline = _span(likelihood)
    for launch in _launches(jobs, lanes):
        evaluate = likelihood.bind([job.dataset for job in launch], resolution)
        trial = trial_at([job.state.links for job in launch], lanes)
        packed = _pack(launch, terms, goal, lanes)
        stepper = None
        if terms.optimizer:
            rows = [likelihood.sizes[job.dataset] for job in launch]
            stepper = Stepper(terms.optimizer, evaluate, trial, rows, terms.box, terms.penalty)
        with waiting():
            for steps in itertools.chain(goal.looks, itertools.repeat(goal.looks[-1])):
                for _ in range(steps):
                    sums = evaluate(trial)
                    proposed, packed = _step(packed, trial, sums, spline)
                    trial = stepper.after(trial, sums, proposed.active) if stepper else proposed
                active, found = read((trial.active, packed))
                if not active.any():
                    break
        ends += [_ascent(row, size) for row in found[: len(launch)]]
    return ends


def _span(likelihood: Likelihood) -> tuple[int, int] | None:
    spline = likelihood.layout.spline
    return None if spline is None else (spline.start, spline.stop)


def _launches(jobs: Sequence[Job], lanes: int) -> Iterator[list[Job]]:
    """A data set's jobs race each other, so they are split in the same way wherever they fall."""
    launch: list[Job] = []
    for _, group in itertools.groupby(jobs, lambda job: job.dataset):
        own = list(group)
        for first in range(0, len(own), lanes):
            if len(launch) + len(own[first : first + lanes]) > lanes:
                yield launch
                launch = []
            launch += own[first : first + lanes]
    if launch:
        yield launch


def curvatures(
    likelihood: Likelihood,
    peaks: Sequence[tuple[int, Ascent]],
    resolution: Resolution,
    box: Box,
) -> list[Float[np.ndarray, "parameters parameters"]]:
    """−Hessian at each data set's peak, by central differences of exact gradients.

    That needs no second-order program. Its rows are NaN for the parameters that are at a bound.
    """
    if likelihood.layout.spline:  # It has too many links, and its expected information is to hand.
        return [peak.information for _, peak in peaks]
    size, lanes = len(box.lower), likelihood.width.lanes
    probes = []  # The peak, the parameter and its step.
    for number, (_, peak) in enumerate(peaks):
        # At most a hundredth of a standard error, whatever the parameter's units.
        steps = 1 / np.maximum(100 * np.sqrt(np.diag(peak.information)), 1e4)
        for i in np.flatnonzero(~box.holds(peak.links)):
            probes += [(number, i, steps[i]), (number, i, -steps[i])]
    launches, axes = [], np.eye(size)
    for first in range(0, len(probes), lanes):
        own = probes[first : first + lanes]
        evaluate = likelihood.bind([peaks[number][0] for number, _, _ in own], resolution)
        points = [peaks[number][1].links + step * axes[i] for number, i, step in own]
        launches.append(evaluate(trial_at(points, lanes)))
    with waiting():
        launches = read(launches)
    gradients = [sums[1:, 0] for launch in launches for sums in launch]
    found = np.full((len(peaks), size, size), np.nan)
    for (number, i, step), up, down in zip(
        probes[::2], gradients[::2], gradients[1::2], strict=False
    ):
        found[number, i] = (down - up) / (2 * step)
    return list((found + found.swapaxes(1, 2)) / 2)


def prepare(likelihood: Likelihood, size: int) -> None:
    """Before a model's first fit, compile its programs side by side."""
    key, lanes = (likelihood.layout, likelihood.width, size), likelihood.width.lanes
    if key in _rehearsed:
        return
    _rehearsed.add(key)
    idle, zeros = trial_at(np.zeros((0, size)), lanes), np.zeros(size)
    packed = _pack([], terms_within(Box(zeros, zeros)), Goal(0.0, 0, ()), lanes)
    # Binding puts rows on the device to keep, so it must not be given a rehearsal's zeros.
    evaluations = [likelihood.bind([0], resolution) for resolution in likelihood.shapes()]
    with rehearsal():
        # A long compilation that began last would leave the other cores idle.
        _step(packed, idle, np.zeros((lanes, 1 + size, 1 + size)), _span(likelihood))
        for evaluate in evaluations:
            evaluate(idle)
        if not likelihood.layout.spline:
            as_scalars(zeros)


# A lane's state and rules travel as one row, since a launch pays for each array that it is given:
# the `Ascent`; the data set and margin; the goal's three limits; the box and the penalty.


def _pack(jobs: Sequence[Job], terms: Terms, goal: Goal, lanes: int) -> Any:
    limits = goal.tolerance, goal.budget, goal.least_radius
    shared = np.concatenate([limits, *terms.box, *terms.penalty[::-1]], axis=None)
    first_shared = _fields(len(terms.box.lower))[-1][0].stop + 2
    packed = np.full((lanes, first_shared + len(shared)), -1.0)
    packed[:, first_shared:] = shared
    for row, job in zip(packed, jobs, strict=False):
        row[:first_shared] = np.concatenate([*job.state, job.dataset, job.margin], axis=None)
    return packed


@functools.cache
def _fields(size: int) -> list[tuple[slice, tuple[int, ...]]]:
    """Where each field of the `Ascent` lies in a row, and its shape."""
    shapes = list(map(np.shape, begin(np.zeros(size))))
    ends = itertools.pairwise([0, *itertools.accumulate(map(math.prod, shapes))])
    return [(slice(*span), shape) for span, shape in zip(ends, shapes, strict=True)]


def _ascent(row: Any, size: int) -> Ascent:
    return Ascent(
        *(row[at].reshape(shape) if shape else row[at.start] for at, shape in _fields(size))
    )


@compiled
def _step(
    packed: Any, trial: Trial, sums: Any, spline: tuple[int, int] | None
) -> tuple[Trial, Array]:
    """Take in the evaluations at `trial`, and give the next."""
    size = sums.shape[-1] - 1
    old, rules = jnp.split(packed, [_fields(size)[-1][0].stop], axis=1)
    dataset, margin, tolerance, budget, least_radius = rules[:, :5].T
    update = trust_region(spline).update

    def on_lane(row: Array, links: Array, sums: Array, terms: Array) -> Any:
        (lower, upper, centre), matrix = jnp.split(terms.reshape(-1, size), [3])
        value, gradient, information = loss_of(links, sums, Penalty(matrix, centre))
        extras = {"value": value, "information": information, "bounds": Box(lower, upper)}
        return update(gradient, _ascent(row, size), links, **extras)[1]

    fields = jax.vmap(on_lane)(old, trial.links[:, :size], sums, rules[:, 5:])
    links = fields.pending  # Adding the update to the trial instead could round past a bound.
    moved = jnp.concatenate(stored([field.reshape(len(links), -1) for field in fields]), axis=1)
    new = stored(jnp.where(trial.active[:, None], moved, old))
    state = jax.vmap(lambda row: _ascent(row, size))(new)
    is_out = _has_lost(state, dataset, margin)
    can_move = (state.radius > least_radius) & (state.evaluations < budget)
    going = can_move & (state.remaining > tolerance)
    active = trial.active & going & jnp.isfinite(state.height) & ~is_out
    links = jnp.pad(links, ((0, 0), (0, trial.links.shape[1] - size)))
    new = jnp.where(is_out[:, None] & (np.arange(new.shape[1]) == size), -jnp.inf, new)
    return Trial(links, active), jnp.concatenate([new, rules], axis=1)


def _has_lost(state: Ascent, dataset: Array, margin: Array) -> Array:
    """Which lanes have joined a higher one of their data set, or cannot catch it. Their height
    becomes −∞."""
    # Entry (i, j) compares lane i with lane j.
    lead = jnp.where(dataset[:, None] == dataset, state.height - state.height[:, None], 0.0)
    gap = state.links[:, None] - state.links
    distance = (gap[..., None] * state.information * gap[..., None, :]).sum(axis=(2, 3))
    joins = (lead > 0) & (distance < _MET) & (jnp.abs(gap).max(axis=2) < _NEAR)
    trails = (lead > (margin + _HOPE * state.remaining)[:, None]) & (state.evaluations > 1)[:, None]
    return (joins | trails).any(axis=1)
