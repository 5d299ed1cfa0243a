"""Plots of three or more variables."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._copulas.mixture import components_of
from .._errors import InputError
from .._events.parser import variable_index
from .._joint.model import JointModel
from .._joint.parts import record_of
from .._vines.vine import Vine, copulas_of
from ._axes import DATA_COLOUR, axes_or_new, label_axes, plain, require, scatter

MOST_SHOWN = 8
_MOST_TREES, _DRAWS = 3, 3000


def pairs(
    joint: JointModel, variables: Sequence[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """Every pair of variables: the record below the diagonal, and draws from the model above it.

    A panel and its mirror image have the same axes, so they should look alike. It takes up to eight
    `variables`, and returns the frame, whose `child_axes` are the panels.
    """
    require(joint, JointModel, "fit_joint")
    chosen = [variable_index(name, joint.names) for name in variables or joint.names]
    if not 2 <= len(chosen) <= MOST_SHOWN:
        raise InputError(f"This plot takes 2 to {MOST_SHOWN} variables. Choose among them.")
    rows, size, ax = record_of(joint).rows, 1 / len(chosen), axes_or_new(ax)
    shown = rows[:: -(-len(rows) // _DRAWS)]
    drawn = joint.sample(0, len(shown)).to_numpy()
    ax.set_axis_off()
    for (row, i), (column, j) in itertools.product(enumerate(chosen), repeat=2):
        corner = column * size, 1 - (row + 1) * size
        if row == column:
            name = plain(joint.names[i])
            ax.text(
                corner[0] + size / 2,
                corner[1] + size / 2,
                name,
                ha="center",
                va="center",
                parse_math=False,
            )
            continue
        panel, axes = (
            ax.inset_axes((*corner, 0.94 * size, 0.94 * size)),
            [j, i][:: 1 if row > column else -1],
        )
        scatter(
            panel,
            (shown if row > column else drawn)[:, axes],
            color=DATA_COLOUR if row > column else "C0",
        )
        both = np.vstack([shown, drawn])[:, axes]
        panel.update_datalim([both.min(axis=0), both.max(axis=0)])
        panel.tick_params(
            labelsize="x-small", labelleft=column == 0, labelbottom=row == len(chosen) - 1
        )
    return ax


def trees(model: Any, *, ax: Axes | None = None) -> Axes:
    """The first three trees of a vine, or of a fit or a joint model that has one.

    A line is thicker for a stronger pair, and is labelled with its main copula and Kendall's τ.
    """
    vine = getattr(model, "copula", model)
    require(vine, Vine, "fit_vine")
    ax, copulas = axes_or_new(ax), {piece.edge.key: own for piece, own in copulas_of(vine)}
    ax.set_axis_off()
    depth = min(vine.depth, _MOST_TREES if vine.dimension <= MOST_SHOWN else 1)
    for tree in range(depth):
        edges = [edge for edge in vine.edges if len(edge.given) == tree]
        places = _laid_out([edge.nodes for edge in edges])
        panel = ax.inset_axes((0, 1 - (tree + 1) / depth, 1, 0.9 / depth))
        panel.set_axis_off()
        panel.margins(0.14, 0.3)
        panel.set_title(f"tree {tree + 1}", loc="left", size="small", pad=0)
        for edge in edges:
            copula, ends = copulas[edge.key], np.array([places[node] for node in edge.nodes])
            tau, name = (
                float(copula.kendall_tau()),
                max(components_of(copula), key=lambda own: own[0])[1].name,
            )
            panel.plot(*ends.T, color="C0" if tau >= 0 else "C3", linewidth=0.5 + 6 * abs(tau))
            if vine.dimension <= MOST_SHOWN:
                name = name.partition(":")[0].replace("+", "+\n")
                above = f", above {edge.cuts[-1]:g}" if edge.cuts else ""
                _label(panel, ends.mean(axis=0), f"{name}\nτ {tau:.2f}{above}", "none", "x-small")
        for node, place in places.items():
            _label(panel, place, ",\n".join(vine.names[j] for j in sorted(node)), "0.5", "small")
    return ax


def counts(joint: JointModel, quantile: float = 0.9, *, ax: Axes | None = None) -> Axes:
    """The counts of `JointModel.exceedance_counts`. Red ones are out beyond chance."""
    require(joint, JointModel, "fit_joint")
    table, ax = joint.exceedance_counts(quantile), axes_or_new(ax)
    top = 1.05 * table[["seen", "expected"]].to_numpy().max()
    ax.plot([0, top], [0, top], color="C0", linewidth=1)
    ax.scatter(table["expected"], table["seen"], 14, np.where(table["is_out"], "C3", DATA_COLOUR))
    return label_axes(ax, f"expected rows beyond the {quantile:g} quantile together", "seen")


def _label(ax: Axes, place: Any, text: str, edge: str, size: str) -> None:
    box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": edge}
    lines = "\n".join(map(plain, text.split("\n")))
    ax.text(
        place[0], place[1], lines, ha="center", va="center", size=size, bbox=box, parse_math=False
    )


def _laid_out(links: list[tuple[Any, Any]]) -> dict[Any, tuple[float, float]]:
    """A tree from left to right, with each node level with the middle of its branches."""
    neighbours: dict[Any, list[Any]] = {}
    for one, other in (*links, *(link[::-1] for link in links)):
        neighbours.setdefault(one, []).append(other)
    places, heights = dict[Any, tuple[float, float]](), itertools.count()

    def place(node: Any, parent: Any, steps: int) -> float:
        below = [place(own, node, steps + 1) for own in neighbours[node] if own != parent]
        places[node] = steps, float(np.mean(below)) if below else next(heights)
        return places[node][1]

    place(min(neighbours, key=lambda node: len(neighbours[node])), None, 0)
    return places
