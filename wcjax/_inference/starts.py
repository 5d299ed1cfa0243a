"""Starting points chosen from the data.

A blend's likelihood has several peaks, which differ mainly in how much of the square the tail
takes and in which component is the stronger. The starts cover those cases.
"""

import math

import numpy as np
from jaxtyping import Float

from .._copulas.parameters import Parameter
from .data import Uniform
from .layout import Layout
from .optimiser import Box

BLEND_STARTS = 6
SINGLE_STARTS = 2

# Link-scale offsets that spread a parameter whose declared start is one number.
_SPREAD = (0.0, 1.0, -1.0, 0.5, -0.5, 2.0)


def default_starts(
    declared: dict[str, Parameter], layout: Layout, box: Box, uv: Uniform, count: int
) -> list[Float[np.ndarray, " parameters"]]:
    """`count` starts on the link scale. Past the designed ones they are random, but repeatable."""
    overall, upper = _associations(0.5 + (uv - 0.5) * layout.signs)
    plans = _blend_plans(overall, upper) if layout.is_blend else [(overall, 0, 0), (upper, 0, 0)]
    roles = np.repeat(range(len(layout.sizes)), layout.sizes)
    noise = np.random.default_rng(0)
    starts = []
    for index in range(count):
        plan = np.clip(plans[index % len(plans)], -0.9, 0.9)
        links = np.array(
            [
                _start(parameter, float(plan[role]), _SPREAD[index * (1 + j % 4) % len(_SPREAD)])
                for j, (parameter, role) in enumerate(zip(declared.values(), roles, strict=True))
            ]
        )
        if index >= len(plans):
            links = np.clip(links, *box) + noise.normal(0.0, 1.5, len(links))
        starts.append(links)
    return starts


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
    return parameter.to_link(parameter.start_at(hint)) + spread * (not callable(parameter.start))


def _associations(uv: Uniform) -> tuple[float, float]:
    """Rough values of Kendall's τ: overall, and for a Gumbel copula with the data's χ(0.9)."""
    spearman = np.corrcoef(uv.T)[0, 1]
    overall = 2 / math.pi * math.asin(np.clip(2 * math.sin(math.pi * spearman / 6), -1, 1))
    chi = min(10 * np.mean((uv[:, 0] > 0.9) & (uv[:, 1] > 0.9)), 1.0)
    return overall, max(1 - math.log2(2 - chi), 0.2)
