"""`wcjax fit`."""

import argparse
import contextlib
import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from .._errors import InputError, warn
from .._limits import MAX_REPLICATES, MAX_ROWS, checked_count
from .common import (
    add_command,
    add_resampling_options,
    check_outputs,
    in_shell_terms,
    print_json,
    tell,
)
from .table_options import add_table_options, table_options

if TYPE_CHECKING:
    from .._joint.model import JointModel
    from .._tables.reader import Table

_EXAMPLES = [
    "ozone.csv --report report.html --save model.json",
    "ozone.csv --x temperature --y ozone --margins ranks --model joe+frank:exponential --json",
    "ozone.csv --quantile ozone=0.85 --block-length 14 --group-by year \\\n"
    '      --event "ozone>=100 given 22<=temperature<=23" --report report.html',
]
_REPORT_REPLICATES = 200
_CALENDAR = {"year": "Y", "month": "M"}


def add_parser(subparsers: Any) -> None:
    parser = add_command(subparsers, "fit", run, _EXAMPLES)
    parser.add_argument("file", metavar="FILE", help="CSV, text, xlsx or Parquet; - for stdin")

    group = parser.add_argument_group("the copula (default: rank 10 single copulas and 24 blends)")
    choice = group.add_mutually_exclusive_group()
    choice.add_argument(
        "--model",
        action="append",
        metavar="SPEC",
        help="a family such as gumbel, or TAIL+BODY:WEIGHT; repeat it to compare models",
    )
    choice.add_argument("--all", action="store_true", help="add all 200 blends of the 10")
    group.add_argument(
        "--criterion",
        choices=("cv", "aic", "bic"),
        default="cv",
        help="ranks them: cv (the default) on held-out blocks; aic and bic leave out the splines",
    )

    group.add_argument(
        "--bounds",
        action="append",
        default=[],
        metavar="NAME=LOW,HIGH",
        help="a parameter's limits, such as tail.alpha=1.5,30; leave out an end to keep it",
    )
    group.add_argument("--starts", type=int, metavar="N", help="how many starts each fit tries")

    group = parser.add_argument_group("the margins")
    group.add_argument(
        "--ties",
        choices=("interval", "midrank"),
        default="interval",
        help="take tied and rounded values as intervals (the default), or as exact",
    )
    group.add_argument(
        "--margins",
        choices=("gpd", "ranks"),
        default="gpd",
        help="empirical with a GPD tail (the default), or ranks, which cannot extrapolate",
    )
    for flag, metavar, text in (
        ("--quantile", "[COLUMN=]Q", "where a GPD tail starts (default: 0.9)"),
        ("--threshold", "COLUMN=VALUE", "the same, in the column's units"),
        ("--lower", "COLUMN", "low values of this column are the extreme ones"),
        ("--censored", "COLUMN=FLAGS", "a column of flags: 1 for at least, -1 for at most, or 0"),
    ):
        group.add_argument(flag, action="append", default=[], metavar=metavar, help=text)

    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print the result as JSON")
    group.add_argument("--save", metavar="MODEL.json", help="save the joint model, with its data")
    group.add_argument("--report", metavar="REPORT.html", help="write a self-contained page")

    group = parser.add_argument_group("diagnostics and uncertainty")
    group.add_argument(
        "--event",
        action="append",
        metavar="EVENT",
        help='for the diagnostics table, such as "y>=100" or "y>=100 given 22<=x<=23"; repeatable',
    )
    usual = f"{_REPORT_REPLICATES} with --report, else 0"
    add_resampling_options(group, usual)
    group.add_argument(
        "--group-by", metavar="COLUMN", help="keep runs within a column's groups, or year or month"
    )
    group.add_argument(
        "--goodness", type=int, metavar="N", help=f"refits to test the fit (default: {usual})"
    )
    add_table_options(parser)


def run(options: argparse.Namespace) -> None:
    """Fit margins and copulas to two columns of a table, and rank the copulas."""
    check_outputs(options.file, options.save, options.report)
    _check_options(options)
    from .._joint.fitting import fit_joint

    table, groups = _read(options)
    names = list(table.frame.columns)
    if options.event or options.bootstrap or options.report:
        from .._assessment.resampling import make_blocks
        from .._joint.events import parse_query
        from .._joint.records import Record

        # A slip in these options must not wait for the end of a long search.
        for event in options.event or ():
            parse_query(event, names)
        make_blocks(Record(table.frame.to_numpy()), options.block_length, groups)

    models = "all" if options.all else options.model
    joint = fit_joint(
        table,
        models[0] if isinstance(models, list) and len(models) == 1 else models,
        margins=options.margins,
        quantile=_by_column(options.quantile, table, "--quantile"),
        threshold=_by_column(options.threshold, table, "--threshold"),
        tail={_variable(column, table): "lower" for column in options.lower},
        criterion=options.criterion,
        bounds=dict(map(_bounds, options.bounds)),
        starts=options.starts,
        ties=options.ties,
        censored={
            _variable(setting.rpartition("=")[0], table): table.extra.iloc[:, place].fillna(0)
            for place, setting in enumerate(options.censored)
        },
    )
    if groups is not None:
        from .._assessment.resampling import group_codes
        from .._joint.model import with_groups

        joint = with_groups(joint, group_codes(groups, len(groups)))
    if options.save:
        from .._storage.saving import save

        save(joint, options.save)
    checks, failures = _assess(joint, groups, options)
    joint = dataclasses.replace(joint, warnings=(*joint.warnings, *failures))
    if options.json:
        from .json_output import describe_analysis

        print_json(describe_analysis(joint, table, **checks))
    else:
        parts = (joint.ranking, joint, *checks.values())
        print(in_shell_terms("\n\n".join(repr(part) for part in parts if part is not None)))
    if options.save:
        tell(f"Saved the model to {options.save}")
    if options.report:
        from .._report.sections import write_report

        write_report(joint, options.report, notes=str(table).splitlines()[0], **checks)
        tell(f"Wrote the report to {options.report}")


