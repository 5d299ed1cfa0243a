"""A stream of data sets, cut into batches and shared among the cores and the devices."""

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import jax

from .devices import chosen_device, usable_devices
from .lanes import device_width
from .threads import thread_map

T = TypeVar("T")
R = TypeVar("R")

_ROWS_A_LANE = 2048  # Large data sets fill a device without company.

_thread = threading.local()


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

    turn = threading.Lock()

    def on_device(numbered: tuple[int, list[T]]) -> list[R]:
        number, batch = numbered
        device = devices[number % len(devices)] if len(devices) > 1 else chosen_device()
        # On small arrays, threads that run Python together lose more to the GIL than they gain.
        _thread.turn = turn if rows(batch[0]) < _ROWS_A_LANE else None
        try:
            with _thread.turn or contextlib.nullcontext(), jax.default_device(device):
                return function(batch)
        finally:
            _thread.turn = None

    if not threaded:
        return itertools.chain.from_iterable(map(function, batches))
    return itertools.chain.from_iterable(thread_map(on_device, enumerate(batches), len(devices)))


@contextlib.contextmanager
def waiting() -> Iterator[None]:
    """Let another batch have its turn at Python while this one waits for the device."""
    turn = getattr(_thread, "turn", None)
    if turn:
        turn.release()
    try:
        yield
    finally:
        if turn:
            turn.acquire()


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
