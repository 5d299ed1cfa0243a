"""The compiled pieces of the log-likelihood, each over a launch of lanes.

A piece knows at most one copula family, so compiling grows with the families and not with their
pairs. Pieces pass jets: a value, and then its derivatives in the links, on one axis.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._copulas.blend.components import log_value
from ..._copulas.formulas import log_density_on_grid
from ..._numerics.elementary import expm1
from ..._numerics.lookups import stencil_at
from ..._numerics.quantiles import KNOTS, MOST_NODES, Operator, quantile_jet
from ..._runtime.lanes import joined, map_lanes, pick, stored
from ..._runtime.programs import compiled
from .launches import Jet, Page, Sums, Trial
from .parameter_vector import Links, Structure, from_links, link_count

TILE = 24  # A grid is worked through in squares of this many nodes a side.


class Part(NamedTuple):
    """A copula or a weight, and where its links begin."""

    structure: Structure
    offset: Int[Array, ""]

    def links(self, trial: Trial, lane: Any) -> Links:
        corner, shape = (lane, self.offset), (1, link_count(self.structure))
        return jax.lax.dynamic_slice(trial.links, corner, shape, allow_negative_indices=False)[0]


class Tiling(NamedTuple):
    """A grid's logits and weights, tile by tile, and how many tiles are in use."""

    rule: Float[Array, "tiles 2 tile"]
    used: Int[Array, ""]


def differentiate(function: Callable[[Array], Array], at: Any) -> tuple[Array, Array]:
    """A value, and its derivatives on a new first axis."""
    basis = np.eye(len(at))
    return jax.vmap(lambda step: jax.jvp(function, (at,), (step,)), out_axes=(None, 0))(basis)


