"""`wcjax level` and `wcjax sites`."""

import argparse
from typing import Any

from .._errors import InputError
from .common import (
    add_command,
    add_model,
    add_period_options,
    add_resampling_options,
    check_outputs,
    load_joint,
    per_year_of,
    print_json,
    refits_of,
    write_table,
)
from .fit_options import add_margin_options
from .margin_options import margin_options, read_for_margins
from .table_options import add_table_options


def add_parser(subparsers: Any) -> None:
    examples = ["model.json wave 10 100 --episodes 48h --bootstrap 200"]
    parser = add_command(subparsers, "level", level, examples)
    add_model(parser, may_be_predictive=False)
    parser.add_argument("variable", metavar="VARIABLE")
    parser.add_argument("years", type=float, nargs="+", metavar="YEARS", help="return periods")
    parser.add_argument("--tail", choices=("upper", "lower"), help="default: the one fitted")
    parser.add_argument(
        "--by-threshold", action="store_true", help="give the level from each threshold instead"
    )
    add_period_options(parser)
    parser.add_argument("--out", metavar="FILE.csv", help="default: standard output")
    parser.add_argument("--json", action="store_true", help="print JSON in place of CSV")
    add_resampling_options(parser, "none")

    examples = ["stations.csv --by station --variables rain --years 10 100 --episodes 48h"]
    parser = add_command(subparsers, "sites", sites, examples)
    parser.add_argument(
        "file", metavar="FILE", help="a long table, with a row for each site and time"
    )
    parser.add_argument(
        "--by", action="append", required=True, metavar="COLUMN", help="names the site; repeatable"
    )
    parser.add_argument(
        "--years", type=float, nargs="+", default=[10, 100], help="periods (default: 10 100)"
    )
    parser.add_argument("--model", metavar="SPEC", help="the copula of two variables")
    parser.add_argument(
        "--share",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="whether the sites' tails learn their shape from each other (default: they do)",
    )
    add_period_options(parser)
    parser.add_argument("--out", metavar="FILE.csv", help="default: standard output")
    add_margin_options(parser)
    add_table_options(parser)


def level(options: argparse.Namespace) -> None:
    """Write a variable's return levels from a saved model: predictive, and best estimates."""
    check_outputs(options.model, options.out)
    if options.json and options.out:
        raise InputError("--out takes CSV. For a file of JSON, redirect the output of --json.")
    import pandas as pd

    joint, name = load_joint(options), options.variable
    asked = {
        "per_year": per_year_of(joint, options),
        "episodes": options.episodes,
        "tail": options.tail,
    }
    if options.by_threshold:
        tables = {years: joint.threshold_table(name, years, **asked) for years in options.years}
        table = pd.concat(tables, names=["years"]).reset_index("years")
    else:
        table = pd.DataFrame({"years": options.years})
        table["predictive"] = joint.predictive().return_level(name, options.years, **asked)
        table["estimate"] = joint.return_level(name, options.years, **asked)
        if refits := refits_of(joint, options):
            _, table["lower"], table["upper"] = refits.return_level(name, options.years, **asked)
    if options.json:
        print_json(
            {"variable": name, "per_year": asked["per_year"], "levels": table.to_dict("records")}
        )
    else:
        write_table(table, options.out)


def sites(options: argparse.Namespace) -> None:
    """Fit every site of a long table, and write a row of tails and return levels for each."""
    check_outputs(options.file, options.out)
    from .._sites.fit import fit_sites

    table, columns = read_for_margins(options, options.by)
    by = [columns[column].name for column in options.by]
    fitted = fit_sites(
        table, options.model, by=by, share=options.share, **margin_options(options, table, columns)
    )
    asked = {"per_year": options.per_year, "episodes": options.episodes}

    def levels(joint: Any) -> dict[str, float]:
        return {
            f"{name}: {years:g}-year {kind}": found
            for name in joint.names
            for kind, model in (("predictive", joint.predictive()), ("estimate", joint))
            for years, found in zip(
                options.years, model.return_level(name, options.years, **asked), strict=True
            )
        }

    write_table(fitted.map(levels).join(fitted.table).reset_index(), options.out)
