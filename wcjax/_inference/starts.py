"""Starting points chosen from the data.

A blend's likelihood has several peaks, which differ mainly in how much of the square the tail
takes and in which component is the stronger. The starts cover those cases.
"""

import math

import numpy as np
from jaxtyping import Float

from .._copulas.parameters import Parameter
from .data.samples import Uniform
from .likelihood.parameter_vector import Layout
from .optimise.loss import Box

# Link-scale offsets that spread a parameter whose declared start is one number.
_SPREAD = (0.0, 1.0, -1.0, 0.5, -0.5, 2.0)


def usual_starts(layout: Layout) -> int:
    if layout.spline:  # It takes the shapes that would be other peaks for a stiff body.
        return 2 if layout.is_blend else 1
    return 6 if layout.is_blend else 2


def default_starts(
    declared: dict[str, Parameter], layout: Layout, box: Box, uv: Uniform, count: int
) -> list[Float[np.ndarray, " parameters"]]:
    """`count` starts on the link scale. Past the designed ones they are random, but repeatable."""
    overall, upper = associations(uv, layout.signs)
    plans = _blend_plans(overall, upper) if layout.is_blend else [(overall, 0, 0), (upper, 0, 0)]
    if layout.is_blend and layout.spline:
        plans = [(upper, 0, 0.05), (upper, 0, 0.4), *plans]
    noise = np.random.default_rng(0) if count > len(plans) else None
    starts = []
    for index in range(count):
        links = start_for(declared, layout, plans[index % len(plans)], index)
        if noise and index >= len(plans):
            links = box.nearest(links) + noise.normal(0.0, 1.5, len(links))
        starts.append(links)
    return starts


def start_for(
    declared: dict[str, Parameter], layout: Layout, plan: tuple[float, ...], index: int = 0
) -> Float[np.ndarray, " parameters"]:
    """The links for a hint about each part. `index` spreads the starts that take no hint."""
    hints = [
        min(max(plan[i], -0.9), 0.9) for i, size in enumerate(layout.sizes) for _ in range(size)
    ]
    return np.array(
        [
            _start(parameter, hint, _SPREAD[index * (1 + j % 4) % len(_SPREAD)])
            for j, (parameter, hint) in enumerate(zip(declared.values(), hints, strict=True))
        ]
    )


def _blend_plans(overall: float, upper: float) -> list[tuple[float, float, float]]:
    """The tail's τ, the body's τ and the tail's share."""
    return [
        (0.75, overall, 0.15),
        (-0.4, overall + 0.3, 0.9),
        (upper, overall - 0.3, 0.5),
        (0.75, overall, 0.035),
        (-0.4, -0.6, 0.5),
        (-0.3, overall + 0.2, 0.15),
    ]


def _start(parameter: Parameter, hint: float, spread: float) -> float:
    link = parameter.to_link(parameter.start_at(hint))
    return link if callable(parameter.start) else link + spread


def associations(uv: Uniform, signs: tuple[int, int]) -> tuple[float, float]:
    """Rough values of Kendall's τ: overall, and for a Gumbel copula with the data's χ(0.9)."""
    u, v = (sign * (column - 0.5) for sign, column in zip(signs, uv.T, strict=True))
    chi = min(10 * np.count_nonzero(np.minimum(u, v) > 0.4) / len(u), 1.0)
    u, v = u - u.sum() / len(u), v - v.sum() / len(v)
    # Not `@`: on long vectors BLAS starts threads, and its sum depends on their number.
    spearman = (u * v).sum() / math.sqrt((u * u).sum() * (v * v).sum())
    overall = 2 / math.pi * math.asin(min(max(2 * math.sin(math.pi * spearman / 6), -1), 1))
    return overall, max(1 - math.log2(2 - chi), 0.2)
