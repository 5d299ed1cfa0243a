"""Fitting the joint model: the margins first, then the copula."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from .._copulas.base import Copula
from .._errors import InputError, warn
from .._events.parser import variable_index
from .._inference.covariates.predictors import checked_effects
from .._inference.data.pseudo_observations import Ties, vetted
from .._inference.data.samples import middles
from .._inference.fit import Model, fit_or_raise
from .._inference.problem import Bounds, Fixed, make_problem
from .._inference.selection.ranking import Criterion
from .._inference.selection.select import make_problems, rank, record_models
from .._margins.fit import Ends, Settings, make_margin, margin_notes, margin_warnings
from .._margins.recorded_rows import on_copula_scale
from .._records.conditions import SEASON, TREND, make_conditions, make_terms
from .._records.exposure import Absent, checked_absent, exposure_of
from .._records.frames import read_frame
from .checks.covariates import covariate_notes, covariate_warnings
from .checks.ignored_season import neglect_warnings
from .checks.quadrant_counts import misfit_warnings
from .copula_effects import able_to_vary, by_column, listed_effects, with_effects
from .model import JointModel, joint_model
from .parts import distribution_of


def fit_joint(
    frame: Any,
    model: Model | Iterable[Model] | None = None,
    *,
    margins: Any = "gpd",
    quantile: float | Mapping[str, float] = 0.9,
    threshold: Mapping[str, Any] | None = None,
    tail: Ends | Mapping[str, Ends] = "upper",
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
    """Fit margins to two variables in their own units, and then a copula.

    A row that lacks either value is dropped, with a warning that gives the count. `margins`,
    `quantile`, `threshold` and `tail` take one value for both variables, or a dict by name.

    Args:
        frame: Two numeric columns: a data frame of any library, an xarray Dataset, a dict, a
            `Table`, or an array of shape (n, 2), whose columns are called "x" and "y". Rows are put
            in the order of any dates; without dates, keep them in time order.
        model: One model, as for `fit`; a list of them, or "all", to rank as `select` does; or None
            for the default search.
        margins: "gpd" (empirical with a GPD tail), "ranks", or a frozen scipy.stats distribution.
        quantile: The share of the data that each threshold leaves out of the tail.
        threshold: Thresholds in the data's units, in place of `quantile`.
        tail: "lower" if low values are the extreme ones. "both" fits a GPD to each end, as contours
            need; a threshold is then a pair, the lower first.
        criterion: How a search ranks its models. "cv" scores them on held-out blocks of rows, and
            adds spline bodies to the default search. "aic" gives the paper's analysis.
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
    listed = listed_effects(effects)
    wanted = dict.fromkeys(term for own in listed.values() for term in own)
    if not hasattr(covariates := () if covariates is None else covariates, "items"):
        given = [covariates] if isinstance(covariates, str) else list(covariates)
        covariates = [*given, *(name for name in wanted if name not in (SEASON, TREND, *given))]
    names, record, notes, messages = read_frame(frame, censored, ties, covariates)
    exposure = exposure_of(record.dates, checked_absent(absent, record.dates))
    record = dataclasses.replace(record, exposure=exposure)
    timed = (name in wanted and name not in record.covariates for name in (SEASON, TREND))
    season, trend = (
        own or is_wanted for own, is_wanted in zip((season, trend), timed, strict=True)
    )
    if terms := make_terms(record.dates, record.covariates, season, trend):
        conditions = make_conditions(terms, record.dates, record.covariates)
        record, listed = (
            dataclasses.replace(record, conditions=conditions),
            by_column(listed, terms),
        )
    elif listed:
        raise InputError(
            f"An effect names {next(iter(wanted))!r}, which is not among the covariates."
        )
    settings = map(
        Settings,
        _for_each(margins, names, "gpd"),
        _for_each(quantile, names, 0.9),
        _for_each(threshold, names, None),
        _for_each(tail, names, "upper"),
    )
    fitted = []
    for name, column, own in zip(names, record.columns(), settings, strict=True):
        fitted.append(margin := make_margin(name, *column, own, record.conditions, record.weights))
        messages += margin_warnings(margin, *column)
        notes += margin_notes(margin, own, terms)
    messages += covariate_warnings(record, fitted)
    notes += covariate_notes(record)
    uv, ranking = on_copula_scale(record, fitted), None
    messages += neglect_warnings(record, middles(uv), names)
    for message in messages:
        warn(message)

    # The middles of intervals that overlap need not look uniform, and nor need weighted rows.
    overlap = record.is_censored or record.conditions is not None or record.weights is not None
    doubts = () if overlap else vetted(middles(uv), names, ties=False)[1]
    if isinstance(model, Copula | type) or (isinstance(model, str) and model != "all"):
        problem = make_problem(model, bounds, fixed, starts, optimizer=optimizer, steps=steps)
        if listed:
            checked_effects(problem, listed)
        result = fit_or_raise(problem, uv, True, doubts)
        messages += [f"{result.model}: {text}" for text in result.warnings]
    elif fixed is not None:
        raise InputError("fixed= needs a single model, not a search.")
    else:
        for message in doubts:
            warn(message)
        models = record_models(model, criterion, len(uv))
        problems = make_problems(models, bounds, starts, optimizer=optimizer, steps=steps)
        ranking = rank(
            able_to_vary(problems, listed) if listed else problems, uv, criterion, progress
        )
        result = ranking.best
        messages += [*doubts, *ranking.warnings]
    fit = with_effects(result, listed, record, fitted, uv) if listed else result
    joint = joint_model(fitted, fit, record, ranking, (), notes)
    fresh = [*(fit.warnings if listed else ()), *misfit_warnings(distribution_of(joint), record)]
    for message in fresh:
        messages.append(f"{fit.model}: {message}")
        warn(messages[-1])
    return dataclasses.replace(joint, warnings=tuple(messages))


def _for_each(setting: Any, names: list[str], default: Any) -> list[Any]:
    if isinstance(setting, tuple | list):
        if len(setting) != len(names):
            raise InputError(f"Give one setting, or one for each variable; got {setting!r}.")
        return list(setting)
    if not isinstance(setting, Mapping):
        return [setting] * len(names)
    by_axis = {variable_index(name, names): value for name, value in setting.items()}
    return [by_axis.get(axis, default) for axis in range(len(names))]
