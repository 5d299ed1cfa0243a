"""The working tree against another commit. The two take turns, so that drift hits both alike."""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.cases import CASES
from benchmarks.process import fit_command
from benchmarks.support import CASE_STUDY_MODEL, DATA_VARIABLE, print_table

ROOT = Path(__file__).parents[1]
# Whole runs of `wcjax fit`: their options, and how many times each is timed.
COMMANDS = {
    "command": (["--model", CASE_STUDY_MODEL], 5),
    "command-search": ([], 2),
    "command-all": (["--all"], 1),
}


def lay_out(commit: str, folder: Path) -> list[Path]:
    """A folder for each side, with its own package and these benchmarks."""
    theirs, ours = folder / "theirs", folder / "ours"
    subprocess.run(
        ["git", "archive", "-o", folder / "t.tar", commit, "wcjax"], cwd=ROOT, check=True
    )
    shutil.unpack_archive(folder / "t.tar", theirs)
    shutil.copytree(ROOT / "wcjax", ours / "wcjax")
    for side in (theirs, ours):
        shutil.copytree(ROOT / "benchmarks", side / "benchmarks")
        subprocess.run([sys.executable, "-m", "compileall", "-q", side], check=True)
    return [theirs, ours]


def python(side: Path, *arguments: Any) -> subprocess.Popen[str]:
    """`-m` puts the working folder first on the path, so the side's own package is imported."""
    environment = {**os.environ, "WCJAX_CACHE_DIR": str(side / "cache")}
    pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *arguments], cwd=side, env=environment, **pipes)


def once_compiled(name: str, sides: list[Path]) -> list[Any]:
    def ask(worker: Any) -> Any:
        print(file=worker.stdin, flush=True)
        return json.loads(worker.stdout.readline())

    workers = [python(side, "-m", "benchmarks.cases", name) for side in sides]
    rounds = [list(map(ask, workers)) for _ in range(1 + CASES[name][1])]
    for worker in workers:
        worker.communicate()
    theirs, ours = (statistics.median(own[side][0] for own in rounds[1:]) for side in (0, 1))
    (_, their_peak, expected), (_, our_peak, found) = rounds[-1]
    gap = float(np.abs(np.divide(found, expected) - 1).max())
    return [name, theirs, ours, theirs / ours, our_peak / their_peak, gap]


def whole_runs(name: str, command: list[str], count: int, sides: list[Path]) -> Iterator[list[Any]]:
    def timed(side: Path, is_empty: bool) -> float:
        if is_empty:
            shutil.rmtree(side / "cache", ignore_errors=True)
        start, process = time.perf_counter(), python(side, *command)
        process.communicate()
        if process.returncode:
            raise SystemExit(f"{name} failed in {side.name}")
        return time.perf_counter() - start

    for cache in ("empty", "warm"):
        rounds = [[timed(side, cache == "empty") for side in sides] for _ in range(count)]
        theirs, ours = map(statistics.median, zip(*rounds, strict=True))
        yield [f"{name}, {cache} cache", theirs, ours, theirs / ours, "", ""]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.versus", description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("names", nargs="*", help=f"of {', '.join([*CASES, *COMMANDS])}, report")
    parser.add_argument("--data", help="a CSV whose last two columns replace the case study")
    parser.add_argument("--report", metavar="FILE", help="the table for the case `report`")
    arguments = parser.parse_args()
    known = [*CASES, *COMMANDS, *["report"] * bool(arguments.report)]
    if unknown := set(arguments.names) - set(known):
        parser.error(f"no case is named {', '.join(sorted(unknown))}; report needs --report")
    if arguments.data:
        os.environ[DATA_VARIABLE] = os.path.abspath(arguments.data)

    def rows(folder: Path) -> Iterator[list[Any]]:
        sides = lay_out(arguments.commit, folder)
        for name in arguments.names or known:
            if name in CASES:
                yield once_compiled(name, sides)
            elif name in COMMANDS:
                options, count = COMMANDS[name]
                yield from whole_runs(name, fit_command(folder, *options), count, sides)
            else:
                table = os.path.abspath(arguments.report)
                yield from whole_runs(
                    name, ["-m", "wcjax", "fit", table, "--report", "r.html"], 1, sides
                )

    header = [f"{arguments.commit}, s", "Now, s", "× faster", "× memory", "Answers differ by"]
    with tempfile.TemporaryDirectory() as name:
        print_table(["Case", *header], rows(Path(name)))


if __name__ == "__main__":
    main()
