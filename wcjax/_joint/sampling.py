"""Draws in users' units: from the whole model, or from any part of it, however rare."""

import itertools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from .._arrays import Floats
from .._copulas.inputs import as_key
from .._errors import warn
from .._events.regions import Region
from .._limits import MAX_DRAWS, checked_count
from .._margins.end_points import end_warnings
from .._margins.scales import from_logits, from_uniform
from .._margins.varying.margin import at_nodes
from .checks.impossible_events import possible_condition
from .distribution import Distribution


def draw(
    distribution: Distribution, seed_or_key: Any, n: int, given: Region | None = None
) -> Floats:
    dependence, margins, weights = (
        distribution.dependence,
        distribution.margins,
        distribution.weights,
    )
    n, key = checked_count(n, "n", MAX_DRAWS, minimum=0), as_key(seed_or_key)
    if given is None and not distribution.is_average:
        uniform = dependence.draw(np.zeros(n, int), iter([key]))
        return np.column_stack(list(map(from_uniform, map(at_nodes, margins), uniform.T)))
    generator = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    if given is None:
        nodes = generator.choice(len(weights), n, p=weights)
        columns = zip(margins, dependence.draw(nodes, seeds_from(generator)).T, strict=True)
        return np.column_stack([from_uniform(at_nodes(margin, nodes), u) for margin, u in columns])

    condition = possible_condition(distribution, given)
    masses = distribution.masses(condition.boxes, condition.weights).ravel()
    wanted = generator.choice(len(masses), n, p=masses / masses.sum())
    boxes, nodes = (
        np.reshape(condition.boxes, (len(margins), 2, -1)),
        np.arange(len(masses)) % len(weights),
    )
    logits = dependence.draw_within(boxes, nodes, wanted, generator)
    columns = zip(margins, logits.T, strict=True)
    values = np.column_stack([from_logits(at_nodes(m, nodes[wanted]), z) for m, z in columns])
    for axis, point in condition.points.items():
        values[:, axis] = np.where(point.is_massless.item(), point.value, values[:, axis])
    for margin, z in zip(margins, logits.T, strict=True) if n >= 100 else ():
        for message in end_warnings(margin, np.quantile(z, [0.05, 0.95])):
            warn(message)
    return values


def seeds_from(generator: np.random.Generator) -> Iterator[int]:
    return (int(generator.integers(2**63)) for _ in itertools.count())
