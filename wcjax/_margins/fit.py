"""From values and options to a margin."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._errors import InputError
from .._records.censoring import Flags
from .._records.conditions import Conditions
from .base import Margin, Tail
from .empirical import EmpiricalMargin, empirical_margin, recording_step
from .pareto.fit import (
    automatic_tail,
    fit_tail,
    with_lower,
)
from .pareto.grid import ShapePrior
from .pareto.limits import UNLIMITED, Limit, Range
from .pareto.margin import GPDMargin
from .scipy_margin import scipy_margin
from .settings import Settings, TailSetting, facing, range_of, tail_settings
from .varying.margin import Nodes, VaryingMargin
from .varying.regression import fit_shift
from .varying.rounding import Cells, cells_of
from .varying.shift import Shift

_YEAR_NODES = 128


class Draft(NamedTuple):
    """A margin that has yet to be given its tails."""

    body: Margin
    tails: Sequence[TailSetting] = ()
    step: float | None = 0.0  # None leaves it to the data.
    ends_at_zero: bool = False
    varying: tuple[Shift, Cells, Conditions, Floats | None] | None = None
    all_year: "Draft | None" = None

    def automatic_tails(self) -> dict[int, tuple[EmpiricalMargin, float | None, Limit | None]]:
        """What `weigh_together` takes for each, by its place in `tails`."""
        if self.all_year is not None:
            return self.all_year.automatic_tails()
        if not isinstance(self.body, EmpiricalMargin):
            return {}
        ends = enumerate(zip(from_each_end(self.body), self.tails, strict=False))
        return {i: (body, self.step, own.limit) for i, (body, own) in ends if own.prior}

    def with_prior(self, end: int, prior: ShapePrior) -> "Draft":
        if self.all_year is not None:
            return self._replace(all_year=self.all_year.with_prior(end, prior))
        tails = [own._replace(prior=prior) if i == end else own for i, own in enumerate(self.tails)]
        return self._replace(tails=tails)

    def finished(self) -> Margin:
        if not isinstance(self.body, EmpiricalMargin):
            return self.body
        margin = with_tails(self.body, self.tails, [self.step] * 2, self.ends_at_zero)
        if self.varying is None:
            return margin
        return varying_margin(
            margin, *self.varying, self.all_year.finished() if self.all_year else None
        )


def draft_margin(
    name: str,
    values: Floats,
    flags: Flags | None,
    settings: Settings,
    conditions: Conditions | None = None,
    weights: Floats | None = None,
) -> Draft:
    """`flags` is None if ties are to be midranks, and otherwise marks the censored values."""
    kind, threshold, tail = settings.kind, settings.threshold, facing(settings.tail)
    if isinstance(kind, Margin):
        raise InputError(
            f"fit_joint fits the margin of {name} itself, to the complete rows. In place of a "
            "fitted margin, give its settings as quantile=, threshold= and tail=."
        )
    if isinstance(kind, str) and kind not in ("gpd", "ranks"):
        raise InputError(
            f'margins must be "gpd", "ranks" or a frozen scipy.stats distribution; got {kind!r}.'
        )
    if flags is not None and flags.all():
        raise InputError(
            f"Every {name} value is censored, so its distribution cannot be estimated. It needs "
            "some exact values: check the flags, in which 0 means exact."
        )
    if threshold is not None and kind != "gpd":
        raise InputError(f"A threshold needs a GPD margin, which {name} does not have.")
    if not isinstance(kind, str):
        if settings.limits is not None:
            raise InputError(f"The distribution given for {name} has its own range, not limits=.")
        return Draft(known_margin(kind, values, flags, tail, name))
    body = empirical_margin(values, flags, tail, name, weights)
    limits = range_of(settings, name, values)
    tails = [] if kind == "ranks" else tail_settings(settings, name, values, limits)
    if conditions is None:
        if ends_at_zero := len(tails) == 2 and tails[1].limit == Limit(0.0, has_mass=False):
            tails[1] = tails[1]._replace(limit=None)
        return Draft(body, tails, 0 if flags is None else None, ends_at_zero)
    # The tails are those of average conditions, so it is the cells that keep to the limits.
    tails = [own._replace(limit=None) for own in tails]
    cells = cells_for(values, flags, tails, UNLIMITED if settings.limits is None else limits)
    if len(np.unique(values)) == 2:
        raise InputError(f"{name} has only two values, so it has no margin that could vary.")
    values, flags = cells.spread_out(values, flags)
    shift, averaged = fit_shift(values, flags, conditions, [own[:3] for own in tails])

    def draft_of(real: Floats) -> Draft:
        return Draft(
            empirical_margin(real, flags, tail, name, weights), tails, 0.0, bool(real.min() > 0)
        )

    # Covariates may reach far, and the model then says more of the tail than the record alone can.
    is_seasonal = conditions.terms.season is not None and not conditions.terms.covariates
    is_automatic = bool(tails) and all(own.prior for own in tails)
    draft = draft_of(averaged)._replace(varying=(shift, cells, conditions, weights))
    if not (is_seasonal and is_automatic):
        return draft
    # The reference then only shares the tail out, and a low threshold keeps that smooth.
    plain = [own._replace(prior=None) for own in tails]
    return draft._replace(tails=plain, all_year=draft_of(values))


def with_tails(
    body: EmpiricalMargin,
    tails: Sequence[TailSetting],
    steps: Sequence[float | None],
    ends_at_zero: bool,
) -> Margin:
    fitted = [
        fit_tail(end, own.quantile, own.threshold, step, own.limit)
        if own.prior is None
        else automatic_tail(end, own.prior, step, own.limit)
        for end, own, step in zip(from_each_end(body), tails, steps, strict=False)
    ]
    return joined(body, fitted, ends_at_zero)


def from_each_end(body: EmpiricalMargin) -> tuple[EmpiricalMargin, EmpiricalMargin]:
    return body, dataclasses.replace(body, tail="lower")


def joined(body: EmpiricalMargin, tails: list[GPDMargin], ends_at_zero: bool) -> Margin:
    """`ends_at_zero` is for the lower of two tails."""
    if len(tails) < 2:
        return tails[0] if tails else body
    return with_lower(tails[0], tails[1], ends_at_zero)


def cells_for(
    values: Floats, flags: Flags | None, tails: Sequence[TailSetting], limits: Range
) -> Cells:
    exact, body = values if flags is None else values[flags == 0], [-math.inf, math.inf]
    for side, quantile, threshold, _, _ in tails:
        body[side > 0] = (
            side * np.quantile(side * exact, quantile) if threshold is None else threshold
        )
    return cells_of(exact, (body[0], body[1])).within(limits)


def varying_margin(
    reference: Margin,
    shift: Shift,
    cells: Cells,
    conditions: Conditions,
    weights: Floats | None,
    all_year: Margin | None,
) -> Margin:
    shares = np.bincount(conditions.kind, weights, len(conditions.matrix)).astype(float)
    nodes, year = Nodes(conditions.matrix, shares / shares.sum()), None
    if all_year is not None:
        year = Nodes(
            conditions.typical(_YEAR_NODES, weights), np.full(_YEAR_NODES, 1 / _YEAR_NODES)
        )
    return VaryingMargin(
        reference=reference,
        all_year=all_year,
        _shift=shift,
        _cells=cells,
        _terms=conditions.terms,
        _nodes=nodes,
        _year=year,
    )


def known_margin(frozen: Any, values: Floats, flags: Flags | None, tail: Tail, name: str) -> Margin:
    step = 0.0 if flags is None else recording_step(values[flags == 0])
    return scipy_margin(frozen, tail, name, step)
