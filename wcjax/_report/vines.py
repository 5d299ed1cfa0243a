"""The report's account of a model of three or more variables."""

from collections.abc import Iterator
from functools import partial

from .. import plot
from .._joint.model import JointModel
from ..plot._vines import MOST_SHOWN
from .page import element, figures, table

_QUANTILE, _MOST_ROWS = 0.9, 40


def vine_checks(joint: JointModel) -> Iterator[str]:
    counts = joint.exceedance_counts(_QUANTILE)
    worst = counts.iloc[
        (-((counts["seen"] - counts["expected"]) ** 2) / (counts["expected"] + 1)).argsort()
    ]
    shown = counts if len(counts) <= _MOST_ROWS else worst.head(_MOST_ROWS)
    yield element("h2", "Does it fit?")
    yield element(
        "p",
        f"These are the rows in which each pair, and each triple, is beyond its {_QUANTILE:g} "
        "quantile together. Counts vary by chance, above all in spells, so only a starred one is "
        "clearly out."
        + ("" if shown is counts else f" They are the worst {_MOST_ROWS} of {len(counts):,}."),
    )
    rows = [
        [label, f"{seen:,.0f}" + ("*" if is_out else ""), f"{expected:,.1f}"]
        for label, seen, expected, is_out in shown.itertuples()
    ]
    yield table([["variables", "seen", "expected"], *rows])
    yield figures(
        (partial(plot.counts, joint, _QUANTILE), "Those counts. They should follow the line."),
        (
            partial(plot.pairs, joint, joint.names[:MOST_SHOWN]),
            "The record in grey, and the model's draws in blue. Mirrored panels should look alike.",
        ),
    )
