"""Weighted points, packed for the device and dealt out to lanes."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ..._numerics.lookups import QUANTILE_HALF_WIDTH, place
from ..._runtime.lanes import Width
from ..._runtime.programs import to_device
from ..data.interval_rules import Points
from .launches import Page

CHUNK = 256
_SLOTS_A_LANE = 4


class Book:
    """Data sets on the device, in pages of one shape whatever their sizes.

    A data set is split only where it fills a page, so its sums do not depend on its neighbours.
    """

    def __init__(self, datasets: dict[int, Points], width: Width, put: Any = to_device) -> None:
        self._slots = _SLOTS_A_LANE * width.lanes
        self._runs: dict[int, list[tuple[int, int, int]]] = {}  # A page, a first chunk and a count.
        self._pages: list[tuple[jax.Array, jax.Array | None]] = []
        is_grouped = any(points.groups is not None for points in datasets.values())
        page, used = np.zeros((self._slots, 7 if is_grouped else 5, CHUNK)), 0

        def turn() -> None:
            own = np.ascontiguousarray(page[:, :5])
            self._pages.append((put(own), put(page[:, 5:].copy()) if is_grouped else None))

        for key, points in datasets.items():
            self._runs[key] = []
            for own in _pieces(points, self._slots * CHUNK):
                chunks = _in_chunks(points, own, is_grouped)
                if used + len(chunks) > self._slots:
                    turn()
                    page, used = np.zeros(page.shape), 0
                page[used : used + len(chunks)] = chunks
                self._runs[key].append((len(self._pages), used, len(chunks)))
                used += len(chunks)
        turn()

    def deal(self, lanes: Sequence[int]) -> list[Page]:
        """The launches that take each lane through the rows of the data set that it names."""
        runs = sorted((*run, lane) for lane, key in enumerate(lanes) for run in self._runs[key])
        launches: list[Page] = []
        last, used = -1, 0
        for number, first, count, lane in runs:
            if number != last or used + count > self._slots:
                slots = np.zeros((3, self._slots), "int32")
                chunks, groups = self._pages[number]
                launches.append(Page(chunks, slots, groups))  # type: ignore[arg-type]
                last, used = number, 0
            slots[0, used : used + count] = lane
            slots[1, used : used + count] = range(first, first + count)
            slots[2, used : used + count] = 1
            used += count
        return launches


def _pieces(points: Points, most: int) -> Iterator[slice]:
    """As many points at a time as fill a page, without parting those of one row."""
    start, count, groups = 0, len(points.weights), points.groups
    while start < count:
        stop = min(start + most, count)
        if groups is not None and stop < count:
            stop = int(np.searchsorted(groups, groups[stop]))
        yield slice(start, stop)
        start = stop


def _in_chunks(points: Points, own: slice, is_grouped: bool) -> Float[np.ndarray, "chunks _ rows"]:
    logits, n = points.logits[:, own], own.stop - own.start
    table = np.zeros((7 if is_grouped else 5, n + -n % CHUNK))
    table[:2, :n], table[2:4, :n] = logits, place(logits, QUANTILE_HALF_WIDTH, np)
    # Copies of a real row cannot be NaN unless the likelihood is.
    table[4, :n], table[:4, n:] = points.weights[own], table[:4, :1]
    if is_grouped:
        table[5, :n] = np.arange(n) if points.groups is None else points.groups[own]
        table[5, n:] = table[5, n - 1] + 1
        table[6, :n] = 0.0 if points.log_shares is None else points.log_shares[own]
    return table.reshape(len(table), -1, CHUNK).swapaxes(0, 1)
