"""A joint model's whole analysis as one HTML page."""

import math
import os
import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

from .. import __version__, plot
from .._assessment.bootstrap import Bootstrap, tail_estimates
from .._assessment.diagnostics import Diagnostics, diagnose, questions_of
from .._assessment.goodness import GoodnessOfFit
from .._assessment.subjects import assessed_model
from .._copulas.blend import WeightedCopula
from .._errors import InputError, WcjaxWarning, warn
from .._files import write_atomically
from .._joint.model import JointModel, is_same_model
from .._margins.base import in_words
from .._margins.tail_checks import threshold_fits
from .._margins.tailed import GPDMargin
from .._printing import Summarised, summary_of
from .page import element, figures, page, table, warning_list

_TAIL_LEVELS = (0.95, 0.99)


def write_report(
    joint: JointModel,
    path: str | os.PathLike[str],
    *,
    diagnostics: Diagnostics | None = None,
    bootstrap: Bootstrap | None = None,
    goodness: GoodnessOfFit | None = None,
    notes: Iterable[str] = (),
) -> None:
    """Write a self-contained page: the ranking, the fit, margins, plots, diagnostics and warnings.

    Args:
        joint: The result of `fit_joint`.
        diagnostics: The result of `diagnose`, which is run with its defaults if this is left out.
        bootstrap, goodness: The results of `bootstrap` and `goodness_of_fit`, to include them.
        notes: Lines about the data, for the top of the page.
    """
    if not isinstance(joint, JointModel):
        raise InputError(f"A report needs the result of fit_joint; got {type(joint).__name__}.")
    _check_part(joint, "diagnostics", diagnostics, Diagnostics)
    _check_part(joint, "bootstrap", bootstrap, Bootstrap)
    _check_part(joint, "goodness", goodness, GoodnessOfFit)
    lines = [*([notes] if isinstance(notes, str) else notes), *joint.notes]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", WcjaxWarning)
        if diagnostics is None:
            diagnostics = diagnose(joint)
        body = [
            *_model(joint),
            *_checks(joint, diagnostics, goodness),
            *(() if bootstrap is None else _uncertainty(bootstrap, diagnostics)),
            *_margins(joint),
            *_ranking(joint),
        ]
    fresh = list(dict.fromkeys(str(each.message) for each in caught))
    for message in fresh:
        warn(message)
    parts = [part for part in (joint, diagnostics, bootstrap, goodness) if part is not None]
    doubts = dict.fromkeys([*(text for part in parts for text in part.warnings), *fresh])
    opening = [
        element("p", _verdict(joint), " ".join(lines)),
        element("h2", "Warnings"),
        warning_list(doubts) if doubts else element("p", "None."),
    ]
    closing = element("footer", f"Made by wcjax {__version__}.")
    title = "Joint model of {} and {}".format(*joint.names)
    write_atomically(path, page(title, [*opening, *body, closing]).encode(errors="replace"))


def _check_part(joint: JointModel, option: str, part: Any, kind: type[Any]) -> None:
    if part is None:
        return
    if not isinstance(part, kind):
        raise InputError(f"{option}= takes a {kind.__name__}; got {type(part).__name__}.")
    own = assessed_model(part)
    if not is_same_model(joint, own):
        raise InputError(
            f"{option}= comes from another model or other data ({own.fit.model}, fitted to "
            f"{own.fit.n:,} rows of {' and '.join(own.names)}). Make it from the report's model."
        )


def _verdict(joint: JointModel) -> str:
    fit, ranking = joint.fit, joint.ranking
    if ranking is None or len(ranking) == 1:
        return f"The model is {fit.model}, fitted to {fit.n:,} rows."
    method = "cross-validation" if ranking.criterion == "cv" else ranking.criterion.upper()
    return (
        f"Of {len(ranking)} models fitted to {fit.n:,} rows, the best by {method} is {fit.model}."
    )


def _summary(result: Summarised) -> str:
    """A result as it prints, less the warnings that are at the top of the page."""
    heading, rows, remarks = summary_of(result)
    own = [text for text in remarks if text not in getattr(result, "warnings", ())]
    return element("p", "; ".join(heading) + ".") + table(rows) + element("p", *own)