def _check_options(options: argparse.Namespace) -> None:
    from .._assessment.intervals import FEWEST_REPLICATES

    for name in ("bootstrap", "goodness"):
        if getattr(options, name) is None:
            setattr(options, name, _REPORT_REPLICATES if options.report else 0)
        if count := getattr(options, name):
            checked_count(count, f"--{name}, unless 0,", MAX_REPLICATES, FEWEST_REPLICATES)
    checked_count(options.seed, "--seed", 2**63 - 1, minimum=0)
    if options.block_length is not None:
        checked_count(options.block_length, "--block-length", MAX_ROWS)
    resamples = options.report or options.event or (options.bootstrap and options.method == "block")
    if (options.block_length or (options.group_by and not options.save)) and not resamples:
        raise InputError("--block-length and --group-by need --report, --event or --bootstrap N.")
    if options.margins == "ranks" and (options.quantile or options.threshold):
        raise InputError("--quantile and --threshold set a GPD tail, which --margins ranks lacks.")


def _read(options: argparse.Namespace) -> tuple["Table", Any]:
    """The table, and each row's group label."""
    from .._tables.reader import read_table

    period = _CALENDAR.get((options.group_by or "").strip().lower())
    if wrong := [setting for setting in options.censored if "=" not in setting]:
        raise InputError(f"Write --censored COLUMN=FLAGS, with two columns; got {wrong[0]!r}.")
    flags = [setting.rpartition("=")[2] for setting in options.censored]
    if len(set(flags)) < len(flags):
        raise InputError("Each variable of --censored needs its own column of flags.")
    extra = flags + [options.group_by] * bool(options.group_by and not period)
    table = read_table(options.file, extra=extra, **table_options(options))
    if period and table.dates is None and options.file != "-":
        try:
            table = read_table(
                options.file, extra=[*flags, options.group_by], **table_options(options)
            )
        except InputError as error:
            raise InputError(f"--group-by found no dates and no such column. {error}") from None
    dates = table.dates
    groups = table.extra.iloc[:, -1].to_numpy() if len(table.extra.columns) > len(flags) else None
    if period and groups is None:
        if dates is None:
            raise InputError(f"--group-by {options.group_by} needs a column of dates.")
        groups = dates.dt.to_period(period).array.asi8
    tell(table)
    return table, groups


def _variable(column: str, table: "Table") -> str:
    """The name of a variable that is given as for --x: by name, or by its position in the file."""
    from .._joint.events import variable_index

    names, positions = list(table.frame.columns), list(map(str, table.positions))
    if column.strip() in positions and column.strip() not in names:
        return names[positions.index(column.strip())]
    return names[variable_index(column, names)]


def _bounds(setting: str) -> tuple[str, Any]:
    name, _, ends = setting.partition("=")
    try:
        low, high = (float(end) if end.strip() else None for end in ends.split(","))
    except ValueError:
        raise InputError(f"Write --bounds NAME=LOW,HIGH; got {setting!r}.") from None
    return name.strip(), (low, high)


def _by_column(settings: list[str], table: "Table", flag: str) -> dict[str, float]:
    """From "0.95", for both columns, and "ozone=0.85", which takes precedence."""
    names = list(table.frame.columns)
    values: dict[str, float] = {}
    for setting in sorted(settings, key=lambda setting: "=" in setting):
        name, named, number = setting.rpartition("=")
        try:
            value = float(number)
        except ValueError:
            value = None
        if value is None or (flag == "--threshold" and not named):
            raise InputError(f"Write {flag} {names[1]}=NUMBER; got {setting!r}.")
        values |= dict.fromkeys([_variable(name, table)] if named else names, value)
    return values


def _assess(
    joint: "JointModel", groups: Any, options: argparse.Namespace
) -> tuple[dict[str, Any], list[str]]:
    """The diagnostics, the bootstrap and the test that were asked for, and why any is missing."""
    checks: dict[str, Any] = {}
    failures: list[str] = []

    @contextlib.contextmanager
    def optional(name: str) -> Iterator[None]:
        """A report is still worth having without this part."""
        try:
            yield
        except InputError as error:
            if not options.report:
                raise
            failures.append(f"The {name} failed and is left out. {error}")
            warn(failures[-1])

    blocks = {"block_length": options.block_length, "groups": groups}
    if options.report or options.event:
        from .._assessment.diagnostics import diagnose

        checks["diagnostics"] = diagnose(joint, events=options.event, seed=options.seed, **blocks)
    if options.bootstrap:
        from .._assessment.bootstrap import bootstrap

        with optional("bootstrap"):
            checks["bootstrap"] = bootstrap(
                joint,
                replicates=options.bootstrap,
                method=options.method,
                seed=options.seed,
                **(blocks if options.method == "block" else {}),
            )
    if options.goodness:
        from .._assessment.goodness import goodness_of_fit

        with optional("goodness-of-fit test"):
            checks["goodness"] = goodness_of_fit(
                joint, replicates=options.goodness, seed=options.seed
            )
    return checks, failures
