"""Where chunks are fitted: in this process, in spawned ones, or on a Dask cluster.

JAX is imported late here, so that a worker can set its environment first.
"""

import contextlib
import functools
import importlib.metadata
import json
import multiprocessing
import os
import platform
import secrets
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

from .. import __version__
from .._errors import InputError, import_extra
from .store import Chunk, Plain

if TYPE_CHECKING:
    from .design import Study

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "PJRT_NPROC")
_CONNECT_SECONDS = 30
_RESUME = "Finished chunks are kept, and running again resumes."


class Finished(NamedTuple):
    chunk: Chunk
    rows: list[Plain]
    environment: Plain


class _Parcel(NamedTuple):
    """All that another process needs to rebuild a study."""

    run: str  # New for each run, since a class's code can change under the same name.
    study: str
    classes: bytes
    uses_cache: bool
    cache_folder: str | None  # None is the worker's own default.


def in_this_process(study: "Study", chunks: Iterator[Chunk], threaded: bool) -> Iterator[Finished]:
    """Unless `threaded`, this is one worker of several, and keeps to one thread and one device."""
    import jax

    from .._runtime.batches import across_devices
    from .._runtime.devices import claimed_device
    from .rows import fit_rows

    def finish(chunk: Chunk) -> Finished:
        return Finished(chunk, fit_rows(study, chunk), _environment())

    def finish_alone(chunk: Chunk) -> Finished:
        with jax.default_device(claimed_device()):
            return finish(chunk)

    yield from across_devices(finish, chunks) if threaded else map(finish_alone, chunks)


def in_processes(study: "Study", chunks: Iterator[Chunk], workers: int) -> Iterator[Finished]:
    parcel, context = _parcel(study, is_local=True), multiprocessing.get_context("spawn")
    lifeline, holder = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (lifeline,))
    try:
        yield from _as_finished(pool, parcel, chunks, lambda: 2 * workers)
    except BrokenExecutor:
        raise ChildProcessError(
            "A worker process died, perhaps for lack of memory. A script that starts workers must "
            f'call run_study under `if __name__ == "__main__":`. {_RESUME}'
        ) from None
    finally:
        holder.close()
        pool.shutdown(cancel_futures=True)
        lifeline.close()


def on_dask(study: "Study", chunks: Iterator[Chunk], scheduler: Any) -> Iterator[Finished]:
    parcel = _parcel(study, is_local=False)
    with _client(scheduler) as client:
        from distributed import KilledWorker

        executor = client.get_executor(pure=False)
        try:
            # An adaptive cluster grows only while tasks are waiting.
            yield from _as_finished(
                executor, parcel, chunks, lambda: 64 + 2 * sum(client.nthreads().values())
            )
        except KilledWorker:
            raise ChildProcessError(
                f"Dask workers kept dying, perhaps for lack of memory or time. {_RESUME}"
            ) from None
        except CancelledError:
            raise ConnectionError(f"The Dask scheduler dropped the work. {_RESUME}") from None
        finally:
            executor.shutdown(wait=False)


@contextlib.contextmanager
def _client(scheduler: Any) -> Iterator[Any]:
    """The caller's client, or one of our own that is closed afterwards."""
    if hasattr(scheduler, "get_executor"):
        yield scheduler
        return
    distributed = import_extra("distributed", "cluster", "Running a study on Dask")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler!r}: {error}. Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        yield client


def _as_finished(
    executor: Executor, parcel: _Parcel, chunks: Iterator[Chunk], backlog: Callable[[], int]
) -> Iterator[Finished]:
    """Submit only a little ahead, so that the driver's memory does not grow with the study."""
    running: set[Future[Finished]] = set()
    while True:
        wanted = islice(chunks, max(backlog() - len(running), 0))
        running |= {executor.submit(_fit_chunk, parcel, chunk) for chunk in wanted}
        if not running:
            return
        done, running = wait(running, return_when=FIRST_COMPLETED)
        for future in done:
            yield future.result()


def _parcel(study: "Study", is_local: bool) -> _Parcel:
    from .._runtime.cache import cache_folder
    from .user_classes import pack_classes

    models = [problem.copula for problems in study._problems for problem in problems]
    folder = cache_folder()
    return _Parcel(
        secrets.token_hex(8),
        json.dumps(study._full),
        pack_classes([*study._truths, *models]),
        uses_cache=folder is not None,
        cache_folder=str(folder) if folder and is_local else None,
    )


def _start_worker(lifeline: Any) -> None:
    """Keep to one core, and end as soon as the driver lets go of the pipe, even by being killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for name in _THREAD_LIMITS:
        os.environ[name] = "1"

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


_rebuilding = threading.Lock()


def _fit_chunk(parcel: _Parcel, chunk: Chunk) -> Finished:
    """One chunk at a time: the pool or Dask decides how many run at once."""
    with _rebuilding:
        study = _rebuilt(parcel)
    return next(in_this_process(study, iter([chunk]), threaded=False))


@functools.lru_cache(maxsize=8)
def _rebuilt(parcel: _Parcel) -> "Study":
    from .._runtime.cache import enable_cache
    from .design import Study
    from .user_classes import classes_known

    if not parcel.uses_cache:
        enable_cache(False)
    elif parcel.cache_folder:
        enable_cache(parcel.cache_folder)
    with classes_known(parcel.classes):
        return Study(**json.loads(parcel.study))


@functools.cache
def _environment() -> Plain:
    import jax

    libraries = ("jax", "jaxlib", "equinox", "optax", "interpax", "numpy")
    return {
        "wcjax": __version__,
        **{name: importlib.metadata.version(name) for name in libraries},
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "device": jax.local_devices()[0].device_kind,
    }
