"""`wcjax example`."""

import argparse
from typing import Any

from .._tables.examples import EXAMPLES, load_example
from .common import add_command, check_outputs, tell, write_table


def add_parser(subparsers: Any) -> None:
    parser = add_command(subparsers, "example", run, ["wave_surge --out wave_surge.csv"])
    parser.add_argument("name", choices=EXAMPLES, metavar="NAME", help=" or ".join(EXAMPLES))
    parser.add_argument("--out", metavar="FILE.csv", help="default: standard output")


def run(options: argparse.Namespace) -> None:
    """Write an example data set as CSV."""
    check_outputs(None, options.out)
    from .._runtime.cache import enable_cache

    enable_cache()
    frame = load_example(options.name)
    tell(frame.attrs["description"])
    write_table(frame, options.out)
