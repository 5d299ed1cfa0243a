"""`wcjax study`."""

import argparse
import os
import re
import runpy
from typing import Any

from .._errors import InputError
from .common import add_command, check_outputs, tell, write_table

_EXAMPLES = [
    "paper-estimation --out results",
    "study.toml --check",
    "study.toml --out results --workers 8",
    "study.toml --out results --scheduler tcp://127.0.0.1:8786",
    "study.toml --out results --shard $SLURM_ARRAY_TASK_ID/100",
]
_MOST_FITS_SUMMARISED = 1_000_000  # A summary needs the whole table in memory.


def add_parser(subparsers: Any) -> None:
    parser = add_command(subparsers, "study", run, _EXAMPLES)
    parser.add_argument(
        "study",
        metavar="STUDY.toml",
        help="a file, or paper-estimation, paper-misspecification-1 or paper-misspecification-2",
    )
    action = parser.add_mutually_exclusive_group(required=True)
    action.add_argument("--out", metavar="DIR", help="the results folder; running again resumes")
    action.add_argument("--check", action="store_true", help="describe the study, and stop")
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="processes of one core each (default: one process on up to four cores)",
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="fit on a Dask cluster")
    parser.add_argument(
        "--shard", type=_shard, metavar="I/N", help="do share I of N, counting from 1"
    )
    parser.add_argument("--replicates", type=int, metavar="N", help="in place of the file's")
    parser.add_argument(
        "--define", metavar="FILE.py", help="run this first, for your own families and weights"
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def run(options: argparse.Namespace) -> None:
    """Run or resume a simulation study."""
    from .._studies.design import Study, fits_in
    from .._studies.runner import run_study

    if options.define is not None:
        _define(options.define)
    study = Study.from_file(options.study)
    if options.replicates is not None:
        study = study.replace(replicates=options.replicates)
    if options.check:
        print(study)
        return
    outputs = [os.path.join(options.out, name) for name in ("summary.csv", "wins.csv")]
    if os.path.isdir(options.out):
        check_outputs(options.study, *outputs)
    results = run_study(
        study,
        options.out,
        workers=options.workers,
        scheduler=options.scheduler,
        shard=options.shard,
        progress=not options.quiet,
    )
    if options.shard is not None:
        tell("This shard is done. Once all are, run again without --shard for the summary.")
    elif fits_in(study) > _MOST_FITS_SUMMARISED:
        tell("The study is done. It is too large to summarise unasked: see wcjax.load_study.")
    else:
        write_table(results.summary(), outputs[0])
        write_table(results.wins(), outputs[1])
        print(results)


def _define(path: str) -> None:
    try:
        runpy.run_path(path)
    except Exception as error:  # The user's own code may raise anything.
        raise InputError(f"Running {path} gave {type(error).__name__}: {error}") from error


def _shard(text: str) -> tuple[int, int]:
    parts = re.fullmatch(r"\s*([0-9]+)\s*/\s*([0-9]+)\s*", text)
    if parts is None or not 1 <= int(parts[1]) <= int(parts[2]):
        raise argparse.ArgumentTypeError(f"give I/N with I from 1 to N, as in 3/10; got {text!r}")
    return int(parts[1]), int(parts[2])
