"""Running a study: find what a folder lacks, have it fitted, and store it as it comes."""

import contextlib
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .._errors import InputError, warn
from .._limits import MAX_REPLICATES, checked_count
from .design import Study
from .results import StudyResults
from .rows import describe_table
from .store import Chunk, Store
from .summaries import UNUSABLE
from .workers import Finished, in_processes, in_this_process, on_dask

_MAX_WORKERS = 1024


def run_study(
    study: Study | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    shard: tuple[int, int] | None = None,
    progress: bool = True,
) -> StudyResults:
    """Run whatever part of a study the folder `out` does not hold yet.

    The rows are the same however the work is shared out, and however often it is interrupted.

    Args:
        study: A `Study`, a study file, or the name of one of the paper's studies.
        out: The results folder. Without one, results last only as long as the returned object.
        workers: How many processes to use, each fitting on one core. By default this process does
            the work, on up to four threads.
        scheduler: A Dask `Client`, cluster or scheduler address, to fit on its workers.
        shard: `(i, n)` does the i-th of n shares of the work, counting from 1, for a job array.
        progress: Whether to show the fits done and the time left, on standard error.
    """
    if isinstance(study, str | os.PathLike):
        study = Study.from_file(study)
    if not isinstance(study, Study):
        raise InputError(f"run_study takes a wc.Study or a file; got {type(study).__name__}.")
    if workers is not None:
        workers = checked_count(workers, "workers", _MAX_WORKERS)
        if scheduler is not None:
            raise InputError("Give workers or a scheduler, not both: a cluster has its own.")
    if shard is not None and out is None:
        raise InputError("Shards need a folder to share. Give out=.")
    index, count = _checked_shard(shard)

    folder = Path(tempfile.mkdtemp(prefix="wcjax-") if out is None else out).expanduser().absolute()
    store = Store.prepare(folder, study._full, lambda: describe_table(study))
    if out is None:
        weakref.finalize(store, shutil.rmtree, folder, ignore_errors=True)

    if store.replicates < (most := store.study["replicates"]):
        warn(
            f"{folder} was run with {most:,} replicates, but these results and their summaries "
            f"cover only the first {store.replicates:,}. The rest are kept: ask for {most:,} to "
            "summarise them all."
        )

    def share() -> Iterator[tuple[Chunk, bool]]:
        for chunk in islice(store.chunks(), index - 1, None, count):
            lines, is_damaged = store.read(chunk)
            yield chunk._replace(held=len(lines) // chunk.models), is_damaged

    held = total = damaged = 0
    for chunk, is_damaged in share():
        held += chunk.held * chunk.models
        total += chunk.fits
        damaged += is_damaged
    if damaged:
        warn(f"{damaged:,} of the files in {folder} are cut short or damaged, and will be redone.")
    if held < total:
        # A second pass, since a list of the chunks would grow with the study.
        chunks = (chunk for chunk, _ in share() if chunk.outstanding)
        if scheduler is not None:
            finished = on_dask(study, chunks, scheduler)
        elif workers is not None and workers > 1:
            finished = in_processes(study, chunks, workers)
        else:
            finished = in_this_process(study, chunks, threaded=workers is None)
        options = {"unit": "fit", "smoothing": 0.1, "mininterval": 0.5, "disable": not progress}
        with tqdm(desc="Fitting", initial=held, total=total, **options) as bar:  # type: ignore[call-overload]
            faults, first = _keep(finished, store, bar)
        if faults:
            warn(
                f"{faults:,} of {total - held:,} fits failed or did not converge. They are in the "
                f"table, but not in its summaries. One is {first}"
            )
    return StudyResults(store)


def _keep(finished: Iterator[Finished], store: Store, bar: Any) -> tuple[int, str]:
    """Store chunks as they arrive. Returns the number of unusable fits, and an example."""
    faults, example = 0, ""
    with contextlib.closing(finished):  # type: ignore[type-var]
        for chunk, rows, environment in finished:
            store.note_environment(environment)
            store.write(chunk, rows)
            bar.update(len(rows))
            for row in rows:
                if row["status"] in UNUSABLE:
                    faults += 1
                    where = "{model} on {scenario}, n = {n}, replicate {replicate}: {message}"
                    example = example or where.format(**row)
    return faults, example


def _checked_shard(shard: Any) -> tuple[int, int]:
    if shard is None:
        return 1, 1
    if not isinstance(shard, tuple | list) or len(shard) != 2:
        raise InputError(f"shard is a pair, such as (2, 10) for the second of ten; got {shard!r}.")
    count = checked_count(shard[1], "The number of shards", MAX_REPLICATES)
    return checked_count(shard[0], "The shard's number", count), count
