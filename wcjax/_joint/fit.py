"""Fitting the joint model: the margins first, then the copula."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, warn
from .._inference.covariates.predictors import checked_effects
from .._inference.data.pseudo_observations import Ties, vetted
from .._inference.data.samples import Sample, middles
from .._inference.fit import Model, fit_or_raise
from .._inference.problem import Bounds, Fixed, Problem, make_problem
from .._inference.result import FitResult
from .._inference.selection.ranking import Criterion, Ranking
from .._inference.selection.select import make_problems, rank, record_models
from .._margins.base import Margin
from .._margins.misfits import tail_warnings
from .._margins.recorded_rows import on_copula_scale
from .._margins.scales import to_uniform
from .._margins.settings import Ends, Quantile
from .._margins.warnings import margin_notes, margin_warnings
from .._records.exposure import Absent, exposure_of
from .._records.frames import reading_of
from .._runtime.threads import progress_of
from .._vines.choices import chooser_for
from .._vines.fit import fit_sample
from .checks.covariates import covariate_notes, covariate_warnings
from .checks.exceedance_counts import count_warnings
from .checks.ignored_season import neglect_warnings
from .checks.quadrant_counts import misfit_warnings
from .copula_effects import able_to_vary, with_effects
from .model import JointModel, joint_model
from .options import Options, Prepared, gather_with, prepared
from .parts import distribution_of

_CHECKED_QUANTILE = 0.9


def fit_joint(
    frame: Any,
    model: Model | Iterable[Model] | None = None,
    *,
    variables: str | Iterable[str] | None = None,
    margins: Any = "gpd",
    quantile: Quantile | Mapping[str, Quantile] = "auto",
    threshold: Mapping[str, Any] | None = None,
    tail: Ends | Mapping[str, Ends] = "upper",
    limits: Mapping[str, tuple[float | None, float | None]] | None = None,
    criterion: Criterion = "cv",
    bounds: Bounds | None = None,
    fixed: Fixed | None = None,
    starts: int | None = None,
    progress: bool = True,
    ties: Ties = "interval",
    censored: Mapping[str, ArrayLike] | None = None,
    season: bool = False,
    trend: bool = False,
    covariates: Any = (),
    effects: Mapping[str, str | Iterable[str]] | None = None,
    optimizer: Any = None,
    steps: int = 2000,
    absent: Absent | None = None,
) -> JointModel:
    """Fit margins to variables in their own units, and then a copula: for three or more, a vine.

    A row that lacks a value is dropped, with a warning that gives the count. `margins`,
    `quantile`, `threshold` and `tail` take one value for all the variables, or a dict by name.

    Args:
        frame: A data frame of any library, a Series, an xarray Dataset, a dict, a `Table`, or an
            array, whose columns are called "x" and "y". Rows are put in the order of any dates;
            without dates, keep them in time order.
        model: One model, as for `fit`; a list of them, or "all", to rank as `select` does; or None
            for the default search. For a vine, the candidates of each pair, as for `fit_vine`.
        variables: The columns to fit, up to 100, or "all". By default there must be one or two.
        margins: "gpd" (empirical with a GPD tail), "ranks", or a frozen scipy.stats distribution.
        quantile: "auto" weighs several thresholds, with a weak prior on the tail's shape. A number
            is the share of the data below one threshold, past which a GPD is fitted by maximum
            likelihood. 0 is for a sample of peaks.
        threshold: Thresholds in the data's units, in place of `quantile`.
        tail: "lower" if low values are the extreme ones. "both" fits a GPD to each end, as contours
            need; a threshold is then a pair, the lower first.
        limits: Physical ranges by name, such as `{"humidity": (0, 100)}`, with None for an open
            end. A variable that is never negative stays so, unless its lower limit is given.
        criterion: How a search ranks its models. "cv" scores them on held-out blocks of rows, and
            adds BB1 and spline bodies to the default search. "aic" gives the paper's search.
        bounds, fixed, starts: As for `fit`. `fixed` needs a single model.
        progress: Whether a search shows a progress bar.
        ties: "interval" takes a tied or rounded value as the interval that it stands for.
            "midrank" takes it as exact, as the paper does.
        censored: Flags by name, one for each row: 1 if the real value is at least the one given,
            −1 if it is at most that, and 0 if it is exact.
        season, trend: Whether the margins vary with the time of year, and with the years.
        covariates: Names of further columns of `frame` that they vary with, or a dict of columns.
        effects: The terms that each of the copula's parameters varies with, as in
            `{"tail.alpha": ["season", "nao"]}`. The margins then vary with those terms too.
        optimizer, steps: As for `fit`. They take the steps of the copula's fit.
        absent: What happened when the dates have no row. "unrecorded" takes those times to be like
            the others, and weights the rows to fill the calendar. So does the default, which also
            warns if many are absent. "calm" says that they held nothing extreme, as in a selection.

    Returns:
        The joint model, with every warning of the fit in its `warnings`.

    Raises:
        InputError: If the data or an option cannot be used, or no model can be fitted.
    """
    options = Options(**{name: given for name, given in locals().items() if name != "frame"})
    reading = reading_of(gather_with(frame, options), ties)
    ready = prepared(reading, exposure_of(reading.record.dates, absent), options)
    return completed(with_margins(ready), options)


class WithMargins(NamedTuple):
    """All that comes before the copula."""

    ready: Prepared
    margins: list[Margin]
    sample: Sample
    notes: tuple[str, ...]
    warnings: list[str]
    doubts: tuple[str, ...]  # Of the sample, which the copula's fit repeats.


def with_margins(ready: Prepared) -> WithMargins:
    names, record, notes, messages = ready.reading
    margins, messages = [draft.finished() for draft in ready.drafts], list(messages)
    terms = None if record.conditions is None else record.conditions.terms
    for axis, (margin, settings) in enumerate(zip(margins, ready.settings, strict=True)):
        messages += margin_warnings(margin, *record.columns()[axis])
        messages += tail_warnings(margin, record, axis, settings)
        notes += margin_notes(margin, settings, terms)
    messages += covariate_warnings(record, margins)
    if len(names) == 1 and record.conditions is None and not record.is_censored:
        distinct, place = np.unique(record.rows, return_inverse=True)  # No copula needs intervals.
        sample: Sample = to_uniform(margins[0], distinct)[place].reshape(-1, 1)
    else:
        sample = on_copula_scale(record, margins)
    messages += neglect_warnings(record, middles(sample), names)
    # The middles of intervals that overlap need not look uniform, and nor need weighted rows.
    overlap = record.is_censored or record.conditions is not None or record.weights is not None
    doubts = () if overlap or len(names) != 2 else vetted(middles(sample), names, ties=False)[1]
    return WithMargins(ready, margins, sample, notes + covariate_notes(record), messages, doubts)


def single_problem(options: Options) -> Problem:
    return make_problem(
        options.model,
        options.bounds,
        options.fixed,
        options.starts,
        optimizer=options.optimizer,
        steps=options.steps,  # type: ignore[arg-type]
    )


def completed(start: WithMargins, options: Options, result: FitResult | None = None) -> JointModel:
    """With its copula, and every warning issued. A single model's `result` may be known already."""
    record, effects, messages = start.ready.reading.record, start.ready.effects, start.warnings
    for message in messages:
        warn(message)
    if len(start.margins) == 1:
        return joint_model(start.margins, None, record, None, tuple(messages), start.notes)
    if len(start.margins) > 2:
        return _with_vine(start, options)
    if options.is_search:
        ranking = _search(start, options)
        result, messages = ranking.best, [*messages, *start.doubts, *ranking.warnings]
    else:
        ranking, problem = None, single_problem(options)
        if effects:
            checked_effects(problem, effects)
        result = result or fit_or_raise(problem, start.sample, True, start.doubts)
        messages = [*messages, *(f"{result.model}: {text}" for text in result.warnings)]
    fit = with_effects(result, effects, record, start.margins, start.sample) if effects else result
    joint = joint_model(start.margins, fit, record, ranking, (), start.notes)
    fresh = [*(fit.warnings if effects else ()), *misfit_warnings(distribution_of(joint), record)]
    for message in fresh:
        messages.append(f"{fit.model}: {message}")
        warn(messages[-1])
    return dataclasses.replace(joint, warnings=tuple(messages))


