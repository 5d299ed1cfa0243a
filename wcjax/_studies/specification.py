"""Checking a study's description, and writing it out in full as plain data.

The full form is stored with the results and decides whether two studies are the same, so a key
added in a later release must be left out of it while it has its default value.
"""

import contextlib
import difflib
import math
import numbers
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from .._copulas.base import Copula
from .._copulas.families.spline import splines_in, with_spline
from .._copulas.names import as_copula
from .._copulas.parameters import with_numbers
from .._errors import InputError
from .._inference.data.pseudo_observations import MIN_ROWS
from .._inference.problem import Problem, find_parameter, make_problem
from .._limits import MAX_REPLICATES, MAX_ROWS, MAX_STUDY_FITS, checked_count

Plain = dict[str, Any]

SUMMARIES = ("estimates", "standard_errors", "aic", "tau", "chi", "eta", "time")
PAPER_LEVELS = (0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 0.99)

_LONGEST_NAME, _LONGEST_LIST = 200, 10_000


def full_specification(given: Plain) -> Plain:
    """`Study`'s arguments, checked, with every default filled in and every name in one spelling."""
    if given["margins"] not in ("known", "ranks"):
        raise InputError(f'margins must be "known" or "ranks"; got {given["margins"]!r}.')
    if not isinstance(given["description"], str):
        raise InputError(f"description must be text; got {given['description']!r}.")
    wanted = _listed(given["summaries"], "summaries")
    require_known(wanted, SUMMARIES, "summary")
    replicates = checked_count(given["replicates"], "replicates", MAX_REPLICATES)
    chunk_size = given["chunk_size"]
    if chunk_size is None:
        chunk_size = min(max(replicates // 100, 10), 200)
    full = {
        "description": given["description"],
        "seed": checked_count(given["seed"], "seed", 2**63 - 1, minimum=0),
        "replicates": replicates,
        "chunk_size": checked_count(chunk_size, "chunk_size", 10_000),
        "margins": given["margins"],
        "summaries": [name for name in SUMMARIES if name in (*wanted, "estimates", "aic")],
        "levels": _levels(given["levels"], "chi" in wanted or "eta" in wanted),
        "scenarios": _scenarios(given),
    }
    if count_fits(full) > MAX_STUDY_FITS:
        raise InputError(
            f"The study has {count_fits(full):,} fits, and the limit is {MAX_STUDY_FITS:,}. "
            "Use fewer replicates, or split it into several studies."
        )
    return full


def count_fits(full: Plain) -> int:
    return full["replicates"] * sum(len(s["n"]) * len(s["fit"]) for s in full["scenarios"])


def build_copula(name: str, values: Plain) -> Copula:
    """The named model at these values, which must be all of its parameters and in range."""
    copula = _shaped(name, values)
    for key, value in values.items():
        if not (parameter := find_parameter(copula, key)).allows(value):
            raise InputError(f"{key} must be in {parameter.describe_range()}; got {value:g}.")
    if missing := [key for key in copula.parameters if key not in values]:
        raise InputError(f"{copula.name} needs a value for {', '.join(missing)}.")
    return with_numbers(copula, (values[name] for name in copula.parameters))


def _shaped(name: str, parameters: Iterable[str]) -> Copula:
    """The named model. A spline gets as many knots as its parameters call for."""
    copula = as_copula(name)
    size = math.isqrt(sum("coefficients[" in key for key in parameters))
    return with_spline(copula, np.zeros((size, size))) if size and splines_in(copula) else copula


def build_problem(fit: Plain) -> Problem:
    model = build_copula(fit["model"], fit["start"]) if "start" in fit else fit["model"]
    return make_problem(model, fit.get("bounds"), fit.get("fixed"), fit.get("starts"))


def require_known(names: Iterable[Any], known: Collection[str], kind: str) -> None:
    for name in names:
        if not isinstance(name, str) or name not in known:
            close = difflib.get_close_matches(str(name), known, n=1)
            hint = f"Did you mean {close[0]!r}? " if close else ""
            raise InputError(f"Unknown {kind} {name!r}. {hint}The choices are {', '.join(known)}.")


@contextlib.contextmanager
def located(place: str) -> Iterator[None]:
    """Say where in a study an error was found."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _scenarios(given: Plain) -> list[Plain]:
    scenarios = []
    for number, entry in enumerate(_listed(given["scenarios"], "scenarios"), 1):
        with located(f"Scenario {number}"):
            scenarios.append(_scenario(entry, given))
    families = Counter(scenario["truth"] for scenario in scenarios)
    for scenario in scenarios:
        if scenario["name"] is None:
            values = ", ".join(f"{value:g}" for value in scenario["parameters"].values())
            truth = scenario["truth"]
            scenario["name"] = _name(f"{truth} ({values})" if families[truth] > 1 else truth)
    _require_distinct([scenario["name"] for scenario in scenarios], "scenario")
    return scenarios


def _scenario(entry: Any, defaults: Plain) -> Plain:
    table = _table(entry, ("truth", "parameters", "name", "n", "fit"))
    name, values = _model(table["truth"])
    if values is not None and "parameters" in table:
        raise InputError("A copula has its own parameters. Leave out parameters, or give a name.")
    truth = build_copula(name, values or _values(table.get("parameters", {}), "parameters"))
    sizes, models = table.get("n", defaults["n"]), table.get("fit", defaults["fit"])
    if sizes is None:
        raise InputError("Give the sample sizes, as in n = [500, 1000].")
    fits = []
    for number, model in enumerate(_listed(name if models is None else models, "fit"), 1):
        with located(f"fit {number}"):
            fits.append(_fit(model))
    _require_distinct([fit["name"] for fit in fits], "model")
    return {
        "name": _name(table["name"]) if "name" in table else None,
        "truth": name,
        "parameters": truth.parameters,
        "n": sorted({checked_count(n, "n", MAX_ROWS, MIN_ROWS) for n in _listed(sizes, "n")}),
        "fit": fits,
    }


def _fit(entry: Any) -> Plain:
    table = _table(entry, ("model", "name", "start", "starts", "fixed", "bounds"))
    model, start = _model(table["model"])
    fit: Plain = {"name": _name(table.get("name", model)), "model": model}
    if start:
        fit["start"] = start
    for key in ("start", "fixed"):
        if key in table:
            fit[key] = _values(table[key], key)
    if "bounds" in table:
        fit["bounds"] = {
            key: [None if end is None else _number(end, key) for end in _listed(pair, key)]
            for key, pair in _flattened(table["bounds"], "bounds").items()
        }
    if table.get("starts") is not None:
        fit["starts"] = checked_count(table["starts"], "starts", _LONGEST_LIST)
    build_problem(fit)
    return fit


def _model(model: Any) -> tuple[str, Plain | None]:
    """A model's name, and its parameters if it came with any."""
    copula = as_copula(_name(model) if isinstance(model, str) else model)
    # Workers and later runs rebuild a model from its name, so the name must say everything.
    structure: Any = jax.tree.structure
    if "(" in copula.name or structure(_shaped(copula.name, copula.parameters)) != structure(
        copula
    ):
        raise InputError(
            f"{copula!r} is not the model that its name, {copula.name!r}, stands for. A study "
            "needs a family or a blend of two, built from the latest definition of each class."
        )
    return copula.name, _values(copula.parameters, "parameters") if copula is model else None


def _table(entry: Any, keys: tuple[str, ...]) -> Mapping[str, Any]:
    """A table with these keys. The first is required, and a bare value is short for it."""
    table = entry if isinstance(entry, Mapping) else {keys[0]: entry}
    require_known(table, keys, "key")
    if keys[0] not in table:
        raise InputError(f'The key {keys[0]} is missing, as in {keys[0]} = "gumbel".')
    return table


def _name(text: Any) -> str:
    # Starting with a letter or a digit, a name cannot run as a spreadsheet formula.
    name = text.strip() if isinstance(text, str) else ""
    if not (name[:1].isalnum() and name.isprintable() and len(name) <= _LONGEST_NAME):
        raise InputError(
            f"A name must be one line of text, of at most {_LONGEST_NAME} characters, that starts "
            f"with a letter or a digit; got {text!r:.{_LONGEST_NAME}}."
        )
    return name


def _require_distinct(names: list[str], kind: str) -> None:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"The {kind} {name!r} is listed twice. Give each its own name.")


def _levels(levels: Any, are_used: bool) -> list[float] | None:
    if not are_used:
        if levels is not None:
            raise InputError('levels has no effect unless summaries includes "chi" or "eta".')
        return None
    listed = _listed(PAPER_LEVELS if levels is None else levels, "levels")
    values = sorted({_number(level, "A level") for level in listed})
    if not all(0 < level < 1 for level in values):
        raise InputError(f"levels must lie strictly between 0 and 1; got {values}.")
    return values


def _listed(value: Any, key: str) -> list[Any]:
    if isinstance(value, np.ndarray | jax.Array):
        value = value.tolist()
    items = value if isinstance(value, list | tuple | range) else [value]
    if not 0 < len(items[: _LONGEST_LIST + 1]) <= _LONGEST_LIST:
        raise InputError(f"{key} must have from 1 to {_LONGEST_LIST:,} entries.")
    return list(items)


def _number(value: Any, key: str) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and abs(value) < 1e300):
        raise InputError(f"{key} must be a finite number; got {value!r:.50}.")
    return float(value)


def _values(table: Any, key: str) -> Plain:
    return {name: _number(value, name) for name, value in _flattened(table, key).items()}


def _flattened(table: Any, key: str) -> Plain:
    """TOML reads `tail.alpha = 2` as a table within a table."""
    if not isinstance(table, Mapping):
        raise InputError(f"{key} must be a table by parameter name; got {table!r:.50}.")
    pairs: list[tuple[str, Any]] = []
    for name, value in table.items():
        if isinstance(value, Mapping):
            pairs += [(f"{name}.{inner}", number) for inner, number in value.items()]
        else:
            pairs.append((name, value))
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"{key} names a parameter twice.")
    return dict(pairs)