@compiled
def margin_share(
    copula: Part,
    is_tail: Bool[Array, ""],
    weights: tuple[Part, ...],
    choice: Int[Array, ""],
    trial: Trial,
    tiling: Tiling,
    symmetric: bool,
    abreast: bool,
) -> Float[Array, "lanes margins jet nodes"]:
    """A component's part of K f_U and, unless `symmetric`, of K f_V: ∫ share × c along each line.

    The jet is in the copula's links and then the weight's. ∫ c is 1 along every line, and dividing
    by its computed value cancels most of the error where a ridge falls between nodes.

    The weight is one of several with equally many links, so that they share this program.
    """
    weight = weights[0]
    size = 1 + link_count(copula.structure)
    rows = 2 * size + link_count(weight.structure)

    def on_lane(lane: Array) -> Array:
        own, of_weight = copula.links(trial, lane), weight.links(trial, lane)

        def add_tile(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            i, j, along_v, along_u = carry
            (u, du), (v, dv) = pick(tiling.rule, i), pick(tiling.rule, j)
            x, y = u[:, None], v[None, :]
            log_c, c_slopes = differentiate(
                lambda at: log_density_on_grid(from_links(copula.structure, at), x, y), own
            )
            log_pi, pi_slopes = differentiate(
                lambda at: jax.lax.select_n(
                    choice, *(log_value(from_links(own.structure, at), x, y) for own in weights)
                ),
                of_weight,
            )
            c, pi = jnp.exp(log_c), jnp.exp(log_pi)
            share = jnp.where(is_tail, pi, -expm1(log_pi))
            c, c_slopes, share = stored((c[None], c * c_slopes, share))
            by_weight = pi_slopes * (c * jnp.where(is_tail, pi, -pi))
            terms = joined(c, c_slopes, c * share, c_slopes * share, by_weight)
            along_v = _add_at(along_v, i, terms @ dv)
            # A symmetric grid is worked on one side of its diagonal only.
            across = du * (i != j) if symmetric else du
            along_u = _add_at(along_u, j, terms.swapaxes(1, 2) @ across)
            wraps = j + 1 == tiling.used
            return i + wraps, jnp.where(wraps, (i + 1) * symmetric, j + 1), along_v, along_u

        zero, empty = jnp.zeros_like(tiling.used), jnp.zeros((len(tiling.rule), rows, TILE))
        *_, along_v, along_u = jax.lax.while_loop(
            lambda carry: carry[0] < tiling.used, add_tile, (zero, zero, empty, empty)
        )
        sums = (along_v + along_u)[None] if symmetric else jnp.stack([along_v, along_u])
        sums = sums.swapaxes(1, 2).reshape(-1, rows, MOST_NODES)
        scale = 1 / jnp.where(tiling.rule[:, 1].ravel() > 0, sums[:, :1], 1.0)
        shifts = jnp.pad(sums[:, 1:size], ((0, 0), (1, rows - 2 * size), (0, 0)))
        return (sums[:, size:] - sums[:, size : size + 1] * scale * shifts) * scale

    return map_lanes(on_lane, trial.active, abreast)


def _add_at(stacked: Array, index: Array, value: Array) -> Array:
    total = pick(stacked, index) + value
    return jax.lax.dynamic_update_index_in_dim(
        stacked, total, index, 0, allow_negative_indices=False
    )


@compiled
def margin_tables(
    tail: Array, body: Array, active: Array, operator: Operator, weight_size: int, abreast: bool
) -> tuple[Float[Array, "lanes 2 knots"], Float[Array, "lanes margins 2 jet knots"]]:
    """From both `margin_share`s: the shifts from U and V to the scale of c*, and `quantile_jet`s.

    A rough table is padded to the size of the others.
    """

    def on_margin(of_tail: Array, of_body: Array) -> Array:
        tail_end, body_end = len(of_tail) - weight_size, len(of_body) - weight_size
        density = [
            of_tail[:1] + of_body[:1],
            of_tail[1:tail_end],
            of_body[1:body_end],
            of_tail[tail_end:] + of_body[body_end:],
        ]
        table = quantile_jet(joined(*density), operator)
        return jnp.pad(table, ((0, 0), (0, 0), (0, KNOTS - table.shape[-1])))

    margins = max(tail.shape[1], body.shape[1])

    def on_each(index: Array) -> Array:
        lane, margin = jax.lax.div(index, np.int32(margins)), jax.lax.rem(index, np.int32(margins))
        return on_margin(*(pick(own, lane, margin) for own in (tail, body)))

    tables = map_lanes(on_each, jnp.repeat(active, margins), abreast)
    tables = tables.reshape(len(active), margins, *tables.shape[1:])
    return jnp.broadcast_to(tables[:, :, 0, 0], (len(active), 2, KNOTS)), tables


def _read(tables: Array, chunk: Array, intervals: Array) -> tuple[Array, Array]:
    """The first table at the rows' u, and the last at their v."""
    u, v = (stencil_at(chunk[2 + axis] * intervals, intervals) for axis in (0, 1))
    return stored((u.read(tables[0]), v.read(tables[-1])))


def point_jet(structure: Structure, links: Any, x: Array, y: Array) -> Jet:
    """A log-density or a log-weight at points, with its derivatives in x, y and the links."""

    def moved(step: Array) -> Array:
        component = from_links(structure, [link + step[2 + i] for i, link in enumerate(links)])
        return log_value(component, x + step[0], y + step[1])

    value, slopes = differentiate(moved, np.zeros(2 + len(links)))
    return joined(value[None], slopes)


@compiled
def copula_at_rows(
    copula: Part, trial: Trial, page: Page, shifts: Array, intervals: Array, abreast: bool
) -> Float[Array, "slots jet rows"]:
    """A component's `point_jet` at the rows, on the scale of c*."""

    def on_slot(_: Array, lane: Array, chunk: Array) -> Jet:
        u, v = _read(pick(shifts, lane), chunk, intervals)
        links = copula.links(trial, lane)
        return point_jet(copula.structure, links, chunk[0] + u, chunk[1] + v)

    return page.map(on_slot, trial, abreast)


def blend_jet(tail: Jet, body: Jet, weight: Jet, u: Array, v: Array) -> Jet:
    """The blend's log-density, from its parts' `point_jet`s and both margins' `quantile_jet`s."""
    top = jnp.maximum(weight[0] + tail[0], body[0])
    in_tail, whole_body = jnp.exp(weight[0] + tail[0] - top), jnp.exp(body[0] - top)
    rest = -expm1(weight[0])
    total = in_tail + rest * whole_body
    by_tail, by_body = in_tail / total, whole_body / total
    by_weight = by_tail - (1 - rest) * by_body
    slopes = by_tail * tail[1:], rest * by_body * body[1:], by_weight * weight[1:]
    in_x, in_y = (sum(own[axis] for own in slopes) for axis in (0, 1))
    direct = joined(*(own[2:] for own in slopes))
    scores = direct + in_x * u[0, 1:] + in_y * v[0, 1:] - u[1, 1:] - v[1, 1:]
    return joined(top + jnp.log(total) - u[1, :1] - v[1, :1], scores)


@compiled
def blend_sums(
    weight: Part,
    trial: Trial,
    page: Page,
    components: tuple[Array, Array],
    tables: Array,
    intervals: Array,
    totals: Sums,
    abreast: bool,
) -> Sums:
    """`totals` with a blend's rows on this page added."""

    def on_slot(slot: Array, lane: Array, chunk: Array) -> Array:
        u, v = _read(pick(tables, lane), chunk, intervals)
        star = chunk[0] + u[0, 0], chunk[1] + v[0, 0]
        share = point_jet(weight.structure, weight.links(trial, lane), *star)
        tail, body = (pick(own, slot) for own in components)
        return blend_jet(tail, body, share, u, v)

    return page.add(totals, on_slot, trial, abreast)


@compiled
def single_sums(trial: Trial, page: Page, jets: Array, totals: Sums, abreast: bool) -> Sums:
    """`totals` with a single copula's rows on this page added, from its `copula_at_rows`."""

    def on_slot(slot: Array, _: Array, chunk: Array) -> Array:
        jet = pick(jets, slot)
        return joined(jet[:1], jet[3:])

    return page.add(totals, on_slot, trial, abreast)


@compiled
def weight_on_diagonals(weight: Part, trial: Trial, rule: Array) -> Float[Array, "lanes 2"]:
    """The mean of π along u = v and along u = 1 − v."""

    def on_lane(lane: Any) -> Array:
        own = from_links(weight.structure, weight.links(trial, lane))
        z, du = rule
        return jnp.exp(log_value(own, z[None], jnp.stack([z, -z]))) @ du

    return jax.vmap(on_lane)(np.arange(len(trial.links), dtype="int32"))
