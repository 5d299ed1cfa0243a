"""`wcjax sample`."""

import argparse
from typing import Any

from .._limits import checked_count
from .common import add_command, add_model, add_seed, check_outputs, load_joint, write_table


def add_parser(subparsers: Any) -> None:
    parser = add_command(subparsers, "sample", run, ["model.json -n 10000 --out simulated.csv"])
    add_model(parser)
    parser.add_argument("--given", metavar="EVENT", help='for every row to satisfy, such as "x>9"')
    parser.add_argument("-n", type=int, default=1000, help="the number of rows (default: 1000)")
    parser.add_argument("--out", metavar="FILE.csv", help="default: standard output")
    add_seed(parser)


def run(options: argparse.Namespace) -> None:
    """Simulate independent rows from a saved model, as CSV."""
    check_outputs(options.model, options.out)
    seed = checked_count(options.seed, "--seed", 2**63 - 1, minimum=0)

    write_table(load_joint(options).sample(seed, options.n, options.given), options.out)