def _model(joint: JointModel) -> Iterator[str]:
    yield element("h2", "The fit")
    yield _summary(joint.fit)
    yield element(
        "p",
        "These standard errors take the margins as known and the rows as independent, so they are "
        "usually too small. A block bootstrap allows for both.",
    )
    has_tails = any(isinstance(margin, GPDMargin) for margin in joint.margins.values())
    items = [
        (plot.data, "The data." + " Dashed lines mark where the GPD tails start." * has_tails),
        (plot.uniform_data, "The data on the copula's scale, with extremes at the top right."),
        (plot.density, "The fitted copula's density. Independence would give 1 everywhere."),
    ]
    if isinstance(joint.copula, WeightedCopula):
        items += [
            (plot.weight, "The weight given to the tail copula."),
            (plot.components, "A sample from the fit, coloured by the copula that it came from."),
        ]
    # GPD tails reach past the data, and ranks do not.
    can_extend = all(isinstance(margin, GPDMargin) for margin in joint.margins.values())
    longest = math.floor(math.log10(joint.fit.n / 2)) + 2 * can_extend
    if periods := [10**power for power in range(max(1, longest - 2), longest + 1)]:
        caption = "Return curves: both variables pass each point once in so many rows, on average."
        items.append((partial(plot.return_curves, periods=periods), caption))
    yield figures(*((partial(draw, joint), caption) for draw, caption in items))


def _checks(
    joint: JointModel, diagnostics: Diagnostics, goodness: GoodnessOfFit | None
) -> Iterator[str]:
    yield element("h2", "Does it fit?")
    yield _summary(diagnostics)
    yield figures(
        (
            partial(plot.misfit, joint),
            "Red cells hold more rows than the model expects, and blue ones fewer. Only an "
            "outlined region is beyond chance.",
        ),
        (
            partial(plot.chi, diagnostics),
            "χ(r): the chance that one variable passes its r quantile, given that the other does.",
        ),
        (
            partial(plot.eta, diagnostics),
            "η(r): 1/2 for independence; it tends to 1 if the greatest extremes occur together.",
        ),
    )
    if goodness is not None:
        yield _summary(goodness)
        yield element(
            "p",
            "A small p-value is evidence against the model. The test mostly sees the body of the "
            "data, and with many rows it detects departures too small to matter.",
        )


def _uncertainty(bootstrap: Bootstrap, diagnostics: Diagnostics) -> Iterator[str]:
    yield element("h2", "How sure is it?")
    yield _summary(bootstrap)
    fitted = diagnostics.table[diagnostics.models[0]].dropna()
    queries = [query for query in questions_of(diagnostics).queries if query.label in fitted]
    estimates = tail_estimates(bootstrap, _TAIL_LEVELS, queries)
    rows = [[label, f"{a:.3g}", f"{b:.3g} to {c:.3g}"] for label, (a, b, c) in estimates.items()]
    yield table([["under the model", "estimate", "95% interval"], *rows])
    yield element("p", "The intervals take the choice of model as given.")


def _margins(joint: JointModel) -> Iterator[str]:
    yield element("h2", "Margins")
    for name, margin in joint.margins.items():
        text = f"{name}: {in_words(margin)}."
        if not isinstance(margin, GPDMargin):
            yield element("p", text)
            continue
        errors = margin.standard_errors
        if math.isfinite(errors["shape"]):
            text += " Standard errors for independent rows: {:.2g} and {:.2g}.".format(
                *errors.values()
            )
        yield element("p", text)
        items = [(partial(plot.qq, margin), "Exceedances against the GPD, with a 95% band.")]
        try:
            threshold_fits(margin)
            caption = "The shape should stay level past the dashed threshold."
            items.append((partial(plot.threshold_stability, margin), caption))
        except InputError:
            yield element("p", "There are too few values to try other thresholds.")
        yield figures(*items)


def _ranking(joint: JointModel) -> Iterator[str]:
    if joint.ranking is None:
        return
    yield element("h2", "Ranking")
    yield _summary(joint.ranking)
    others = [f"{fit.model}: {text}" for fit in joint.ranking[1:] for text in fit.warnings]
    if others:
        yield element("p", "Warnings about the other models:") + warning_list(others)
