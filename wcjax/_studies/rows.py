"""The rows of a study's table: their columns, the true values and the fits that fill them."""

import itertools
import math
import time
from typing import Any

import jax
import numpy as np

from .._copulas.base import Copula
from .._copulas.blend import WeightedCopula
from .._inference.fitting import fit_checked
from .._inference.results import FitResult
from .._inference.verdict import failed_fit
from .._parallel import thread_map
from .design import Study
from .specification import Plain
from .store import Chunk

_LABELS = ("scenario", "n", "replicate", "seed", "model", "status", "collapsed")
_SCORES = ("log_likelihood", "n_parameters", "aic", "bic")


def describe_table(study: Study) -> Plain:
    """The columns, and what each model estimates: all that summaries need besides the rows."""
    wanted = study._full["summaries"]
    prefixes = ("estimate", "se", "lower", "upper")[: 4 if "standard_errors" in wanted else 1]
    quantities, columns = [], [*_LABELS, *_SCORES]
    for scenario, truth, problems in zip(
        study._full["scenarios"], study._truths, study._problems, strict=True
    ):
        measures = _measures(study, truth)
        for fit, problem in zip(scenario["fit"], problems, strict=True):
            known = _true_parameters(truth, problem.copula)
            estimated = [(p, None, f"estimate.{p}", known.get(p)) for p in problem.declared]
            columns += [f"{prefix}.{p}" for p in problem.declared for prefix in prefixes]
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
    columns += [column for _, _, column, _ in measures] + ["seconds"] * ("time" in wanted)
    return {"columns": [*dict.fromkeys(columns), "message"], "quantities": quantities}


def fit_rows(study: Study, chunk: Chunk, threaded: bool) -> list[Plain]:
    """A row for each of the chunk's outstanding replicates and each model, in that order."""
    scenario = study._full["scenarios"][chunk.scenario]
    models = list(zip(scenario["fit"], study._problems[chunk.scenario], strict=True))
    with_errors = "standard_errors" in study._full["summaries"]

    def row(job: Any) -> Plain:
        replicate, (fit, problem) = job
        numbers: Plain = {}
        try:
            uv = study._draw(chunk.scenario, chunk.n, replicate)
            started = time.perf_counter()
            # One data set at a time: in a vmapped batch the rounding depends on the batch's shape.
            (result,) = fit_checked(problem, [uv], with_errors)
            numbers["seconds"] = time.perf_counter() - started
            if result.status != "failed":
                numbers |= _estimates(result)
                numbers |= {column: x for _, _, column, x in _measures(study, result.copula)}
        except (MemoryError, OSError, jax.errors.JaxRuntimeError):
            raise  # The machine's fault, not the fit's: another run should try again.
        except Exception as error:  # A user's family may raise anything.
            result, numbers = failed_fit(problem, chunk.n, f"{type(error).__name__}: {error}"), {}
        return {
            "scenario": scenario["name"],
            "n": chunk.n,
            "replicate": replicate,
            "seed": study._seed(chunk.scenario, chunk.n, replicate),
            "model": fit["name"],
            "message": " ".join((*result.warnings, *result.notes)),
            **{name: getattr(result, name) for name in ("status", "collapsed", *_SCORES)},
            **numbers,
        }

    jobs = itertools.product(chunk.outstanding, models)
    return list(thread_map(row, jobs) if threaded else map(row, jobs))


def _estimates(result: FitResult) -> Plain:
    intervals = result.confidence_intervals()
    groups = {
        "estimate": result.parameters,
        "se": result.standard_errors,
        "lower": {name: ends[0] for name, ends in intervals.items()},
        "upper": {name: ends[1] for name, ends in intervals.items()},
    }
    return {f"{prefix}.{name}": x for prefix, own in groups.items() for name, x in own.items()}


def _measures(study: Study, copula: Copula) -> list[tuple[str, Any, str, Any]]:
    """The name, level, column and value of each dependence measure that the study records."""
    wanted, levels = study._full["summaries"], study._full["levels"]
    measures: list[tuple[str, Any, str, Any]] = []
    if "tau" in wanted:
        measures.append(("kendall_tau", None, "kendall_tau", float(copula.kendall_tau())))
    if levels:
        _, chi, eta = np.asarray(copula._on_diagonal(np.array(levels))).T.tolist()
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
