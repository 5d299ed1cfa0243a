"""The rows that a joint model is fitted to, and how they were recorded."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from .._arrays import Floats
from .._chronology import Dates
from .._inference.rows import Sample, boxed
from .._inference.uniform import stand_for_intervals
from .._margins.base import Margin
from .._margins.censored import Flags, censored_like, just_beyond
from .._margins.scales import half_steps, to_spans, to_uniform


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """Complete rows of two variables, in their own units and in time order.

    Attributes:
        dropped: The positions, in the data as given, of the rows that lacked a value.
        flags: Which values are censored. None if ties are taken as midranks.
        order: Where each row stood among the complete rows as given, if they have been sorted.
        dates: Each row's, if the data had any.
        groups: A number for each row. Resampling keeps within these unless it is given others.
        source: The real record, if this one is a replicate of it.
    """

    rows: Floats
    dropped: tuple[int, ...] = ()
    flags: Flags | None = None
    order: np.ndarray | None = None
    dates: Dates | None = None
    groups: np.ndarray | None = None
    source: "Record | None" = None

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
        tied = [None, None] if self.flags is None else (self.source or self)._tied_values
        if self.flags is None or (
            not self.is_censored and all(own is not None and not own.size for own in tied)
        ):
            return np.column_stack(list(map(to_uniform, margins, self.rows.T)))
        spans, middles, is_interval = [], [], []
        for margin, x, flags, own in zip(margins, self.rows.T, self.flags.T, tied, strict=True):
            span, middle = to_spans(margin, x, flags)
            is_tied = True if own is None else np.isin(x, own)
            spans.append(span)
            middles.append(middle)
            is_interval.append(is_tied | (flags != 0) | (half_steps(margin, x) > 0))
        return boxed(np.column_stack(middles), np.stack(spans), np.column_stack(is_interval))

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
        return Record(self.rows[indices], flags=flags, source=self)

    def imitated(
        self, rows: Floats, margins: Sequence[Margin], generator: np.random.Generator
    ) -> "Record":
        """Simulated rows, rounded and censored as this record's were."""
        if self.flags is None:
            return Record(rows)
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
        return Record(values, flags=flagged, source=self)
