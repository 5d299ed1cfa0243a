"""Fitting the joint model: the margins first, then the copula."""

from collections.abc import Iterable, Mapping
from typing import Any

from .._copulas.base import Copula
from .._errors import InputError, warn
from .._inference.fitting import Model, fit_or_raise
from .._inference.problem import Bounds, Fixed, make_problem
from .._inference.ranking import Criterion
from .._inference.selection import make_problems, rank, record_models
from .._inference.uniform import vetted
from .._margins.base import Tail
from .._margins.fitting import make_margin, margin_warnings
from .events import variable_index
from .misfit import misfit_warnings
from .model import JointModel, joint_model, uniform_rows
from .probabilities import Distribution
from .records import read_frame


def fit_joint(
    frame: Any,
    model: Model | Iterable[Model] | None = None,
    *,
    margins: Any = "gpd",
    quantile: float | Mapping[str, float] = 0.9,
    threshold: Mapping[str, float] | None = None,
    tail: Tail | Mapping[str, Tail] = "upper",
    criterion: Criterion = "cv",
    bounds: Bounds | None = None,
    fixed: Fixed | None = None,
    starts: int | None = None,
    progress: bool = True,
) -> JointModel:
    """Fit margins to two variables in their own units, and then a copula.

    A row that lacks either value is dropped, with a warning that gives the count. `margins`,
    `quantile`, `threshold` and `tail` take one value for both variables, or a dict by name.

    Args:
        frame: A DataFrame or dict with two numeric columns, a `Table`, or an array of shape (n, 2),
            whose columns are called "x" and "y". For a block bootstrap, keep it in time order.
        model: One model, as for `fit`; a list of them, or "all", to rank as `select` does; or None
            for the default search.
        margins: "gpd" (empirical with a GPD tail), "ranks", or a frozen scipy.stats distribution.
        quantile: The share of the data that each threshold leaves out of the tail.
        threshold: Thresholds in the data's units, in place of `quantile`.
        tail: "lower" if low values are the extreme ones.
        criterion: How a search ranks its models. "cv" scores them on held-out blocks of rows, and
            adds spline bodies to the default search. "aic" gives the paper's analysis.
        bounds, fixed, starts: As for `fit`. `fixed` needs a single model.
        progress: Whether a search shows a progress bar.
    """
    names, record, notes, messages = read_frame(frame)
    rows = record.rows
    settings = zip(
        _for_each(margins, names, "gpd"),
        _for_each(quantile, names, 0.9),
        _for_each(threshold, names, None),
        _for_each(tail, names, "upper"),
        strict=True,
    )
    fitted = [make_margin(n, x, *own) for n, x, own in zip(names, rows.T, settings, strict=True)]
    for margin, values in zip(fitted, rows.T, strict=True):
        messages += margin_warnings(margin, values)
    for message in messages:
        warn(message)

    (uv, doubts), ranking = vetted(uniform_rows(fitted, rows), names, ties=False), None
    if isinstance(model, Copula | type) or (isinstance(model, str) and model != "all"):
        result = fit_or_raise(make_problem(model, bounds, fixed, starts), uv, True, doubts)
        messages += [f"{result.model}: {text}" for text in result.warnings]
    elif fixed is not None:
        raise InputError("fixed= needs a single model, not a search.")
    else:
        for message in doubts:
            warn(message)
        problems = make_problems(record_models(model, criterion, len(uv)), bounds, starts)
        ranking = rank(problems, uv, criterion, progress)
        result = ranking.best
        messages += [*doubts, *ranking.warnings]
    for message in misfit_warnings(Distribution(result.copula, fitted), rows):
        messages.append(f"{result.model}: {message}")
        warn(messages[-1])
    return joint_model(fitted, result, record, ranking, tuple(messages), notes)


def _for_each(setting: Any, names: list[str], default: Any) -> list[Any]:
    if isinstance(setting, tuple | list):
        if len(setting) != 2:
            raise InputError(f"Give one setting, or one for each variable; got {setting!r}.")
        return list(setting)
    if not isinstance(setting, Mapping):
        return [setting, setting]
    by_axis = {variable_index(name, names): value for name, value in setting.items()}
    return [by_axis.get(axis, default) for axis in range(2)]
