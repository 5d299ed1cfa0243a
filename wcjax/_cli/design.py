"""`wcjax curve` and `wcjax contour`."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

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

if TYPE_CHECKING:
    import pandas as pd

    from .._assessment.bootstrap.result import Estimate

_EDGES = ("inner", "outer")


def add_parser(subparsers: Any) -> None:
    example = "model.json 10 100 --episodes 48h --bootstrap 200 --out curves.csv"
    parser = _add_shared(add_command(subparsers, "curve", curve, [example]), 41)
    parser.add_argument(
        "--kind",
        choices=("and", "or", "kendall"),
        default="and",
        help="both pass a point (the default), either does, or a row lands beyond the curve",
    )
    add_period_options(parser)

    example = "model.json 1 20 --contour isorm --json"
    parser = _add_shared(add_command(subparsers, "contour", contour, [example]), 181)
    parser.add_argument(
        "--contour", choices=("iform", "isorm", "density"), default="iform", help="default: iform"
    )
    parser.add_argument("--per-year", type=float, metavar="ROWS", help="default: from the dates")


def _add_shared(parser: argparse.ArgumentParser, points: int) -> argparse.ArgumentParser:
    add_model(parser)
    parser.add_argument("years", type=float, nargs="+", metavar="YEARS", help="return periods")
    parser.add_argument("--pair", nargs=2, metavar="VARIABLE", help="of a model that has more")
    parser.add_argument("--points", type=int, default=points, help=f"on each (default: {points})")
    parser.add_argument("--out", metavar="FILE.csv", help="default: standard output")
    parser.add_argument("--json", action="store_true", help="print JSON in place of CSV")
    add_resampling_options(parser, "none")
    return parser


def curve(options: argparse.Namespace) -> None:
    """Write return curves and their design events from a saved model."""
    _write(
        options,
        options.kind,
        lambda periods, *own: periods.curve(*own, options.episodes, options.kind),
    )


def contour(options: argparse.Namespace) -> None:
    """Write closed design contours from a saved model."""
    _write(options, options.contour, lambda periods, *own: periods.contour(*own, options.contour))


def _write(options: argparse.Namespace, kind: str, outline: Callable[..., Any]) -> None:
    check_outputs(options.model, options.out)
    if options.json and options.out:
        raise InputError("--out takes CSV. For a file of JSON, redirect the output of --json.")
    import pandas as pd

    from .._assessment.bootstrap.result import outlined
    from .._joint.parts import periods_of

    joint = load_joint(options)
    joint = joint.pair(*options.pair) if options.pair else joint
    per_year = per_year_of(joint, options)
    outlines = [
        outline(periods_of(joint), years, per_year, options.points) for years in options.years
    ]
    found = zip(options.years, outlined(refits_of(joint, options) or joint, outlines), strict=True)
    if options.json:
        curves = [{"years": years, **_as_json(own)} for years, own in found]
        print_json({"variables": joint.names, "kind": kind, "per_year": per_year, "curves": curves})
    else:
        write_table(pd.concat([_as_table(*own) for own in found]), options.out)


def _as_json(found: "Estimate") -> dict[str, Any]:
    document = {}
    for key, frame in zip(("points", *_EDGES), found, strict=True):
        if frame is not None:
            document[key] = frame.to_numpy()
            if event := frame.attrs.get("design_event"):
                document["design_event" if key == "points" else f"{key}_design_event"] = event
    return document


def _as_table(years: float, found: "Estimate") -> "pd.DataFrame":
    """A curve's design event is a further row, in its place along the curve."""
    import numpy as np
    import pandas as pd

    frames = [frame for frame in found if frame is not None]
    labels = ["{}", *(f"{{}} ({edge})" for edge in _EDGES)][: len(frames)]
    names = [label.format(name) for label in labels for name in found.estimate.columns]
    values, place = np.hstack([frame.to_numpy() for frame in frames]), None
    if found.estimate.attrs:
        event = np.array([x for frame in frames for x in frame.attrs["design_event"].values()])
        direction = np.sign(values[-1, :2] - values[0, :2])
        place = int(((event[:2] - values[:, :2]) * direction >= 0).all(axis=1).sum())
        values = np.insert(values, place, event, axis=0)
    table = pd.DataFrame(values, columns=names)
    table.insert(0, "years", years, allow_duplicates=True)
    if place is not None:
        table.insert(table.shape[1], "design_event", np.arange(len(table)) == place, True)
    return table
