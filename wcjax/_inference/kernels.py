"""The pieces of the log-likelihood, compiled one family at a time.

Each returns a `Jet` in parameters on the link scale. The pieces that join a tail to a body know
only how many parameters each has, not which families they are.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._copulas.blend_margins import Rule, line_sums, log_mixture, mean_share, shares_on_grid
from .._copulas.parameters import declared_parameters
from .._numerics.programs import compiled
from .._numerics.quadrature import Grid
from .._numerics.tables import Stencil, cdf_table, integrate, quantile_table
from .._numerics.taylor import Jet, expand, polynomial, second_derivatives

Structure = Any  # The tree structure of a copula or a weight: its family without its values.
Links = Float[Array, " parameters"]
Logits = Float[Array | np.ndarray, "2 rows"]
Sizes = tuple[int, int, int]  # The parameters of the tail, the body and the weight.
Tiles = list[list[tuple[Jet, Jet]]]

INTERVALS = 384


class Evaluation(NamedTuple):
    """Sums over rows. The curvature is Σ score scoreᵀ at order 1, and −Hessian at order 2."""

    value: Float[Array, ""]
    gradient: Float[Array, " parameters"]
    curvature: Float[Array, "parameters parameters"]


def from_links(structure: Structure, links: Links) -> Any:
    """The copula or weight with these parameters."""
    declared = declared_parameters(structure.unflatten([0.0] * structure.num_leaves)).values()
    return structure.unflatten([p.from_link(links[i]) for i, p in enumerate(declared)])


@compiled
def weight_on_grid(
    structure: Structure, links: Links, u: Rule, v: Rule, order: int
) -> tuple[Jet, Jet]:
    """π and 1 − π on one tile of the grid."""

    def shares(step: Links) -> tuple[Array, Array]:
        return shares_on_grid(from_links(structure, links + step), u, v)

    return expand(shares, len(links), order)


@compiled
def copula_on_grid(
    structure: Structure,
    links: Links,
    share: Jet,
    weight_size: int,
    u: Rule,
    v: Rule,
    symmetric: bool,
    order: int,
) -> list[tuple[Jet, Jet]]:
    """`line_sums` on one tile, in the copula's parameters and then the weight's."""
    size = len(links)

    def sums(step: Links) -> list[tuple[Array, Array]]:
        copula = from_links(structure, links + step[:size])
        return line_sums(copula, polynomial(share, step[size:]), u, v, symmetric)

    return expand(sums, size + weight_size, order)


@compiled
def margin_integrals(tail: Tiles, body: Tiles, sizes: Sizes, grid: Grid, order: int) -> Jet:
    """`integrate` of one margin's K f, from the line sums of every tile."""

    def part(tiles: Tiles, steps: list[Array]) -> Array:
        whole, total = (
            jnp.concatenate([sum(tile[i] for tile in line) for line in tiles], axis=1)
            for i in (0, 1)
        )
        return mean_share((polynomial(whole, steps), polynomial(total, steps)))

    def density(step: Links) -> Array:
        in_tail, in_body, in_weight = split(step, sizes)
        return part(tail, [*in_tail, *in_weight]) + part(body, [*in_body, *in_weight])

    return jax.vmap(lambda f: integrate(f, grid, INTERVALS))(expand(density, sum(sizes), order))


@compiled
def margin_quantiles(integrals: Jet, half_width: float, size: int, order: int) -> Jet:
    """One margin's `quantile_table`, with half of log K added to its log f."""

    def table(step: Links) -> Array:
        cdf, log_constant = cdf_table(polynomial(integrals, step), half_width)
        return quantile_table(cdf, half_width) + jnp.array([[0.0], [0.5]]) * log_constant

    return expand(table, size, order)


@compiled
def star_points(
    tables: tuple[Jet, Jet], logits: Logits, stencils: tuple[Stencil, Stencil]
) -> tuple[Logits, Jet, Jet]:
    """The rows on the scale of c*, and both margins' tables read at the rows."""
    u, v = (stencil.read(table) for stencil, table in zip(stencils, tables, strict=True))
    return logits + jnp.stack([u[0, 0], v[0, 0]]), u, v


@compiled
def copula_at_points(structure: Structure, links: Links, logits: Logits, order: int) -> Jet:
    """log c at each row, in the copula's parameters and then the two logits."""
    size = len(links)

    def log_density(step: Links) -> Array:
        copula = from_links(structure, links + step[:size])
        return copula._log_density(step[size] + logits[0], step[size + 1] + logits[1])

    return expand(log_density, size + 2, order)


@compiled
def blend_sums(
    weight: Structure,
    weight_links: Links,
    components: tuple[Jet, Jet],
    star: tuple[Logits, Jet, Jet],
    counts: Float[Array, " rows"],
    sizes: Sizes,
    order: int,
) -> Evaluation:
    """The blend's log-likelihood on one block of rows."""
    points, *margins = star

    def log_density(step: Links) -> Array:
        in_tail, in_body, in_weight = split(step, sizes)
        moves = [polynomial(margin[:, 0], step) - margin[0, 0] for margin in margins]
        x, y = (point + move for point, move in zip(points, moves, strict=True))
        mixture = log_mixture(
            from_links(weight, weight_links + in_weight)._log_weight(x, y),
            polynomial(components[0], [*in_tail, *moves]),
            polynomial(components[1], [*in_body, *moves]),
        )
        return mixture - polynomial(margins[0][:, 1] + margins[1][:, 1], step)

    return sum_rows(expand(log_density, sum(sizes), order), counts, sum(sizes), order)


@compiled
def single_sums(jet: Jet, counts: Float[Array, " rows"], size: int, order: int) -> Evaluation:
    """A single copula's log-likelihood on one block, from `copula_at_points`."""
    rows = expand(lambda step: polynomial(jet, [*step, 0.0, 0.0]), size, order)
    return sum_rows(rows, counts, size, order)


def split(links: Any, sizes: Sizes) -> tuple[Links, Links, Links]:
    """The tail's, the body's and the weight's part of a vector."""
    return links[: sizes[0]], links[sizes[0] : sizes[0] + sizes[1]], links[sizes[0] + sizes[1] :]


def sum_rows(jet: Jet, counts: Float[Array, " rows"], size: int, order: int) -> Evaluation:
    """Add up the rows' log-densities."""
    total, scores = jet @ counts, jet[1 : 1 + size]
    curvature = (
        (scores * counts[None]) @ scores.T if order == 1 else -second_derivatives(total, size)
    )
    return Evaluation(total[0], total[1 : 1 + size], curvature)
