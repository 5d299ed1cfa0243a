"""A joint model's whole analysis as one HTML page."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

from .. import __version__, plot
from .._assessment.bootstrap.result import Bootstrap, refits_for
from .._assessment.checks.diagnostics import Diagnostics, diagnose, with_names
from .._assessment.checks.goodness_of_fit import GoodnessOfFit
from .._assessment.fitted_model import assessed_model
from .._copulas.blend.copula import WeightedCopula
from .._errors import InputError, WcjaxWarning, warn
from .._events.parser import parse_query
from .._files import write_atomically
from .._inference.result import FitResult
from .._joint.model import JointModel
from .._joint.parts import copula_fit, is_same_model, record_of
from .._margins.base import in_words
from .._margins.parameters import is_predictive
from .._margins.pareto.margin import is_automatic, tails_of
from .._margins.pareto.threshold_checks import threshold_fits
from .._margins.varying.margin import all_year_of, reference_of
from .._printing import Summarised, Summary, in_a_list, summary_of
from .._records.coverage import coverage_in_words
from .lead import CHI_LEVELS, Counting, counting_for, lead, questions
from .levels import level_figures, level_lead
from .page import element, figures, page, table, warning_list


def write_report(
    joint: JointModel,
    path: str | os.PathLike[str],
    *,
    diagnostics: Diagnostics | None = None,
    bootstrap: Bootstrap | None = None,
    goodness: GoodnessOfFit | None = None,
    notes: Iterable[str] = (),
    events: Iterable[Any] = (),
    per_year: float | None = None,
    episodes: Any = None,
    command: str | None = None,
) -> None:
    """Write a self-contained page: design values and warnings, and then the model and its checks.

    Args:
        joint: The result of `fit_joint`.
        diagnostics: The result of `diagnose`, which is run with its defaults if this is left out.
        bootstrap, goodness: The results of `bootstrap` and `goodness_of_fit`, to include them.
        notes: Lines about the data.
        events: Questions of your own, as `diagnose` takes them.
        per_year, episodes: As for `JointModel.return_period`. By default a year's rows come from
            the dates, and spells count once if extremes cluster. `episodes=False` counts rows.
        command: What made the analysis, for the end of the page.
    """
    if not isinstance(joint, JointModel):
        raise InputError(f"A report needs the result of fit_joint; got {type(joint).__name__}.")
    _check_part(joint, "diagnostics", diagnostics, Diagnostics)
    _check_part(joint, "bootstrap", bootstrap, Bootstrap)
    _check_part(joint, "goodness", goodness, GoodnessOfFit)
    lines = [*([notes] if isinstance(notes, str) else notes), *joint.notes]
    listed = [events] if isinstance(events, str | Mapping) else events
    queries = [parse_query(event, joint.names) for event in listed]
    if is_predictive(list(joint.margins.values())):
        raise InputError("A report takes the model that fit_joint gave, not its predictive().")
    refits = bootstrap and refits_for(bootstrap, joint)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", WcjaxWarning)
        counting = counting_for(joint, per_year, episodes)
        asked = list(questions(joint, refits, counting, queries))
        if joint.fit is None:
            opening, body = level_lead(joint, refits, counting), [*asked, *_record(joint, lines)]
        else:
            diagnostics = diagnostics or diagnose(joint)
            opening, contours = lead(joint, refits, counting)
            body = [*asked, contours, *_record(joint, lines), *_model(joint, refits)]
            body += _checks(joint, diagnostics, goodness)
        body += [*_margins(joint, refits, counting), *_ranking(joint)]
    fresh = list(dict.fromkeys(str(each.message) for each in caught))
    for message in fresh:
        warn(message)
    parts = [part for part in (joint, diagnostics, bootstrap, goodness) if part is not None]
    doubts = dict.fromkeys([*(text for part in parts for text in part.warnings), *fresh])
    cautions = element("h2", "Warnings") + (
        warning_list(doubts) if doubts else element("p", "None.")
    )
    closing = element(
        "footer", f"Made by wcjax {__version__}" + (", with this command:" if command else ".")
    )
    closing += element("pre", command) if command else ""
    title = f"{'Joint model' if joint.fit else 'Return levels'} of {in_a_list(joint.names)}"
    write_atomically(
        path, page(title, [opening, cautions, *body, closing]).encode(errors="replace")
    )


def _check_part(joint: JointModel, option: str, part: Any, kind: type[Any]) -> None:
    if part is None:
        return
    if not isinstance(part, kind):
        raise InputError(f"{option}= takes a {kind.__name__}; got {type(part).__name__}.")
    own = assessed_model(part)
    if not is_same_model(joint, own):
        model = own.fit.model if own.fit else "a margin"
        raise InputError(
            f"{option}= comes from another model or other data ({model}, fitted to "
            f"{len(record_of(own)):,} rows of {in_a_list(own.names)}). Make it from the report's "
            "model."
        )


def _verdict(joint: JointModel) -> str:
    fit, ranking = copula_fit(joint), joint.ranking
    if ranking is None or len(ranking) == 1:
        return f"The model is {fit.model}, fitted to {fit.n:,} rows."
    method = "cross-validation" if ranking.criterion == "cv" else ranking.criterion.upper()
    return (
        f"Of {len(ranking)} models fitted to {fit.n:,} rows, the best by {method} is {fit.model}."
    )


def _summary(result: Summarised, summary: Summary | None = None) -> str:
    """A result as it prints, less the warnings that are at the top of the page."""
    heading, rows, remarks = summary or summary_of(result)
    own = [text for text in remarks if text not in getattr(result, "warnings", ())]
    return element("p", "; ".join(heading) + ".") + table(rows) + element("p", *own)


def _record(joint: JointModel, notes: list[str]) -> Iterator[str]:
    yield element("h2", "The record")
    exposure = record_of(joint).exposure
    lines = (
        coverage_in_words(exposure)
        if exposure
        else [f"It has {len(record_of(joint)):,} undated rows."]
    )
    yield element("p", *filter(None, [" ".join(lines), " ".join(notes)]))
    has_tails = any(tails_of(all_year_of(margin) or margin) for margin in joint.margins.values())
    caption = "The data." + (" Dashed lines mark where the GPD tails start." if has_tails else "")
    items = [(partial(plot.data, joint), caption)]
    if exposure:
        items.append((partial(plot.coverage, joint), "The share of each month that has rows."))
    yield figures(*items)


def _model(joint: JointModel, refits: Bootstrap | None) -> Iterator[str]:
    yield element("h2", "The model")
    yield element("p", _verdict(joint))
    heading, rows, remarks = summary_of(fit := copula_fit(joint))
    yield _summary(fit, (heading, [] if refits else rows, remarks))
    if refits:
        yield _summary(refits)
        chi = zip(CHI_LEVELS, *refits.chi(CHI_LEVELS), strict=True)
        rows = [[f"χ({r})", f"{a:.3g}", f"{b:.3g} to {c:.3g}"] for r, a, b, c in chi]
        yield table([["under the model", "estimate", "95% interval"], *rows])
    elif isinstance(joint.fit, FitResult):
        yield element(
            "p",
            "These standard errors take the margins as known and the rows as independent, so they "
            "are usually too small. A block bootstrap allows for both.",
        )
    items = [
        (plot.uniform_data, "The data on the copula's scale, with extremes at the top right."),
        (plot.density, "The fitted copula's density. Independence would give 1 everywhere."),
    ]
    if isinstance(joint.copula, WeightedCopula):
        items += [
            (plot.weight, "The weight given to the tail copula."),
            (plot.components, "A sample from the fit, coloured by the copula that it came from."),
        ]
    yield figures(*((partial(draw, joint), caption) for draw, caption in items))


def _checks(
    joint: JointModel, diagnostics: Diagnostics, goodness: GoodnessOfFit | None
) -> Iterator[str]:
    yield element("h2", "Does it fit?")
    yield _summary(diagnostics, with_names(diagnostics))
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


def _margins(joint: JointModel, refits: Bootstrap | None, counting: Counting) -> Iterator[str]:
    yield element("h2", "Margins" if joint.fit else "The tail")
    if refits and joint.fit is None:
        yield _summary(refits)
    conditions = record_of(joint).conditions
    for name, margin in joint.margins.items():
        yield element("p", f"{name}: {in_words(margin)}.")
        items = [
            (partial(plot.variation, joint, name, term), f"Its fitted quantiles, by {term}.")
            for term in (conditions.terms.groups if conditions else ())
        ]
        for tail in tails_of(all_year_of(margin) or reference_of(margin)):
            caption = f"The {tail.tail} exceedances against their GPD, with a 95% band."
            items.append((partial(plot.qq, tail), caption))
            if is_automatic(tail) and counting.per_year is not None:
                continue
            try:
                threshold_fits(tail)
                caption = "The shape should stay level past the dashed threshold."
                items.append((partial(plot.threshold_stability, tail), caption))
            except InputError:
                yield element("p", "There are too few values to try other thresholds.")
        yield figures(*items, *level_figures(joint, refits, name, counting))


def _ranking(joint: JointModel) -> Iterator[str]:
    if joint.ranking is None:
        return
    yield element("h2", "Ranking")
    yield _summary(joint.ranking)
    others = [f"{fit.model}: {text}" for fit in joint.ranking[1:] for text in fit.warnings]
    if others:
        yield element("p", "Warnings about the other models:") + warning_list(others)
