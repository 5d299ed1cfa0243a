"""The rows of a study's table: their columns, the true values and the fits that fill them."""

import functools
import math
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .._copulas.base import Copula
from .._copulas.blend.copula import WeightedCopula
from .._copulas.evaluation.quadrants import on_diagonal
from .._copulas.parameters import named_parameters
from .._inference.data.samples import Uniform
from .._inference.fit import failed_fit, fit_checked
from .._inference.problem import Problem
from .._inference.result import FitResult
from .._runtime.batches import batches
from .design import Study
from .specification import Plain
from .store import Chunk

_LABELS = ("scenario", "n", "replicate", "seed", "model", "status", "collapsed")
_SCORES = ("log_likelihood", "n_parameters", "aic", "bic")


def describe_table(study: Study) -> Plain:
    """The columns, and what each model estimates: all that summaries need besides the rows."""
    wanted = study._full["summaries"]
    prefixes = (
        ("estimate", "se", "lower", "upper") if "standard_errors" in wanted else ("estimate",)
    )
    quantities, columns = [], [*_LABELS, *_SCORES]
    for scenario, truth, problems in zip(
        study._full["scenarios"], study._truths, study._problems, strict=True
    ):
        measures = _measures(study, truth)
        for fit, problem in zip(scenario["fit"], problems, strict=True):
            known = _true_parameters(truth, problem.copula)
            names = named_parameters(problem.copula)
            estimated = [(p, None, f"estimate.{p}", known.get(p)) for p in names]
            columns += [f"{prefix}.{p}" for p in names for prefix in prefixes]
            quantities += [
                {
                    "scenario": scenario["name"],
                    "model": fit["name"],
                    "quantity": name,
                    "r": level,
                    "column": column,
                    "truth": value if value is not None and math.isfinite(value) else None,
                }
                for name, level, column, value in estimated + measures
            ]
    columns += [column for _, _, column, _ in measures]
    if "time" in wanted:
        columns.append("seconds")
    return {"columns": [*dict.fromkeys(columns), "message"], "quantities": quantities}


def fit_rows(study: Study, chunk: Chunk) -> list[Plain]:
    """A row for each of the chunk's outstanding replicates and each model, in that order."""
    scenario = study._full["scenarios"][chunk.scenario]
    problems = study._problems[chunk.scenario]

    rows = []
    for replicates in batches(chunk.outstanding, lambda _: chunk.n):
        draw = functools.cache(functools.partial(study._draw, chunk.scenario, chunk.n))
        by_model = [_outcomes(study, problem, chunk.n, draw, replicates) for problem in problems]
        for replicate, *outcomes in zip(replicates, *by_model, strict=True):
            seed = study._seed(chunk.scenario, chunk.n, replicate)
            for fit, outcome in zip(scenario["fit"], outcomes, strict=True):
                labels = scenario["name"], chunk.n, replicate, seed, fit["name"]
                rows.append(dict(zip(_LABELS, labels, strict=False)) | outcome)
    return rows


def _outcomes(
    study: Study, problem: Problem, n: int, draw: Callable[[int], Uniform], replicates: list[int]
) -> list[Plain]:
    """A lane's result does not depend on its neighbours, so any batch gives the same rows."""
    try:
        datasets, started = list(map(draw, replicates)), time.perf_counter()
        results = fit_checked(problem, datasets, "standard_errors" in study._full["summaries"])
        seconds = (time.perf_counter() - started) / len(results)
        return [_outcome(study, result) | {"seconds": seconds} for result in results]
    except (MemoryError, OSError, jax.errors.JaxRuntimeError):
        raise  # The machine's fault, not the fit's: another run should try again.
    except Exception as error:  # A user's family may raise anything.
        if len(replicates) > 1:
            return [row for one in replicates for row in _outcomes(study, problem, n, draw, [one])]
        return [_outcome(study, failed_fit(problem, n, f"{type(error).__name__}: {error}"))]


def _outcome(study: Study, result: FitResult) -> Plain:
    row = {name: getattr(result, name) for name in ("status", "collapsed", *_SCORES)}
    if result.status != "failed":
        row |= _estimates(result)
        row |= {column: x for _, _, column, x in _measures(study, result.copula)}
    return row | {"message": " ".join((*result.warnings, *result.notes))}


def _estimates(result: FitResult) -> Plain:
    errors, intervals, row = result.standard_errors, result.confidence_intervals(), {}
    for name, value in named_parameters(result.copula).items():
        row[f"estimate.{name}"], row[f"se.{name}"] = value, errors[name]
        row[f"lower.{name}"], row[f"upper.{name}"] = intervals[name]
    return row


def _measures(study: Study, copula: Copula) -> list[tuple[str, Any, str, Any]]:
    """The name, level, column and value of each dependence measure that the study records."""
    wanted, levels = study._full["summaries"], study._full["levels"]
    measures: list[tuple[str, Any, str, Any]] = []
    if "tau" in wanted:
        measures.append(("kendall_tau", None, "kendall_tau", float(copula.kendall_tau())))
    if levels:
        _, chi, eta = np.asarray(on_diagonal(copula, np.array(levels))).T.tolist()
        for name, values in (("chi", chi), ("eta", eta)):
            if name in wanted:
                pairs = zip(levels, values, strict=True)
                measures += [(name, r, f"{name}.{r}", value) for r, value in pairs]
    return measures


def _true_parameters(truth: Copula, model: Copula) -> dict[str, float]:
    """All of them for the true model. For a blend around it, those of that component."""
    if model.name == truth.name:
        return truth.parameters
    if not isinstance(model, WeightedCopula):
        return {}
    roles = [role for role in ("tail", "body") if getattr(model, role).name == truth.name]
    # With the true family in both roles, either may be the one that has no weight.
    return {f"{roles[0]}.{k}": x for k, x in truth.parameters.items()} if len(roles) == 1 else {}
