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
    check_outputs,
    in_shell_terms,
    print_json,
    tell,
)
from .fit_options import REPORT_REPLICATES, add_fit_options
from .table_options import table_options

if TYPE_CHECKING:
    from .._joint.model import JointModel
    from .._tables.reader import Table

_EXAMPLES = [
    "ozone.csv --report report.html --save model.json",
    "buoy.csv --season --trend --both-tails --episodes 48h --report report.html",
    "ozone.csv --x temperature --y ozone --margins ranks --model joe+frank:exponential --json",
    "ozone.csv --quantile ozone=0.85 --block-length 14 --group-by year \\\n"
    '      --event "ozone>=100 given 22<=temperature<=23" --report report.html',
]
_CALENDAR = {"year": "Y", "month": "M"}


def add_parser(subparsers: Any) -> None:
    add_fit_options(add_command(subparsers, "fit", run, _EXAMPLES))


def run(options: argparse.Namespace) -> None:
    """Fit margins and copulas to two columns of a table, and rank the copulas."""
    check_outputs(options.file, options.save, options.report)
    _check_options(options)
    from .._joint.fit import fit_joint

    effects = _effects(options.effect)
    table, groups, covariates = _read(options, effects)
    names = list(table.frame.columns)
    if options.event or options.bootstrap or options.report:
        from .._assessment.resampling.blocks import make_blocks
        from .._events.parser import parse_query
        from .._joint.return_periods import check_counting
        from .._records.exposure import exposure_of
        from .._records.record import Record

        # A slip in these options must not wait for the end of a long search.
        for event in options.event or ():
            parse_query(event, names)
        dates = None if table.dates is None else table.dates.to_numpy()
        record = Record(table.frame.to_numpy(), dates=dates, exposure=exposure_of(dates, "calm"))
        # Any season is taken out before a block length is chosen, so 1 stands in for it.
        make_blocks(record, options.block_length or 1, groups)
        check_counting(record, options.per_year, options.episodes)

    models = "all" if options.all else options.model
    joint = fit_joint(
        table,
        models[0] if isinstance(models, list) and len(models) == 1 else models,
        margins=options.margins,
        quantile=_by_column(options.quantile, table, "--quantile"),
        threshold=_by_column(options.threshold, table, "--threshold"),
        tail="both"
        if options.both_tails
        else {_variable(column, table): "lower" for column in options.lower},
        criterion=options.criterion,
        bounds=dict(map(_bounds, options.bounds)),
        starts=options.starts,
        ties=options.ties,
        absent=options.absent,
        censored={
            _variable(setting.rpartition("=")[0], table): table.extra.iloc[:, place].fillna(0)
            for place, setting in enumerate(options.censored)
        },
        season=options.season,
        trend=options.trend,
        covariates={column.name: column for column in covariates.values()},
        effects={
            name: [covariates[term].name if term in covariates else term for term in terms]
            for name, terms in effects.items()
        },
    )
    if groups is not None:
        from .._assessment.resampling.blocks import group_codes
        from .._joint.parts import with_groups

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

        write_report(
            joint,
            options.report,
            notes=str(table).splitlines()[0],
            events=options.event or (),
            per_year=options.per_year,
            episodes=options.episodes,
            command=options.command,
            **checks,
        )
        tell(f"Wrote the report to {options.report}")


def _check_options(options: argparse.Namespace) -> None:
    from .._assessment.resampling.intervals import FEWEST_REPLICATES

    for name in ("bootstrap", "goodness"):
        if getattr(options, name) is None:
            setattr(options, name, REPORT_REPLICATES if options.report else 0)
        if count := getattr(options, name):
            checked_count(count, f"--{name}, unless 0,", MAX_REPLICATES, FEWEST_REPLICATES)
    checked_count(options.seed, "--seed", 2**63 - 1, minimum=0)
    if options.block_length is not None:
        checked_count(options.block_length, "--block-length", MAX_ROWS)
    resamples = options.report or options.event or (options.bootstrap and options.method == "block")
    if (options.block_length or (options.group_by and not options.save)) and not resamples:
        raise InputError("--block-length and --group-by need --report, --event or --bootstrap N.")
    if options.margins == "ranks" and (options.quantile or options.threshold or options.both_tails):
        raise InputError(
            "--quantile, --threshold and --both-tails set a GPD tail, which --margins ranks lacks."
        )
    if options.both_tails and options.lower:
        raise InputError("--both-tails already fits the low ends. Give it or --lower, not both.")
    if (options.per_year is not None or options.episodes is not None) and not options.report:
        raise InputError("--per-year and --episodes set the periods of a --report.")


