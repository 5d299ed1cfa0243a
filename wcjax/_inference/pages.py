"""Weighted rows, packed for the device and dealt out to lanes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from .._numerics.lookups import QUANTILE_HALF_WIDTH, place
from .._runtime.lanes import Width
from .._runtime.programs import to_device
from .kernels import Page

CHUNK = 256
_SLOTS_A_LANE = 4


class Rows(NamedTuple):
    logits: Float[np.ndarray, "2 n"]
    weights: Float[np.ndarray, " n"]


def as_rows(data: Float[np.ndarray, "n 2"] | Rows, signs: tuple[int, int] = (1, 1)) -> Rows:
    if not isinstance(data, Rows):
        columns = np.ascontiguousarray(data.T)
        data = Rows(np.log(columns / (1 - columns)), np.ones(len(data)))
    return data if signs == (1, 1) else data._replace(logits=data.logits * np.array(signs)[:, None])


class Book:
    """Data sets on the device, in pages of one shape whatever their sizes.

    A data set is split only where it fills a page, so its sums do not depend on its neighbours.
    """

    def __init__(self, datasets: dict[int, Rows], width: Width, put: Any = to_device) -> None:
        self._slots = _SLOTS_A_LANE * width.lanes
        self._runs: dict[int, list[tuple[int, int, int]]] = {}  # A page, a first chunk and a count.
        self._pages: list[jax.Array] = []
        page, used = np.zeros((self._slots, 5, CHUNK)), 0
        for key, rows in datasets.items():
            self._runs[key] = []
            for start in range(0, len(rows.weights), self._slots * CHUNK):
                own = slice(start, start + self._slots * CHUNK)
                chunks = _in_chunks(rows.logits[:, own], rows.weights[own])
                if used + len(chunks) > self._slots:
                    self._pages.append(put(page))
                    page, used = np.zeros(page.shape), 0
                page[used : used + len(chunks)] = chunks
                self._runs[key].append((len(self._pages), used, len(chunks)))
                used += len(chunks)
        self._pages.append(put(page))

    def deal(self, lanes: Sequence[int]) -> list[Page]:
        """The launches that take each lane through the rows of the data set that it names."""
        runs = sorted((*run, lane) for lane, key in enumerate(lanes) for run in self._runs[key])
        launches: list[Page] = []
        last, used = -1, 0
        for number, first, count, lane in runs:
            if number != last or used + count > self._slots:
                slots = np.zeros((3, self._slots), "int32")
                launches.append(Page(self._pages[number], slots))  # type: ignore[arg-type]
                last, used = number, 0
            slots[0, used : used + count] = lane
            slots[1, used : used + count] = range(first, first + count)
            slots[2, used : used + count] = 1
            used += count
        return launches


def _in_chunks(logits: np.ndarray, weights: np.ndarray) -> Float[np.ndarray, "chunks 5 rows"]:
    n = len(weights)
    table = np.zeros((5, n + -n % CHUNK))
    table[:2, :n], table[2:4, :n] = logits, place(logits, QUANTILE_HALF_WIDTH, np)
    # Copies of a real row cannot be NaN unless the likelihood is.
    table[4, :n], table[:4, n:] = weights, table[:4, :1]
    return table.reshape(5, -1, CHUNK).swapaxes(0, 1)
