"""Finding a blend's components that have narrowed onto a diagonal."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._numerics.quantiles import even_rule
from .._runtime.devices import resident
from .._runtime.lanes import Width, device_width, read
from .data.interval_rules import Points
from .likelihood import kernels
from .likelihood.constant import GRIDS, no_shifts, parts_of
from .likelihood.device_batches import Book
from .likelihood.launches import trial_at
from .problem import Problem

_RIDGE_DENSITY = 3.5  # The density at the centre of a copula with τ near 0.8.
_FEW_ROWS = 10
# The centre, and a point on each diagonal to tell which has the ridge.
_PROBES = Points(np.array([[0.0, 1, 1], [0, 1, -1]]), np.ones(3))


class Case(NamedTuple):
    links: np.ndarray
    held: np.ndarray  # Whether a bound holds each.
    n: int


def collapsed_parts(problem: Problem, cases: Sequence[Case]) -> list[list[str]]:
    """The components of each that are a narrow ridge, held by a bound or resting on few rows."""
    layout, width = problem.layout, device_width()
    found: list[list[str]] = [[] for _ in cases]
    if not layout.is_blend:
        return found
    box = problem.box
    if layout.spline:  # It cannot narrow past its knots, so only the tail is looked at.
        few = np.delete(np.arange(sum(layout.sizes)), layout.spline)
        layout, box = layout._replace(parts=layout.parts[::2]), box.of(few)
        cases = [Case(case.links[few], case.held[few], case.n) for case in cases]
    *components, weight = parts_of(layout)
    (page, rule), unmoved = _constants(width), no_shifts(width.lanes)
    for first in range(0, len(cases), width.lanes):
        own = cases[first : first + width.lanes]
        trial = trial_at([case.links for case in own], width.lanes)
        jets = [
            kernels.copula_at_rows(part, trial, page, *unmoved, width.abreast)
            for part in components
        ]
        ridges = [
            (lane, part, jet[lane])
            for part, jet in enumerate(read(jets))
            for lane in range(len(own))
            if jet[lane, 0, 0] >= math.log(_RIDGE_DENSITY)
        ]
        if ridges:
            tail_shares = read(kernels.weight_on_diagonals(weight, trial, rule))
        for lane, part, jet in ridges:
            (links, held, n), span = own[lane], layout.span(part)
            # Only a bound that stops the ridge from narrowing counts: ν = 50 does not.
            outward = np.where(np.isclose(links, box.upper), 1, -1)[span] * jet[3:, 0] > 0
            share = tail_shares[lane, int(jet[0, 1] <= jet[0, 2])]
            if (outward & held[span]).any() or n * (1 - share if part else share) < _FEW_ROWS:
                found[first + lane].append(("tail", "body")[part])
    return found


@resident
def _constants(width: Width) -> tuple[Any, ...]:
    """The probes for every lane, and a rule for weights."""
    (page,) = Book({0: _PROBES}, width, put=np.asarray).deal([0] * width.lanes)
    return page, even_rule(GRIDS[1])
