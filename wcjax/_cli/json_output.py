"""The content of `wcjax fit --json`."""

from typing import Any

from .._assessment.checks.diagnostics import questions_of
from .._inference.covariates.result import CovariateFit
from .._joint.copula_effects import constant_fit
from .._joint.model import JointModel
from .._joint.parts import record_of
from .._margins.pareto.margin import GPDMargin
from .._margins.varying.margin import reference_of
from .._records.coverage import coverage_figures
from .._storage.fields import Description, picked
from .._storage.parts import describe_margin
from .._tables.reader import Table
from .._warning_codes import code_of

_FIT_KEYS = (
    *("model", "parameters", "log_likelihood", "aic", "bic", "n_parameters", "standard_errors"),
    *(
        "status",
        "converged",
        "on_bound",
        "collapsed",
        "notes",
        "warnings",
        "penalty",
        "held_out",
        "ties",
    ),
)
_TAIL_KEYS = ("exceedances", "standard_errors", "log_likelihood")


def describe_analysis(
    joint: JointModel,
    table: Table,
    diagnostics: Any = None,
    bootstrap: Any = None,
    goodness: Any = None,
) -> Description:
    fits: Any = joint.ranking or ([] if joint.fit is None else [constant_fit(joint.fit)])
    checks = [check for check in (diagnostics, bootstrap, goodness) if check is not None]
    exposure = record_of(joint).exposure
    document: Description = {
        "n": len(record_of(joint)),
        "fits": [picked(fit, _FIT_KEYS) for fit in fits],
        "variables": joint.names,
        "margins": [
            describe_margin(margin) | picked(own, _TAIL_KEYS if isinstance(own, GPDMargin) else ())
            for margin in joint.margins.values()
            for own in [reference_of(margin)]
        ],
        "rows_read": table.rows_read,
        "dropped": table.dropped,
        "coverage": exposure and coverage_figures(exposure),
        "notes": joint.notes,
        "warnings": [text for part in (joint, *checks) for text in part.warnings],
    }
    document["warning_codes"] = list(map(code_of, document["warnings"]))
    if isinstance(joint.fit, CovariateFit):
        keys: Any = ("coefficients", "standard_errors", "log_likelihood", "aic", "status")
        document["effects"] = picked(joint.fit, keys) | {
            "p_value": joint.fit.likelihood_ratio_test().p_value
        }
    if diagnostics is not None:
        document["diagnostics"] = _diagnostics_rows(diagnostics)
    if bootstrap is not None:
        keys = ("method", "replicates", "failed", "block_length", "choices")
        document["bootstrap"] = picked(bootstrap, keys) | {
            "intervals": bootstrap.confidence_intervals()
        }
    if goodness is not None:
        document["goodness_of_fit"] = picked(
            goodness, ("statistic", "p_value", "replicates", "failed")
        )
    return document


def _diagnostics_rows(diagnostics: Any) -> list[Description]:
    questions = questions_of(diagnostics)
    measures = [
        ("kendall_tau", None, None, None),
        *((name, r, None, None) for name in ("chi", "eta") for r in questions.r),
        *(
            ("probability", None, event.label, given and given.label)
            for event, given in questions.queries
        ),
    ]
    return [
        dict(zip(("measure", "r", "event", "given"), measure, strict=True))
        | {key: row[key] for key in ("empirical", "lower", "upper", "rows", "note")}
        | {"models": {name: row[name] for name in diagnostics.models}}
        for measure, row in zip(measures, diagnostics.table.to_dict("records"), strict=True)
    ]
