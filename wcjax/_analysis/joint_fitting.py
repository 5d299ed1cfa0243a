"""Fitting the joint model: the margins first, then the copula."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._copulas.base import Copula
from .._copulas.inputs import as_numbers
from .._errors import InputError, warn
from .._inference.data import MIN_ROWS, vetted
from .._inference.fitting import Model, fit_or_raise
from .._inference.problem import Bounds, Fixed, make_problem
from .._inference.selection import Criterion, make_problems, rank
from .events import variable_index
from .gpd import Floats
from .joint import JointModel, to_uniform
from .margin_base import Margin, Tail, tie_warnings
from .margins import EmpiricalMargin, GPDMargin
from .scipy_margin import ScipyMargin


def fit_joint(
    frame: Any,
    model: Model | Iterable[Model] | None = None,
    *,
    margins: Any = "gpd",
    quantile: float | Mapping[str, float] = 0.9,
    threshold: Mapping[str, float] | None = None,
    tail: Tail | Mapping[str, Tail] = "upper",
    criterion: Criterion = "aic",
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
        criterion: How a search ranks its models.
        bounds, fixed, starts: As for `fit`. `fixed` needs a single model.
        progress: Whether a search shows a progress bar.
    """
    notes, messages = (), []
    if hasattr(frame, "rows_read"):  # A Table, which belongs to a later layer.
        frame, notes, messages = frame.frame, frame.notes, frame._warnings
    names, given, left_out = _columns(frame)
    if left_out:
        messages.append(f"Fitted {names}, and left out {left_out}, which hold no numbers.")
    missing = np.isnan(given).any(axis=1)
    rows = given[~missing]
    if missing.any():
        messages.append(f"Dropped {missing.sum():,} of {len(given):,} rows, which lack a value.")
    if len(rows) < MIN_ROWS:
        raise InputError(f"A fit needs at least {MIN_ROWS} complete rows; got {len(rows)}.")
    settings = zip(
        _for_each(margins, names, "gpd"),
        _for_each(quantile, names, 0.9),
        _for_each(threshold, names, None),
        _for_each(tail, names, "upper"),
        strict=True,
    )
    fitted = [_margin(n, x, *own) for n, x, own in zip(names, rows.T, settings, strict=True)]
    for margin, values in zip(fitted, rows.T, strict=True):
        messages += _doubts(margin, values)
    for message in messages:
        warn(message)

    (uv, doubts), ranking = vetted(to_uniform(fitted, rows), names, ties=False), None
    if isinstance(model, Copula | type) or (isinstance(model, str) and model != "all"):
        result = fit_or_raise(make_problem(model, bounds, fixed, starts), uv, True, doubts)
        messages += [f"{result.model}: {text}" for text in result.warnings]
    elif fixed is not None:
        raise InputError("fixed= needs a single model, not a search.")
    else:
        for message in doubts:
            warn(message)
        ranking = rank(make_problems(model, bounds, starts), uv, criterion, progress)
        result = ranking.best
        messages += [*doubts, *ranking.warnings]
    return JointModel(
        margins=dict(zip(names, fitted, strict=True)),
        fit=result,
        ranking=ranking,
        warnings=tuple(messages),
        notes=notes,
        _rows=rows,
        _dropped=tuple(np.flatnonzero(missing).tolist()),
    )


def _columns(frame: Any) -> tuple[list[str], Floats, list[str]]:
    """The variables' names, their values, and the names of any other columns but dates."""
    if isinstance(frame, Mapping):
        import pandas as pd

        try:
            frame = pd.DataFrame(frame)
        except ValueError as error:
            raise InputError(f"The data must be two columns of equal length: {error}.") from None
    names, left_out = ["x", "y"], []
    if hasattr(frame, "columns"):
        if len(frame.columns) != 2 and hasattr(frame, "select_dtypes"):
            others = frame.select_dtypes(exclude="number").items()
            left_out = [str(name) for name, column in others if _is_label(name, column)]
            frame = frame.select_dtypes("number", exclude="timedelta")
        names = [str(name) for name in frame.columns]
        if len(names) != 2:
            raise InputError(
                f"The data need exactly two numeric columns; they have {names}. Choose two, as in "
                'frame[["temperature", "ozone"]].'
            )
        variable_index(names[0], names)  # Refuses two columns of one name.
    values = np.asarray(as_numbers(frame, "The data"))
    if values.ndim != 2 or values.shape[1] != 2:
        raise InputError(f"The data must have shape (n, 2); got {values.shape}.")
    return names, values, left_out


def _is_label(name: Any, column: Any) -> bool:
    """True for text, False for dates. Numbers held as text may be a variable, so are refused."""
    import pandas as pd

    text = column.dropna().astype(str)
    if column.dtype.kind in "Mm" or (len(text) and text.str.match(r"\d{4}-\d\d\b").all()):
        return False
    is_number = pd.to_numeric(text.str.strip("<> ").str.replace(",", "."), errors="coerce").notna()
    if is_number.any() and is_number.mean() >= 0.5:
        raise InputError(
            f"Column {name!r} holds numbers as text, perhaps because of entries such as '<0.5'. "
            "Convert it with pd.to_numeric, or pass only the two columns to fit."
        )
    return True


def _for_each(setting: Any, names: list[str], default: Any) -> list[Any]:
    if isinstance(setting, tuple | list):
        if len(setting) != 2:
            raise InputError(f"Give one setting, or one for each variable; got {setting!r}.")
        return list(setting)
    if not isinstance(setting, Mapping):
        return [setting, setting]
    by_axis = {variable_index(name, names): value for name, value in setting.items()}
    return [by_axis.get(axis, default) for axis in range(2)]


def _margin(
    name: str, values: Floats, kind: Any, quantile: float, threshold: float | None, tail: Tail
) -> Margin:
    if isinstance(kind, Margin):
        raise InputError(
            f"fit_joint fits the margin of {name} itself, to the complete rows. In place of a "
            "fitted margin, give its settings as quantile=, threshold= and tail=."
        )
    if isinstance(kind, str) and kind not in ("gpd", "ranks"):
        raise InputError(
            f'margins must be "gpd", "ranks" or a frozen scipy.stats distribution; got {kind!r}.'
        )
    if kind == "gpd":
        body = EmpiricalMargin(values, tail=tail, name=name)
        return GPDMargin(body, quantile=quantile, threshold=threshold)
    if threshold is not None:
        raise InputError(f"A threshold needs a GPD margin, which {name} does not have.")
    if kind == "ranks":
        return EmpiricalMargin(values, tail=tail, name=name)
    return ScipyMargin(kind, tail=tail, name=name)


def _doubts(margin: Margin, values: Floats) -> list[str]:
    if not isinstance(margin, ScipyMargin):
        return margin.warnings
    found = tie_warnings(values, margin.name)
    ranks = EmpiricalMargin(values, tail=margin.tail, name=margin.name)._to_uniform(values)
    distance = np.abs(margin._to_uniform(values) - ranks).max()
    # Chance alone exceeds 2/√n about once in 1,500 independent samples.
    if distance > max(0.05, 2 / math.sqrt(len(values))):
        found.append(
            f"The distribution given for {margin.name} is up to {distance:.2f} away from that of "
            "the data, which distorts the copula. Check its parameters, or use a fitted margin."
        )
    return found
