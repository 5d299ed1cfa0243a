"""A record's rows under its margins: on the copula's scale, and as simulated rows imitate them."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Floats
from .._inference.data.samples import Sample, boxed, weighted
from .._records.censoring import Flags, censored_like
from .._records.record import Record
from .base import Margin
from .scales import half_steps, to_spans, to_uniform
from .varying.margin import at_rows, in_cells


def on_copula_scale(record: Record, margins: Sequence[Margin]) -> Sample:
    """Points, or boxes where values are tied, rounded or censored, with the rows' weights.

    A replicate's values stand for intervals where the real record's do, so that resampling, which
    repeats rows, does not make ties of its own.
    """
    if record.conditions is not None and (distinct := record.without_repeats()):
        return weighted(_unweighted(distinct[0], margins)[distinct[1]], record.weights)
    return weighted(_unweighted(record, margins), record.weights)


def _unweighted(record: Record, margins: Sequence[Margin]) -> Sample:
    margins, values = [at_rows(own, record.conditions, False) for own in margins], record.rows.T
    if record.flags is None:
        return np.column_stack(list(map(to_uniform, margins, values)))
    is_interval = []
    for margin, x, tied in zip(margins, values, (record.source or record).tied_values, strict=True):
        if (found := in_cells(margin, x)) is None:
            found = (True if tied is None else np.isin(x, tied)) | (half_steps(margin, x) > 0)
        is_interval.append(found)
    if not (is_open := np.column_stack(is_interval) | (record.flags != 0)).any():
        return np.column_stack(list(map(to_uniform, margins, values)))
    convert = to_spans if record.conditions or record.is_censored else _spans_by_value
    spans, middles = zip(*map(convert, margins, values, record.flags.T), strict=True)
    return boxed(np.column_stack(middles), np.stack(spans), is_open)


def _spans_by_value(margin: Margin, x: Floats, flags: Flags) -> tuple[Floats, Floats]:
    """`to_spans` of exact values under a constant margin, which takes each distinct one once."""
    distinct, kind = np.unique(x, return_inverse=True)
    spans, middles = to_spans(margin, distinct, flags[: len(distinct)])
    return spans.take(kind, axis=1), middles[kind]


def imitated(
    record: Record,
    rows: Floats,
    margins: Sequence[Margin],
    generator: np.random.Generator,
    origin: np.ndarray | None = None,
) -> Record:
    """Simulated rows, rounded and censored as the record's were."""
    if record.flags is None:
        return record.replicate(rows, None, origin)
    treated = []
    for margin, x, real, flags in zip(margins, rows.T, record.rows.T, record.flags.T, strict=True):
        x, found = censored_like(x, real, flags, generator)
        steps, exact = 2 * half_steps(margin, x) * (found == 0), real[flags == 0]
        if (is_rounded := steps > 0).any():
            # Any recorded value of the rounded part shows where its steps fall.
            anchor, step = exact[half_steps(margin, exact).argmax()], steps.max()
            x = np.where(is_rounded, anchor + step * np.rint((x - anchor) / step), x)
        treated.append((x, found))
    values, flagged = map(np.column_stack, zip(*treated, strict=True))
    return record.replicate(values, flagged, origin)
