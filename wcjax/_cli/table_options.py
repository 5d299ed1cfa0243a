"""The keywords of `read_table` as command-line options."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

_OPTIONS: dict[str, dict[str, Any]] = {
    "x": {"metavar": "COLUMN", "help": "first variable: a name, or a position counted from 1"},
    "y": {"metavar": "COLUMN", "help": "second variable; optional with two numeric columns"},
    "variables": {
        "metavar": "COLUMN",
        "action": "append",
        "help": "in place of --x and --y: once for a single variable, or twice",
    },
    "missing": {
        "metavar": "CODES",
        "action": "append",
        "help": "values that mean 'missing', such as 99,999 or -9999",
    },
    "genuine": {
        "metavar": "VALUES",
        "action": "append",
        "help": "values that look like such codes but are real data",
    },
    "delimiter": {"metavar": "CHAR", "help": "what separates columns: a character, tab or space"},
    "decimal": {"metavar": "MARK", "help": "the decimal mark: . or ,"},
    "encoding": {"metavar": "NAME", "help": "the text encoding, such as cp1250"},
    "header": {"metavar": "LINE", "type": int, "help": "line of the column names; 0 for none"},
    "footer": {"metavar": "LINES", "type": int, "help": "how many lines at the end are not data"},
    "sheet": {"metavar": "NAME", "help": "sheet of a workbook: a name, or a position from 1"},
    "day_first": {
        "action": argparse.BooleanOptionalAction,
        "help": "whether 01/02/2024 is 1 February",
    },
    "date": {
        "metavar": "COLUMN",
        "action": "append",
        "help": "the column of dates; repeat it if a date's parts are in several",
    },
    "date_format": {
        "metavar": "FORMAT",
        "help": "how dates are written, such as %%d/%%m/%%y, excel or 'hours since 1900-01-01'",
    },
}


def add_table_options(parser: argparse.ArgumentParser) -> None:
    """Add --x, --y, --missing and the options that settle an ambiguous file."""
    group = parser.add_argument_group("reading the table (found from the file unless given)")
    for keyword, settings in _OPTIONS.items():
        group.add_argument("--" + keyword.replace("_", "-"), **settings)


def table_options(namespace: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `read_table` that were given on the command line."""
    given = {keyword: getattr(namespace, keyword) for keyword in _OPTIONS}
    return {keyword: value for keyword, value in given.items() if value is not None}


def attach_negative_codes(arguments: Sequence[str]) -> list[str]:
    """Turn `--missing -99,-999` into `--missing=-99,-999`, lest argparse see an unknown option."""
    attached: list[str] = []
    for argument in arguments:
        if attached[-1:] in (["--missing"], ["--genuine"]) and re.match(r"-[\d.]|-inf", argument):
            attached[-1] += "=" + argument
        else:
            attached.append(argument)
    return attached
