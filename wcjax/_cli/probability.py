"""`wcjax probability`."""

import argparse
import math
from typing import Any

from .._errors import InputError
from .common import (
    add_command,
    add_model,
    add_period_options,
    add_resampling_options,
    load_joint,
    per_year_of,
    print_json,
    refits_of,
)

_EXAMPLES = [
    'model.json "ozone>=160" --given "28<=temperature<=29"',
    'model.json "temperature>=24 and ozone>=100" --per-year 92 --bootstrap 500',
]


def add_parser(subparsers: Any) -> None:
    parser = add_command(subparsers, "probability", run, _EXAMPLES)
    add_model(parser)
    parser.add_argument("event", metavar="EVENT", help='in quotes, such as "x>=3 and (y<1 or y>2)"')
    parser.add_argument("--given", metavar="EVENT", help='a condition, such as "x=3" or "x>3"')
    add_period_options(parser)
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    add_resampling_options(parser, "none")


def run(options: argparse.Namespace) -> None:
    """Print the probability of an event under a saved model."""
    from .._events.parser import parse_query
    from .._joint.parts import periods_of

    wants_period = options.per_year is not None or options.episodes is not None
    if wants_period and options.given is not None:
        raise InputError(
            f"{'--episodes' if options.per_year is None else '--per-year'} cannot go with --given, "
            "as only some of a year's rows meet the condition. For the return period of both "
            'together, join them with "and" in one event.'
        )
    joint = load_joint(options)
    event, given = parse_query((options.event, options.given), joint.names)
    result: dict[str, Any] = {
        "event": event.label,
        "given": given and given.label,
        "probability": joint.probability(event, given),
    }
    lines = [f"{result['probability']:.6g}"]
    if wants_period:
        per_year = per_year_of(joint, options)
        scale = periods_of(joint).of_a_row(event, result["probability"], per_year, options.episodes)
        period = result["return_period"] = (
            scale / result["probability"] if result["probability"] else math.inf
        )
        unit = "years between episodes" if options.episodes else "years"
        lines.append(f"return period: {period:.4g} {unit}")
    if refits := refits_of(joint, options):
        found = refits.probability(event, given)
        result |= {"interval": found[1:], "replicates": refits.replicates, "failed": refits.failed}
        lines.append("95% interval: {:.3g} to {:.3g}".format(*found[1:]))
        if wants_period:
            ends = refits.return_period(event, per_year=per_year, episodes=options.episodes)[1:]
            result["return_period_interval"] = ends
            lines.append("95% interval of the return period: {:.3g} to {:.3g} years".format(*ends))
    if options.json:
        print_json(result)
    else:
        print("\n".join(lines))
