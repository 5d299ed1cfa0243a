"""The options of `wcjax fit`."""

from typing import Any

from .common import add_period_options, add_resampling_options
from .table_options import add_table_options

REPORT_REPLICATES = 200


def add_fit_options(parser: Any) -> None:
    parser.add_argument("file", metavar="FILE", help="CSV, text, xlsx or Parquet; - for stdin")

    group = parser.add_argument_group("the copula (default: rank 12 single copulas and 24 blends)")
    choice = group.add_mutually_exclusive_group()
    choice.add_argument(
        "--model",
        action="append",
        metavar="SPEC",
        help="a family such as gumbel, or TAIL+BODY[:WEIGHT]; repeat it to compare models",
    )
    choice.add_argument("--all", action="store_true", help="add all 200 blends of the paper's 10")
    group.add_argument(
        "--criterion",
        choices=("cv", "aic", "bic"),
        default="cv",
        help="ranks them: cv (the default) on held-out blocks; aic and bic skip splines and BB1",
    )

    group.add_argument(
        "--bounds",
        action="append",
        default=[],
        metavar="NAME=LOW,HIGH",
        help="a parameter's limits, such as tail.alpha=1.5,30; leave out an end to keep it",
    )
    group.add_argument("--starts", type=int, metavar="N", help="how many starts each fit tries")

    group.add_argument(
        "--effect",
        action="append",
        default=[],
        metavar="NAME=TERMS",
        help="what a parameter varies with, as in tail.alpha=season,nao",
    )
    add_margin_options(parser)

    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print the result as JSON")
    group.add_argument("--save", metavar="MODEL.json", help="save the joint model, with its data")
    group.add_argument("--report", metavar="REPORT.html", help="write a self-contained page")
    add_period_options(group)

    group = parser.add_argument_group("diagnostics and uncertainty")
    group.add_argument(
        "--event",
        action="append",
        metavar="EVENT",
        help='a question of your own, such as "y>=100" or "y>=100 given 22<=x<=23"; repeatable',
    )
    usual = f"{REPORT_REPLICATES} with --report, else 0"
    add_resampling_options(group, usual)
    group.add_argument(
        "--group-by", metavar="COLUMN", help="keep runs within a column's groups, or year or month"
    )
    group.add_argument(
        "--goodness", type=int, metavar="N", help=f"refits to test the fit (default: {usual})"
    )
    add_table_options(parser)


def add_margin_options(parser: Any) -> None:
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
        ("--quantile", "[COLUMN=]Q", "where a plain GPD tail starts (default: auto)"),
        ("--threshold", "COLUMN=VALUE", "the same, in the column's units"),
        ("--limits", "COLUMN=LOW,HIGH", "its physical range; leave out an end that is open"),
        ("--lower", "COLUMN", "low values of this column are the extreme ones"),
        ("--censored", "COLUMN=FLAGS", "a column of flags: 1 for at least, -1 for at most, or 0"),
    ):
        group.add_argument(flag, action="append", default=[], metavar=metavar, help=text)

    group.add_argument(
        "--both-tails",
        action="store_true",
        help="a GPD at each end, as contours need; a --threshold is then COLUMN=LOW,HIGH",
    )

    group.add_argument(
        "--absent",
        choices=("unrecorded", "calm"),
        help="times with no row were like the others (the default), or held nothing extreme",
    )

    group = parser.add_argument_group("what varies")
    group.add_argument("--season", action="store_true", help="the margins, with the time of year")
    group.add_argument("--trend", action="store_true", help="the margins, with the years")
    group.add_argument(
        "--covariate",
        action="append",
        default=[],
        metavar="COLUMN",
        help="the margins, with this column; repeatable",
    )
