"""What a launch of the likelihood is given, and how its rows are added up for each lane."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._runtime.lanes import joined, map_lanes, pick, stored, take

Jet = Float[Array, "jet ..."]
# Over the rows, Σ [log c; score] [1; score]ᵀ: the value and the gradient in the first column, and
# the scores' outer product below and to the right of the value.
Sums = Float[Array, "lanes jet jet"]


class Trial(NamedTuple):
    """The point of each lane, padded so that one program serves models of several sizes."""

    links: Float[Array, "lanes padded"]
    active: Bool[Array, " lanes"]


def trial_at(points: Sequence[np.ndarray] | np.ndarray, lanes: int) -> Trial:
    """A launch with these points in its first lanes."""
    size = np.shape(points)[1]
    links = np.zeros((lanes, size + -size % 8))
    links[: len(points), :size] = points
    return Trial(links, np.arange(lanes) < len(points))  # type: ignore[arg-type]


class Page(NamedTuple):
    """Chunks of rows, and the slots of a launch: each is one chunk for one lane.

    A chunk holds the rows' two logits, their two places in a table, and their weights. A slot
    holds its lane, its chunk and whether it is in use. A lane's slots are consecutive.
    """

    chunks: Float[Array, "slots 5 rows"]
    slots: Int[Array, "3 slots"]
    groups: Float[Array, "slots 2 rows"] | None = None  # For `Points` of rectangles.

    @property
    def points(self) -> "Page":
        """Without its groups, so that a family's program serves rows and rectangles alike."""
        return Page(self.chunks, self.slots)

    def map(
        self, function: Callable[[Array, Array, Array], Any], trial: Trial, abreast: bool
    ) -> Any:
        """`function` of each slot's number, lane and chunk."""
        lanes, chunks, is_used = self.slots

        def on_slot(slot: Array) -> Any:
            return function(slot, pick(lanes, slot), pick(self.chunks, pick(chunks, slot)))

        return map_lanes(on_slot, (is_used > 0) & take(trial.active, lanes), abreast)

    def add(
        self, totals: Sums, jet: Callable[[Array, Array, Array], Jet], trial: Trial, abreast: bool
    ) -> Sums:
        """`totals` with each lane's rows added, in an order that does not depend on where they lie.

        `jet` gives a slot's log-densities and scores.
        """

        def on_slot(slot: Array, lane: Array, chunk: Array) -> Any:
            if self.groups is None:
                return _sum_rows(jet(slot, lane, chunk), chunk[4])
            groups = pick(self.groups, pick(self.slots[1], slot))
            return _sum_groups(jet(slot, lane, chunk), chunk[4], groups)

        sums = self.map(on_slot, trial, abreast)
        if self.groups is not None:
            sums = sums[0] + _sum_edges(sums[1], jnp.where(self.slots[2] > 0, self.slots[0], -1))
        is_own = (self.slots[0] == np.arange(len(totals))[:, None]) & (self.slots[2] > 0)
        place = np.arange(len(sums))
        first = jnp.min(jnp.where(is_own, place, len(sums)), axis=1, keepdims=True)
        aligned = take(sums, jnp.minimum(first + place, len(sums) - 1))
        is_used = place < is_own.sum(axis=1, keepdims=True)
        return totals + jnp.where(is_used[..., None, None], aligned, 0.0).sum(axis=1)


def _sum_rows(jet: Jet, weights: Array) -> Array:
    """One lane's `Sums`."""
    return jnp.einsum("ir,jr->ij", jet, joined(weights[None], jet[1:] * weights))


def _sum_groups(jet: Jet, weights: Array, groups: Float[Array, "2 rows"]) -> tuple[Array, Array]:
    """A chunk's sums over its inner groups; and its first and last, which may go on elsewhere.

    Each of those is its number, its weight, a log scale, its mass and its weighted scores.
    """
    numbers, terms, count = groups[0], jet[0] + groups[1], len(weights)
    local = (numbers - numbers[0]).astype("int32")
    options: Any = {"num_segments": count, "indices_are_sorted": True, "mode": "promise_in_bounds"}
    weight, top = jax.ops.segment_max(jnp.stack([weights, terms], axis=1), local, **options).T
    masses = stored(jnp.exp(terms - take(top, local)))
    totals = jax.ops.segment_sum(joined(masses[None], masses * jet[1:]).T, local, **options).T
    place = np.arange(count)
    is_inner = (place > 0) & (place < local[-1])
    inner = _sum_rows(
        jnp.where(is_inner, _mean(top, totals), 0.0), jnp.where(is_inner, weight, 0.0)
    )
    table = joined((numbers[0] + place)[None], weight[None], top[None], totals).T
    # A lone group is both the first and the last. Counting it twice would double its mass.
    last = pick(table, local[-1]) * jnp.where(local[-1] > 0, 1.0, np.arange(len(table.T)) < 3)
    return inner, jnp.stack([table[0], last])


def _sum_edges(
    edges: Float[Array, "slots 2 columns"], lanes: Array
) -> Float[Array, "slots jet jet"]:
    """Join the pieces of each group, and give every piece an equal part of its sums."""
    pieces, lanes = edges.reshape(-1, edges.shape[-1]).T, jnp.repeat(lanes, 2)
    (numbers, weights, tops), totals = pieces[:3], pieces[3:]
    is_same = (numbers[:, None] == numbers) & (lanes[:, None] == lanes)
    top = stored(jnp.where(is_same, tops, -jnp.inf).max(axis=1))
    whole = jnp.where(is_same, stored(totals * jnp.exp(tops - top))[:, None], 0.0).sum(axis=2)
    jets = _mean(top, stored(whole)).reshape(len(totals), -1, 2)
    return jax.vmap(_sum_rows, (1, 0))(jets, (weights / is_same.sum(axis=1)).reshape(-1, 2))


def _mean(log_scale: Array, totals: Array) -> Jet:
    return joined((log_scale + jnp.log(totals[0]))[None], totals[1:] / totals[0])
