"""The rows that a joint model is fitted to, and how they were recorded."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import Floats
from .._chronology import Dates
from .._inference.data.pseudo_observations import stand_for_intervals
from .._inference.data.samples import Sample, boxed
from .._margins.base import Margin
from .._margins.censored import Flags, censored_like, just_beyond
from .._margins.fit import MarginFit, refit
from .._margins.scales import half_steps, to_spans, to_uniform
from .._margins.varying.margin import at_rows, in_cells
from .conditions import Conditions


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """Complete rows of two variables, in their own units and in time order.

    Attributes:
        dropped: The positions, in the data as given, of the rows that lacked a value.
        flags: Which values are censored. None if ties are taken as midranks.
        order: Where each row stood among the complete rows as given, if they have been sorted.
        dates: Each row's, if the data had any.
        groups: A number for each row. Resampling keeps within these unless it is given others.
        covariates: Each one's column, as numbers or as text.
        conditions: The trend, covariates and season that the model varies with.
        source: The real record, if this one is a replicate of it.
        origin: Then, the real row that each of these copies or takes its conditions from.
    """

    rows: Floats
    dropped: tuple[int, ...] = ()
    flags: Flags | None = None
    order: np.ndarray | None = None
    dates: Dates | None = None
    groups: np.ndarray | None = None
    covariates: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    conditions: Conditions | None = None
    source: "Record | None" = None
    origin: np.ndarray | None = None

    def columns(self) -> list[tuple[Floats, Flags | None]]:
        return [(self.rows[:, i], None if self.flags is None else self.flags[:, i]) for i in (0, 1)]

    @property
    def is_censored(self) -> bool:
        return self.flags is not None and bool(self.flags.any())

    @property
    def placed(self) -> Floats:
        """The rows, with each censored value just beyond its limit."""
        return self.rows if self.flags is None else just_beyond(self.rows, self.flags)

    def on_copula_scale(self, margins: Sequence[Margin]) -> Sample:
        """Points, or rectangles where values are tied, rounded or censored.

        A replicate's values stand for intervals where the real record's do, so that resampling,
        which repeats rows, does not make ties of its own.
        """
        margins, values = [at_rows(margin, self.conditions) for margin in margins], self.rows.T
        if self.flags is None:
            return np.column_stack(list(map(to_uniform, margins, values)))
        is_interval = []
        for margin, x, own in zip(margins, values, (self.source or self)._tied_values, strict=True):
            if (found := in_cells(margin, x)) is None:
                found = (True if own is None else np.isin(x, own)) | (half_steps(margin, x) > 0)
            is_interval.append(found)
        if not (is_open := np.column_stack(is_interval) | (self.flags != 0)).any():
            return np.column_stack(list(map(to_uniform, margins, values)))
        convert = to_spans if self.conditions or self.is_censored else _spans_by_value
        spans, middles = zip(*map(convert, margins, values, self.flags.T), strict=True)
        return boxed(np.column_stack(middles), np.stack(spans), is_open)

    def refitted(
        self, margins: Sequence[Margin], known: Sequence[MarginFit | None] = (None, None)
    ) -> list[Margin]:
        """Margins like these, fitted to this record, unless their fits are `known`."""
        parts = zip(margins, self.columns(), known, strict=True)
        return [refit(like, *column, self.conditions, own) for like, column, own in parts]

    @functools.cached_property
    def _tied_values(self) -> list[Floats | None]:
        """For each variable, the exact values that stand for intervals. None means all."""
        exact = [x if flags is None else x[flags == 0] for x, flags in self.columns()]
        marked = zip(exact, map(stand_for_intervals, exact), strict=True)
        return [None if own.all() else np.unique(x[own]) for x, own in marked]

    def __len__(self) -> int:
        return len(self.rows)

    def resampled(self, indices: np.ndarray) -> "Record":
        flags = None if self.flags is None else self.flags[indices]
        return self._replicate(self.rows[indices], flags, indices)

    def _replicate(self, rows: Floats, flags: Flags | None, origin: np.ndarray | None) -> "Record":
        conditions = self.conditions.of(origin) if self.conditions and origin is not None else None
        return Record(rows, flags=flags, conditions=conditions, source=self, origin=origin)

    def imitated(
        self,
        rows: Floats,
        margins: Sequence[Margin],
        generator: np.random.Generator,
        origin: np.ndarray | None = None,
    ) -> "Record":
        """Simulated rows, rounded and censored as this record's were."""
        if self.flags is None:
            return self._replicate(rows, None, origin)
        treated = []
        for margin, x, real, flags in zip(margins, rows.T, self.rows.T, self.flags.T, strict=True):
            x, found = censored_like(x, real, flags, generator)
            steps, exact = 2 * half_steps(margin, x) * (found == 0), real[flags == 0]
            if (is_rounded := steps > 0).any():
                # Any recorded value of the rounded part shows where its steps fall.
                anchor, step = exact[half_steps(margin, exact).argmax()], steps.max()
                x = np.where(is_rounded, anchor + step * np.rint((x - anchor) / step), x)
            treated.append((x, found))
        values, flagged = map(np.column_stack, zip(*treated, strict=True))
        return self._replicate(values, flagged, origin)


def _spans_by_value(margin: Margin, x: Floats, flags: Flags) -> tuple[Floats, Floats]:
    """`to_spans` of exact values under a constant margin, which takes each distinct one once."""
    distinct, kind = np.unique(x, return_inverse=True)
    spans, middles = to_spans(margin, distinct, flags[: len(distinct)])
    return spans.take(kind, axis=1), middles[kind]
