"""`wcjax probability`."""

import argparse
from typing import Any

from .._errors import InputError
from .._printing import summary_of
from .common import add_command, add_resampling_options, load_joint, print_json, tell

_EXAMPLES = [
    'model.json "ozone>=160" --given "28<=temperature<=29"',
    'model.json "temperature>=24 and ozone>=100" --per-year 92 --bootstrap 500',
]


def add_parser(subparsers: Any) -> None:
    parser = add_command(subparsers, "probability", run, _EXAMPLES)
    parser.add_argument("model", metavar="MODEL.json", help="from wcjax fit --save")
    parser.add_argument("event", metavar="EVENT", help='in quotes, such as "x>=3 and 1<y<2"')
    parser.add_argument("--given", metavar="EVENT", help='a condition, such as "x=3" or "x>3"')
    parser.add_argument(
        "--per-year", type=float, metavar="ROWS", help="also give the return period in years"
    )
    parser.add_argument(
        "--episodes",
        metavar="GAP",
        help="give the years between spells more than GAP apart: such as 48h, a number of rows, "
        "or auto",
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    add_resampling_options(parser, "none")


def run(options: argparse.Namespace) -> None:
    """Print the probability of an event under a saved model."""
    from .._assessment.bootstrap import bootstrap
    from .._joint.events import parse_query

    wants_period = options.per_year is not None or options.episodes is not None
    if wants_period and options.given is not None:
        raise InputError(
            f"{'--episodes' if options.per_year is None else '--per-year'} cannot go with --given, "
            "as only some of a year's rows meet the condition. For the return period of both "
            'together, join them with "and" in one event.'
        )
    joint = load_joint(options.model)
    event, given = parse_query((options.event, options.given), joint.names)
    result: dict[str, Any] = {
        "event": event.label,
        "given": given and given.label,
        "probability": joint.probability(event, given),
    }
    lines = [f"{result['probability']:.6g}"]
    if wants_period:
        gap = options.episodes
        episodes = True if gap == "auto" else int(gap) if gap and gap.isdigit() else gap
        period = joint.return_period(event, per_year=options.per_year, episodes=episodes)
        result["return_period"] = period
        lines.append(f"return period: {period:.4g} years" + " between episodes" * bool(gap))
    if options.bootstrap:
        refits = bootstrap(
            joint,
            replicates=options.bootstrap,
            method=options.method,
            block_length=options.block_length,
            seed=options.seed,
        )
        result["interval"] = refits.probability(event, given)[1:]
        result["replicates"], result["failed"] = refits.replicates, refits.failed
        lines.append("95% interval: {:.3g} to {:.3g}".format(*result["interval"]))
        tell(summary_of(refits)[0][0])
    elif options.block_length is not None:
        raise InputError("--block-length needs --bootstrap N.")
    if options.json:
        print_json(result)
    else:
        print("\n".join(lines))
