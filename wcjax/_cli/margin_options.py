"""From the flags for the margins to the table that they need, and to `fit_joint`'s keywords."""

import argparse
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from .._errors import InputError
from .table_options import table_options

if TYPE_CHECKING:
    from .._tables.reader import Table


def read_for_margins(
    options: argparse.Namespace, further: Iterable[str] = ()
) -> tuple["Table", dict[str, Any]]:
    """The table, and each further column of it by the name that was given for it."""
    from .._tables.reader import read_table

    if options.margins == "ranks" and (options.quantile or options.threshold or options.both_tails):
        raise InputError(
            "--quantile, --threshold and --both-tails set a GPD tail, which --margins ranks lacks."
        )
    if options.both_tails and options.lower:
        raise InputError("--both-tails already fits the low ends. Give it or --lower, not both.")
    if wrong := [setting for setting in options.censored if "=" not in setting]:
        raise InputError(f"Write --censored COLUMN=FLAGS, with two columns; got {wrong[0]!r}.")
    flags = [setting.rpartition("=")[2] for setting in options.censored]
    if len(set(flags)) < len(flags):
        raise InputError("Each variable of --censored needs its own column of flags.")
    extra = list(dict.fromkeys([*flags, *options.covariate, *further]))
    table = read_table(options.file, extra=extra, **table_options(options))
    if len(table.extra.columns) < len(extra):
        raise InputError(f"Two of {extra} are the same column. Name it in one way.")
    return table, {name: table.extra.iloc[:, i] for i, name in enumerate(extra)}


def margin_options(
    options: argparse.Namespace, table: "Table", columns: dict[str, Any]
) -> dict[str, Any]:
    lower = {_variable(column, table): "lower" for column in options.lower}
    flags = (setting.rpartition("=") for setting in options.censored)
    limits = (named_range(setting, "--limits") for setting in options.limits)
    return {
        "margins": options.margins,
        "quantile": _by_column(options.quantile, table, "--quantile"),
        "threshold": _by_column(options.threshold, table, "--threshold"),
        "tail": "both" if options.both_tails else lower,
        "limits": {_variable(column, table): ends for column, ends in limits},
        "ties": options.ties,
        "absent": options.absent,
        "censored": {_variable(name, table): columns[own].fillna(0) for name, _, own in flags},
        "season": options.season,
        "trend": options.trend,
        "covariates": {columns[name].name: columns[name] for name in options.covariate},
    }


def named_range(setting: str, flag: str) -> tuple[str, Any]:
    name, _, ends = setting.partition("=")
    try:
        low, high = (float(end) if end.strip() else None for end in ends.split(","))
    except ValueError:
        raise InputError(f"Write {flag} NAME=LOW,HIGH; got {setting!r}.") from None
    return name.strip(), (low, high)


def _variable(column: str, table: "Table") -> str:
    """The name of a variable that is given as for --x: by name, or by its position in the file."""
    from .._events.parser import variable_index

    names, positions = list(table.frame.columns), list(map(str, table.positions))
    if column.strip() in positions and column.strip() not in names:
        return names[positions.index(column.strip())]
    return names[variable_index(column, names)]


def _by_column(settings: list[str], table: "Table", flag: str) -> dict[str, Any]:
    """From "0.95", for both columns, and "ozone=0.85", which takes precedence."""
    names = list(table.frame.columns)
    values: dict[str, Any] = {}
    for setting in sorted(settings, key=lambda setting: "=" in setting):
        name, named, number = setting.rpartition("=")
        try:
            value: Any = tuple(map(float, number.split(","))) if "," in number else float(number)
        except ValueError:
            value = "auto" if number.strip() == "auto" and flag == "--quantile" else None
        if value is None or (flag == "--threshold" and not named):
            raise InputError(f"Write {flag} {names[-1]}=NUMBER; got {setting!r}.")
        values |= dict.fromkeys([_variable(name, table)] if named else names, value)
    return values
