"""A stream of data sets, cut into batches and shared among the cores and the devices."""

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import jax

from .devices import usable_devices
from .lanes import device_width
from .threads import thread_map

T = TypeVar("T")
R = TypeVar("R")

_ROWS_A_LANE = 2048  # Large data sets fill a device without company.
_ROWS_FOR_THREADS = 50_000

_thread = threading.local()


def row_count(data: Any) -> int:
    try:
        return len(data)
    except TypeError:
        return 0


def in_batches(
    function: Callable[[list[T]], list[R]], datasets: Iterable[T], merging: int = 1
) -> Iterator[R]:
    """The results of `function`, in order, on as many data sets at a time as fill a launch.

    `merging` is how many rows of a data set the function will send to the device as one.
    """
    in_turn = taking_turns(function, lambda batch: row_count(batch[0]))
    filled = batches(datasets, lambda data: row_count(data) // merging)
    return itertools.chain.from_iterable(across_devices(in_turn, filled))


def taking_turns(function: Callable[[T], R], rows: Callable[[T], int]) -> Callable[[T], R]:
    """For threads to call. On few rows only one runs it at a time, unless that one is `waiting`."""
    turn = threading.Lock()

    def in_turn(item: T) -> R:
        # On small arrays, threads that run Python together lose more to the GIL than they gain.
        _thread.turn = turn if rows(item) < _ROWS_FOR_THREADS else None
        try:
            with _thread.turn or contextlib.nullcontext():
                return function(item)
        finally:
            _thread.turn = None

    return in_turn


def across_devices(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """`thread_map`, with the items dealt out to the devices."""
    devices = usable_devices()

    def on_device(numbered: tuple[int, T]) -> R:
        number, item = numbered
        with jax.default_device(devices[number % len(devices)]):
            return function(item)

    if len(devices) == 1:
        return thread_map(function, items)
    return thread_map(on_device, enumerate(items), len(devices))


@contextlib.contextmanager
def waiting() -> Iterator[None]:
    """Let another thread have its turn at Python while this one waits for the device."""
    turn = getattr(_thread, "turn", None)
    if turn:
        turn.release()
    try:
        yield
    finally:
        if turn:
            turn.acquire()


def batches(items: Iterable[T], rows: Callable[[T], int]) -> Iterator[list[T]]:
    """As many items at a time as fill a launch."""
    batch, size, lanes = [], 0, device_width().lanes
    for item in items:
        batch.append(item)
        size += rows(item)
        if len(batch) == lanes or size >= _ROWS_A_LANE * lanes:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