def _effects(settings: list[str]) -> dict[str, list[str]]:
    effects: dict[str, list[str]] = {}
    for name, _, terms in (setting.partition("=") for setting in settings):
        if not terms.strip():
            raise InputError(f"Write --effect NAME=TERMS, as in tail.alpha=season; got {name!r}.")
        effects.setdefault(name.strip(), []).extend(map(str.strip, terms.split(",")))
    return effects


def _read(
    options: argparse.Namespace, effects: dict[str, list[str]]
) -> tuple["Table", Any, dict[str, Any]]:
    """The table, each row's group label, and each covariate's column by the name given for it."""
    from .._tables.reader import read_table

    period = _CALENDAR.get((options.group_by or "").strip().lower())
    if wrong := [setting for setting in options.censored if "=" not in setting]:
        raise InputError(f"Write --censored COLUMN=FLAGS, with two columns; got {wrong[0]!r}.")
    flags = [setting.rpartition("=")[2] for setting in options.censored]
    if len(set(flags)) < len(flags):
        raise InputError("Each variable of --censored needs its own column of flags.")
    terms = [term for own in effects.values() for term in own if term not in ("season", "trend")]
    covariates = list(dict.fromkeys([*options.covariate, *terms]))

    def read(*further: str) -> tuple["Table", dict[str, Any]]:
        extra = list(dict.fromkeys([*flags, *covariates, *further]))
        table = read_table(options.file, extra=extra, **table_options(options))
        if len(table.extra.columns) < len(extra):
            raise InputError(f"Two of {extra} are the same column. Name it in one way.")
        return table, {name: table.extra.iloc[:, i] for i, name in enumerate(extra)}

    table, columns = read(options.group_by) if options.group_by and not period else read()
    if period and table.dates is None and options.file != "-":
        try:
            table, columns = read(options.group_by)
        except InputError as error:
            raise InputError(f"--group-by found no dates and no such column. {error}") from None
    dates = table.dates
    groups = columns[options.group_by].to_numpy() if options.group_by in columns else None
    if period and groups is None:
        if dates is None:
            raise InputError(f"--group-by {options.group_by} needs a column of dates.")
        groups = dates.dt.to_period(period).array.asi8
    tell(table)
    return table, groups, {name: columns[name] for name in covariates}


def _variable(column: str, table: "Table") -> str:
    """The name of a variable that is given as for --x: by name, or by its position in the file."""
    from .._events.parser import variable_index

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


def _by_column(settings: list[str], table: "Table", flag: str) -> dict[str, Any]:
    """From "0.95", for both columns, and "ozone=0.85", which takes precedence."""
    names = list(table.frame.columns)
    values: dict[str, Any] = {}
    for setting in sorted(settings, key=lambda setting: "=" in setting):
        name, named, number = setting.rpartition("=")
        try:
            value: Any = tuple(map(float, number.split(","))) if "," in number else float(number)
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
        from .._assessment.checks.diagnostics import diagnose

        checks["diagnostics"] = diagnose(joint, events=options.event, seed=options.seed, **blocks)
    if options.bootstrap:
        from .._assessment.bootstrap.run import bootstrap

        with optional("bootstrap"):
            checks["bootstrap"] = bootstrap(
                joint,
                replicates=options.bootstrap,
                method=options.method,
                seed=options.seed,
                **(blocks if options.method == "block" else {}),
            )
    if options.goodness:
        from .._assessment.checks.goodness_of_fit import goodness_of_fit

        with optional("goodness-of-fit test"):
            checks["goodness"] = goodness_of_fit(
                joint, replicates=options.goodness, seed=options.seed
            )
    return checks, failures
