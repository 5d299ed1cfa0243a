"""Independent tasks on a few threads, with progress on standard error."""

import collections
import contextlib
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax

from .devices import chosen_device

T = TypeVar("T")
R = TypeVar("R")

# XLA releases the GIL, but a fit spends about a quarter of its time in Python.
_MOST_THREADS = 4


def usable_cores() -> int:
    """The cores that this process may run on, which on a cluster are fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_map(
    function: Callable[[T], R], items: Iterable[T], at_least: int = 1, ahead: int = 0
) -> Iterator[R]:
    """`map` in order, reading only a little `ahead` by default, so that memory stays bounded."""
    # One thread more than there are cores fills the gaps while another waits for XLA.
    cores, remaining = usable_cores(), iter(items)
    threads = max(min(cores + (cores > 1), _MOST_THREADS), at_least)
    if threads == 1:
        yield from map(function, remaining)
        return
    pool, device = ThreadPoolExecutor(threads), chosen_device()

    def task(item: T) -> R:
        with jax.default_device(device):  # JAX keeps this choice for each thread.
            return function(item)

    pending: collections.deque[Future[R]] = collections.deque()
    try:
        while True:
            wanted = itertools.islice(remaining, max(3 * threads, ahead) - len(pending))
            pending.extend(pool.submit(task, item) for item in wanted)
            if not pending:
                return
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def with_progress(items: Iterable[T], total: int | None, label: str, show: bool) -> Iterable[T]:
    """The items, with a progress bar once the work has taken a second."""
    return _bar(items, total, label) if show else items


@contextlib.contextmanager
def progress_of(total: int, label: str, show: bool) -> Iterator[Callable[[str], None]]:
    """A function that any thread calls on finishing a task, with a remark for the bar."""
    if not show:
        yield lambda _: None
        return
    with _bar(None, total, label) as bar:

        def finished(remark: str) -> None:
            with bar.get_lock():
                bar.set_postfix_str(remark, refresh=False)
                bar.update()

        yield finished


def _bar(items: Iterable[T] | None, total: int | None, label: str) -> Any:
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, delay=1.0, mininterval=0.5, miniters=1, leave=False)