def _with_vine(start: WithMargins, options: Options) -> JointModel:
    names, record, _, _ = start.ready.reading
    is_single = isinstance(options.model, str) and options.model == "single"
    chooser = chooser_for(options.model if options.is_search or is_single else [options.model])
    with progress_of(len(names) - 1, "Fitting trees", options.progress) as finished:
        fit = fit_sample(start.sample, chooser, names, len(names) - 1, lambda: finished(""))
    joint = joint_model(start.margins, fit, record, None, (), start.notes)
    misfits = count_warnings(joint.exceedance_counts(_CHECKED_QUANTILE), _CHECKED_QUANTILE)
    for message in (fresh := [*fit.warnings, *(f"The vine: {text}" for text in misfits)]):
        warn(message)
    return dataclasses.replace(joint, warnings=(*start.warnings, *fresh))


def _search(start: WithMargins, options: Options) -> Ranking:
    if options.fixed is not None:
        raise InputError("fixed= needs a single model, not a search.")
    for message in start.doubts:
        warn(message)
    models = record_models(options.model, options.criterion, len(start.sample))
    problems = make_problems(
        models, options.bounds, options.starts, optimizer=options.optimizer, steps=options.steps
    )
    if start.ready.effects:
        problems = able_to_vary(problems, start.ready.effects)
    return rank(problems, start.sample, options.criterion, options.progress)
