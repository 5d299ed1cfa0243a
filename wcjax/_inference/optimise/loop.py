"""The engine: ascents and Hessians, a launch of lanes at a time.

Starts, data sets and replicates are all lanes. The optimiser's state stays on the device, and the
host looks in every few steps to see whether any lane is still climbing.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._runtime.batches import waiting
from ..._runtime.lanes import read, stored
from ..._runtime.programs import as_scalars, compiled, rehearsal
from ..likelihood.constant import Likelihood, Resolution
from ..likelihood.launches import Trial, trial_at
from .trust_region import Ascent, Box, advance, begin

# Two ascents have met if they are this close in squared standard errors, and in every link.
_MET, _NEAR = 0.3, 0.5
_HOPE = 3.0  # How many times its predicted gain a trailing ascent is credited with.


Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]  # A height and its gradient.


class Penalty(NamedTuple):
    """(x − centre)ᵀ matrix (x − centre) / 2, which is taken off the log-likelihood."""

    matrix: Any
    centre: Any


class Pilot(Protocol):
    """Another optimiser, which chooses the steps. The engine still judges where they lead."""

    @property
    def steps(self) -> int: ...

    def path(self, objective: Objective, start: np.ndarray, box: Box) -> Iterator[np.ndarray]:
        """The points that it visits after `start`."""


class Terms(NamedTuple):
    """What all the ascents of a search keep to."""

    box: Box
    penalty: Penalty
    slack: float = 0.0  # Log-likelihood that may be left to gain, however exact the goal.
    pilot: Pilot | None = None


def terms_within(box: Box) -> Terms:
    """No penalty."""
    size = len(box.lower)
    return Terms(box, Penalty(np.zeros((size, size)), np.zeros(size)))


class Goal(NamedTuple):
    """When an ascent stops."""

    tolerance: float  # The log-likelihood that may be left to gain.
    budget: int  # Evaluations.
    looks: tuple[int, ...]  # The steps before each look from the host. The last repeats.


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
    if terms.pilot:
        return [_piloted(likelihood, job, resolution, terms, goal, terms.pilot) for job in jobs]
    lanes, size, ends = likelihood.width.lanes, len(terms.box.lower), []
    spline = _span(likelihood)
    for launch in _launches(jobs, lanes):
        evaluate = likelihood.bind([job.dataset for job in launch], resolution)
        trial = trial_at([job.state.links for job in launch], lanes)
        packed = _pack(launch, terms, goal, lanes)
        with waiting():
            for steps in itertools.chain(goal.looks, itertools.repeat(goal.looks[-1])):
                for _ in range(steps):
                    trial, packed = _step(packed, trial, evaluate(trial), spline)
                active, found = read((trial.active, packed))
                if not active.any():
                    break
        ends += [_ascent(row, size) for row in found[: len(launch)]]
    return ends


def _piloted(
    likelihood: Likelihood, job: Job, resolution: Resolution, terms: Terms, goal: Goal, pilot: Pilot
) -> Ascent:
    """The best point on the pilot's path, which is followed until it reaches a peak."""
    evaluate, lanes = likelihood.bind([job.dataset], resolution), likelihood.width.lanes
    packed, (matrix, centre) = _pack([job], terms, goal, lanes), terms.penalty

    @functools.lru_cache(maxsize=1)
    def sums_at(links: bytes) -> Any:
        return evaluate(trial_at([np.frombuffer(links)], lanes))

    def objective(links: np.ndarray) -> tuple[float, np.ndarray]:
        first, pull = read(sums_at(links.tobytes()))[0, :, 0], matrix @ (links - centre)
        return first[0] - pull @ (links - centre) / 2, first[1:] - pull

    path = itertools.islice(pilot.path(objective, job.state.links, terms.box), pilot.steps)
    for links in itertools.chain([job.state.links], path):
        trial, sums = trial_at([links], lanes), sums_at(links.tobytes())
        packed = _step(packed, trial, sums, _span(likelihood))[1]
        best = _ascent(read(packed)[0], len(links))
        if best.remaining <= goal.tolerance or not np.isfinite(best.height):
            break
    return best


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
# the `Ascent`; the data set, margin, tolerance and budget; the box and the penalty.


def _pack(jobs: Sequence[Job], terms: Terms, goal: Goal, lanes: int) -> Any:
    shared = np.concatenate([goal[:2], *terms.box, *terms.penalty[::-1]], axis=None)
    own = _fields(len(terms.box.lower))[-1][0].stop + 2
    packed = np.full((lanes, own + len(shared)), -1.0)
    packed[:, own:] = shared
    for row, job in zip(packed, jobs, strict=False):
        row[:own] = np.concatenate([*job.state, job.dataset, job.margin], axis=None)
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
    dataset, margin, tolerance, budget = rules[:, :4].T

    def on_lane(row: Array, links: Array, sums: Array, terms: Array) -> tuple[Array, Ascent]:
        (lower, upper, centre), matrix = jnp.split(terms.reshape(-1, size), [3])
        pull = (matrix * (links - centre)).sum(axis=1)
        value = sums[0, 0] - (pull * (links - centre)).sum() / 2
        found = value, sums[1:, 0] - pull, sums[1:, 1:] + matrix
        return advance(_ascent(row, size), links, *found, Box(lower, upper), spline)

    links, fields = jax.vmap(on_lane)(old, trial.links[:, :size], sums, rules[:, 4:])
    moved = jnp.concatenate(stored([field.reshape(len(links), -1) for field in fields]), axis=1)
    new = stored(jnp.where(trial.active[:, None], moved, old))
    state = jax.vmap(lambda row: _ascent(row, size))(new)
    is_out = _has_lost(state, dataset, margin)
    going = (state.remaining > tolerance) & (state.radius > 1e-7) & (state.evaluations < budget)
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
