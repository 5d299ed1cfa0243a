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
from .margin_options import margin_options, named_range, read_for_margins

if TYPE_CHECKING:
    from .._joint.model import JointModel
    from .._tables.reader import Table

_EXAMPLES = [
    "ozone.csv --report report.html --save model.json",
    "buoy.csv --variables wave_height --report report.html",
    "buoy.csv --season --trend --both-tails --episodes 48h --report report.html",
    "ozone.csv --x temperature --y ozone --margins ranks --model joe+frank:exponential --json",
    "ozone.csv --quantile ozone=0.85 --block-length 14 --group-by year \\\n"
    '      --event "ozone>=100 given 22<=temperature<=23" --report report.html',
]
_CALENDAR = {"year": "Y", "month": "M"}


def add_parser(subparsers: Any) -> None:
    add_fit_options(add_command(subparsers, "fit", run, _EXAMPLES))


def run(options: argparse.Namespace) -> None:
    """Fit margins to one or two columns of a table and, for two, rank the copulas."""
    check_outputs(options.file, options.save, options.report)
    options.asks_for_test = bool(options.goodness)
    _check_options(options)
    from .._joint.fit import fit_joint

    effects = _effects(options.effect)
    terms = [term for own in effects.values() for term in own if term not in ("season", "trend")]
    options.covariate = list(dict.fromkeys([*options.covariate, *terms]))
    table, groups, columns = _read(options)
    names = list(table.frame.columns)
    if len(names) == 1:
        _refuse_for_one_variable(options)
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
        **margin_options(options, table, columns),
        criterion=options.criterion,
        bounds=dict(named_range(setting, "--bounds") for setting in options.bounds),
        starts=options.starts,
        effects={
            name: [columns[term].name if term in options.covariate else term for term in terms]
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
    if (options.per_year is not None or options.episodes is not None) and not options.report:
        raise InputError("--per-year and --episodes set the periods of a --report.")


def _refuse_for_one_variable(options: argparse.Namespace) -> None:
    if options.asks_for_test:
        raise InputError("--goodness tests a copula, and needs two variables.")
    if options.event and not options.report:
        raise InputError("For one variable, --event needs --report. Or use wcjax probability.")
    options.goodness = 0


def _effects(settings: list[str]) -> dict[str, list[str]]:
    effects: dict[str, list[str]] = {}
    for name, _, terms in (setting.partition("=") for setting in settings):
        if not terms.strip():
            raise InputError(f"Write --effect NAME=TERMS, as in tail.alpha=season; got {name!r}.")
        effects.setdefault(name.strip(), []).extend(map(str.strip, terms.split(",")))
    return effects


def _read(options: argparse.Namespace) -> tuple["Table", Any, dict[str, Any]]:
    """The table, each row's group label, and its further columns by the names given for them."""
    period = _CALENDAR.get((options.group_by or "").strip().lower())
    grouping = [options.group_by] if options.group_by else []
    table, columns = read_for_margins(options, [] if period else grouping)
    if period and table.dates is None and options.file != "-":
        try:
            table, columns = read_for_margins(options, grouping)
        except InputError as error:
            raise InputError(f"--group-by found no dates and no such column. {error}") from None
    dates = table.dates
    groups = columns[options.group_by].to_numpy() if options.group_by in columns else None
    if period and groups is None:
        if dates is None:
            raise InputError(f"--group-by {options.group_by} needs a column of dates.")
        groups = dates.dt.to_period(period).array.asi8
    tell(table)
    return table, groups, columns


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
    if joint.fit is not None and (options.report or options.event):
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
