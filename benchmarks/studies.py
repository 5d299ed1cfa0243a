"""A study's throughput on one and two workers, and the driver's memory as the study grows.

Each run has a driver process of its own. Compiled programs come from a cache that is filled first.
"""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import wcjax as wc

BLEND_REPLICATES, CHEAP_REPLICATES = 300, 250


class Run(NamedTuple):
    seconds: float
    steady_rate: float  # Fits a second, over the last three quarters of the chunks.
    peak_memory: int


def drive(is_blend: bool, replicates: int, workers: int | None, cache: str) -> Run:
    wc.enable_cache(cache)
    blend = wc.WeightedCopula(wc.Gumbel(2.0), wc.Clayton(1.0), wc.PowerWeight(0.8))
    # With one fit a chunk, the files' times trace the throughput finely.
    truth, n, chunk = (blend, 1000, 1) if is_blend else (wc.Gumbel(2.0), 100, 10)
    study = wc.Study(truth, n=n, replicates=replicates, seed=1, chunk_size=chunk)
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        results = wc.run_study(study, folder, workers=workers, progress=False)
        seconds = time.perf_counter() - started
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        if results.missing:
            raise RuntimeError(f"{results.missing} fits are missing.")
        stamps = sorted(file.stat().st_mtime for file in Path(folder, "chunks").iterdir())
    steady = stamps[len(stamps) // 4 :]
    return Run(seconds, chunk * (len(steady) - 1) / (steady[-1] - steady[0]), peak)


def in_new_process(is_blend: bool, replicates: int, workers: int | None, cache: str) -> Run:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(drive, is_blend, replicates, workers, cache).result()


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        in_new_process(True, 10, None, cache)
        in_new_process(False, 20, None, cache)

        print(f"{BLEND_REPLICATES} fits of gumbel+clayton:power to 1,000 rows\n")
        print("| Workers | Time (s) | Steady fits a second | Ratio to one worker |")
        print("|---|---|---|---|")
        runs = {w: in_new_process(True, BLEND_REPLICATES, w, cache) for w in (1, 2, None)}
        for workers, run in runs.items():
            print(
                f"| {workers or 'default (threads)'} | {run.seconds:.1f} | {run.steady_rate:.1f} "
                f"| {run.steady_rate / runs[1].steady_rate:.2f} |"
            )

        print("\nFits of gumbel to 100 rows, on two workers\n")
        print("| Replicates | Time (s) | Driver's peak memory, as a ratio to the first row |")
        print("|---|---|---|")
        sizes = CHEAP_REPLICATES, 10 * CHEAP_REPLICATES
        grown = [in_new_process(False, replicates, 2, cache) for replicates in sizes]
        for replicates, run in zip(sizes, grown, strict=True):
            ratio = run.peak_memory / grown[0].peak_memory
            print(f"| {replicates:,} | {run.seconds:.1f} | {ratio:.3f} |")


if __name__ == "__main__":
    main()
