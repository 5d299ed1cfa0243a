"""The rows that a joint model is fitted to, and how they were recorded."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats
from .._chronology import Dates
from .._inference.data.pseudo_observations import stand_for_intervals
from .censoring import Flags, just_beyond
from .conditions import Conditions
from .exposure import Exposure


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """Complete rows of any number of variables, in their own units and in time order.

    Attributes:
        dropped: The positions, in the data as given, of the rows that lacked a value.
        flags: Which values are censored. None if ties are taken as midranks.
        order: Where each row stood among the complete rows as given, if they have been sorted.
        dates: Each row's, if the data had any.
        groups: A number for each row. Resampling keeps within these unless it is given others.
        covariates: Each one's column, as numbers or as text.
        conditions: The trend, covariates and season that the model varies with.
        exposure: What the dates say was watched.
        source: The real record, if this one is a replicate of it.
        origin: Then, the real row that each of these copies or takes its conditions and its
            weight from.
        is_resample: Whether it copies them.
    """

    rows: Floats
    dropped: tuple[int, ...] = ()
    flags: Flags | None = None
    order: np.ndarray | None = None
    dates: Dates | None = None
    groups: np.ndarray | None = None
    covariates: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    conditions: Conditions | None = None
    exposure: Exposure | None = None
    source: "Record | None" = None
    origin: np.ndarray | None = None
    is_resample: bool = False

    def columns(self) -> list[tuple[Floats, Flags | None]]:
        """Each variable's values and flags."""
        flags = [None] * self.rows.shape[1] if self.flags is None else self.flags.T
        return list(zip(self.rows.T, flags, strict=True))

    @functools.cached_property
    def weights(self) -> Floats | None:
        """The time that each row stands for, or None if they all stand for the same."""
        if self.source is None:
            return None if self.exposure is None else self.exposure.weights
        real = self.source.weights
        return None if real is None or self.origin is None else real[self.origin]

    @property
    def is_censored(self) -> bool:
        return self.flags is not None and bool(self.flags.any())

    @property
    def placed(self) -> Floats:
        """The rows, with each censored value just beyond its limit."""
        return self.rows if self.flags is None else just_beyond(self.rows, self.flags)

    @functools.cached_property
    def tied_values(self) -> list[Floats | None]:
        """For each variable, the exact values that stand for intervals. None means all."""
        exact = [x if flags is None else x[flags == 0] for x, flags in self.columns()]
        marked = zip(exact, map(stand_for_intervals, exact), strict=True)
        return [None if own.all() else np.unique(x[own]) for x, own in marked]

    def __len__(self) -> int:
        return len(self.rows)

    def of_variables(self, axes: list[int]) -> "Record":
        flags = None if self.flags is None else self.flags[:, axes]
        return dataclasses.replace(self, rows=self.rows[:, axes], flags=flags)

    def resampled(self, indices: np.ndarray) -> "Record":
        flags = None if self.flags is None else self.flags.take(indices, axis=0)
        copy = self.replicate(self.rows.take(indices, axis=0), flags, indices)
        return dataclasses.replace(copy, is_resample=True)

    def without_repeats(self) -> tuple["Record", np.ndarray] | None:
        """If it is a resample: each real row that it holds, once, and the place of each copy."""
        if not self.is_resample or self.source is None or self.origin is None:
            return None
        is_held = np.bincount(self.origin, minlength=len(self.source)) > 0
        once = dataclasses.replace(
            self.source.resampled(np.flatnonzero(is_held)), is_resample=False
        )
        return once, (is_held.cumsum() - 1)[self.origin]

    def replicate(self, rows: Floats, flags: Flags | None, origin: np.ndarray | None) -> "Record":
        """Other rows, which take their conditions and weights from these of this record's."""
        conditions = self.conditions.of(origin) if self.conditions and origin is not None else None
        return Record(rows, flags=flags, conditions=conditions, source=self, origin=origin)
