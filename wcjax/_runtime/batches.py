"""A stream of data sets, cut into batches and shared among the cores and the devices."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import jax

from .devices import usable_devices
from .lanes import device_width
from .threads import thread_map

T = TypeVar("T")
R = TypeVar("R")

_ROWS_A_LANE = 4096  # Large data sets fill a device without company.


def row_count(data: Any) -> int:
    try:
        return len(data)
    except TypeError:
        return 0


def in_batches(
    function: Callable[[list[T]], list[R]],
    items: Iterable[T],
    rows: Callable[[T], int] = row_count,
    threaded: bool = True,
) -> Iterator[R]:
    """The results of `function`, in order, on as many items at a time as fill a launch."""
    devices, batches = usable_devices(), _batches(items, rows, device_width().lanes)

    def on_device(numbered: tuple[int, list[T]]) -> list[R]:
        if len(devices) == 1:
            return function(numbered[1])
        with jax.default_device(devices[numbered[0] % len(devices)]):
            return function(numbered[1])

    if not threaded:
        return itertools.chain.from_iterable(map(function, batches))
    return itertools.chain.from_iterable(thread_map(on_device, enumerate(batches), len(devices)))


def _batches(items: Iterable[T], rows: Callable[[T], int], lanes: int) -> Iterator[list[T]]:
    batch, size = [], 0
    for item in items:
        batch.append(item)
        size += rows(item)
        if len(batch) == lanes or size >= _ROWS_A_LANE * lanes:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
