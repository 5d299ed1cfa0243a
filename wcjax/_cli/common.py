"""What the commands share: help pages, checks on output paths, and output."""

import argparse
import json
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from .._assessment.bootstrap.result import Bootstrap
    from .._joint.model import JointModel

_SHELL_TERMS = {
    r"\b(bounds|episodes)=(?!False)": r"--\1",
    r"\b(season|trend)=True": r"--\1",
    r"\bcovariates=": "--covariate",
    r'\btail=\\?"both\\?"': "--both-tails",
    r"\b(limits|variables)=(?!\[)": r"--\1",
    r'\bquantile=\\?"auto\\?"': "--quantile auto",
    r"\bquantile=0\b(?!\.\d)": "--quantile 0",
    r"in threshold_table": "with wcjax level --by-threshold",
    r"design to predictive\(\)": "design to the predictive level",
    r'wc\.fit_sites\(table, by=\\?"station\\?"\)': "wcjax sites FILE --by station",
    r"\bper_year=": "--per-year",
    r'\b(ties|criterion|method|absent)=\\?"(\w+)\\?"': r"--\1 \2",
    r"\bquantile=(?=0\.9 leaves)": "--quantile ",
    r"wc\.plot\.misfit and the report show": "--report shows",
    r" ?To hold a parameter at one value, use fixed=\.": "",
    r"or hold a parameter fixed": "or narrow --bounds",
    r"Use more starts, start again from this result,": "Raise --starts,",
    r"use wc\.profile_interval": "load the saved model in Python, and use wc.profile_interval",
}


def add_command(
    subparsers: Any, name: str, run: Callable[[argparse.Namespace], None], examples: list[str]
) -> argparse.ArgumentParser:
    """A command that `run`'s docstring describes."""
    parser: argparse.ArgumentParser = subparsers.add_parser(
        name,
        help=run.__doc__,
        description=run.__doc__,
        epilog="examples:" + "".join(f"\n  wcjax {name} {example}" for example in examples),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    return parser


def add_seed(parser: Any) -> None:
    parser.add_argument("--seed", type=int, default=0, help="of the random draws (default: 0)")


def add_resampling_options(parser: Any, default: str) -> None:
    parser.add_argument(
        "--bootstrap", type=int, metavar="N", help=f"refits for intervals (default: {default})"
    )
    parser.add_argument(
        "--method",
        choices=("block", "parametric"),
        default="block",
        help="resample runs of rows (the default), or simulate independent rows from the fit",
    )
    parser.add_argument(
        "--block-length",
        type=int,
        metavar="ROWS",
        help="rows in a run (default: chosen from the autocorrelation; the paper uses 14)",
    )
    add_seed(parser)


def add_period_options(parser: Any) -> None:
    parser.add_argument(
        "--per-year", type=float, metavar="ROWS", help="rows in a year (default: from the dates)"
    )
    parser.add_argument(
        "--episodes",
        type=_gap,
        metavar="GAP",
        help="count spells over GAP apart, not rows: 48h, say, a number of rows, auto or none",
    )


def _gap(text: str) -> bool | int | str:
    return {"auto": True, "none": False}.get(text, int(text) if text.isdigit() else text)


def add_model(parser: Any, may_be_predictive: bool = True) -> None:
    parser.add_argument("model", metavar="MODEL.json", help="from wcjax fit --save")
    parser.add_argument(
        "--at",
        action="append",
        default=[],
        metavar="CONDITION",
        help="fix a date, a year or NAME=VALUE, in place of averaging over the record; repeatable",
    )
    parser.set_defaults(predictive=False)
    if may_be_predictive:
        parser.add_argument(
            "--predictive", action="store_true", help="average over what the record leaves open"
        )


def per_year_of(joint: "JointModel", options: argparse.Namespace) -> float:
    from .._joint.parts import record_of
    from .._joint.return_periods import rows_a_year

    return rows_a_year(record_of(joint), options.per_year, "periods in years")


def refits_of(joint: "JointModel", options: argparse.Namespace) -> "Bootstrap | None":
    """The bootstrap that the options ask for, if any."""
    from .._assessment.bootstrap.run import bootstrap
    from .._printing import summary_of

    if not options.bootstrap:
        if options.block_length is not None:
            raise InputError("--block-length needs --bootstrap N.")
        return None
    refits = bootstrap(
        joint,
        replicates=options.bootstrap,
        method=options.method,
        block_length=options.block_length,
        seed=options.seed,
    )
    tell(summary_of(refits)[0][0])
    return refits


def in_shell_terms(text: str) -> str:
    """Advice that names a Python option, with the command's option in its place."""
    for python, shell in _SHELL_TERMS.items():
        text = re.sub(python, shell, text)
    return text


def tell(message: object) -> None:
    """Everything but the result goes to standard error."""
    print(in_shell_terms(str(message)), file=sys.stderr)


def print_json(document: dict[str, Any]) -> None:
    from .._storage.fields import finite_or_none

    print(in_shell_terms(json.dumps(finite_or_none(document), indent=2, allow_nan=False)))


def check_outputs(source: str | None, *outputs: str | None) -> None:
    """Refuse, before any long work, a path that cannot be written or would replace the input."""
    taken = [] if source in (None, "-") else [Path(os.path.realpath(str(source)))]
    for output in (output for output in outputs if output is not None):
        path = Path(os.path.realpath(output))
        if any(path == other or _same_file(path, other) for other in taken):
            raise InputError(f"Writing {output} would replace the input or another output.")
        if output == "-" or output.endswith(os.sep) or (path.exists() and not path.is_file()):
            raise OSError(f"Cannot write {output!r}: give the name of an ordinary file.")
        if not path.parent.is_dir():
            raise OSError(f"Cannot write {output}: there is no folder {path.parent}.")
        if not all(os.access(each, os.W_OK) for each in (path.parent, path) if each.exists()):
            raise OSError(f"Cannot write {output}: permission denied.")
        taken.append(path)


def _same_file(first: Path, second: Path) -> bool:
    return first.exists() and second.exists() and first.samefile(second)


def write_table(frame: "pd.DataFrame", path: str | None) -> None:
    from .._tables.writing import write_csv

    write_csv(frame, sys.stdout if path is None else path)
    if path is not None:
        tell(f"Wrote {len(frame):,} rows to {path}")


def load_joint(options: argparse.Namespace) -> "JointModel":
    """The saved joint model, under the conditions of --at."""
    from .._joint.model import JointModel
    from .._joint.parts import record_of
    from .._storage.saving import load

    model = load(path := options.model)
    if not isinstance(model, JointModel):
        raise InputError(
            f"{path} holds a {type(model).__name__}, which has no margins. This command needs a "
            "joint model, such as wcjax fit --save writes."
        )
    conditions, fixed = record_of(model).conditions, {}
    numeric = (
        [own.name for own in conditions.terms.covariates if not own.levels] if conditions else []
    )
    for name, _, text in (setting.rpartition("=") for setting in options.at):
        try:
            fixed[name or "date"] = float(text) if name in numeric else text
        except ValueError:
            raise InputError(f"Write --at {name}=NUMBER; got {text!r}.") from None
    model = model.predictive() if options.predictive else model
    return model.at(fixed) if fixed else model
