"""What the diagnostics, the bootstrap and the test work on: a fit together with its data."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._inference.data.pseudo_observations import as_sample, pseudo_observations, vetted
from .._inference.data.samples import Sample
from .._inference.likelihood.constant import log_likelihood
from .._inference.result import FitResult
from .._inference.selection.ranking import Ranking
from .._joint.copula_effects import Fit
from .._joint.distribution import Distribution
from .._joint.model import JointModel, is_replaced, joint_model, pair_in
from .._joint.parts import distribution_of, record_of
from .._limits import MAX_REPLICATES, checked_count
from .._margins.base import Margin
from .._margins.empirical import empirical_margin
from .._margins.parameters import is_predictive
from .._margins.scipy_margin import scipy_margin
from .._printing import Summarised
from .._records.record import Record
from .._runtime.pytrees import fields_of
from .resampling.intervals import FEWEST_REPLICATES

Fitted = JointModel | FitResult | Ranking

# A row's share: far above a blend's numerical error, and far below the effect of other data.
_DENSITY_ERROR = 1e-4


class Subject(NamedTuple):
    """A joint model. For a bare fit, events are on uniform margins, whatever made the data so."""

    joint: JointModel
    on_uniform: JointModel | None = None

    @property
    def for_events(self) -> JointModel:
        return self.on_uniform or self.joint

    def distribution(self, fit: Fit | None = None) -> Distribution:
        """Under the model's own fit, or another to the same data."""
        joint = self.for_events
        return distribution_of(joint if fit is None else dataclasses.replace(joint, fit=fit))


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Assessment(Summarised):
    """A result about a fitted model."""

    warnings: tuple[str, ...]
    _subject: Subject

    __getstate__ = fields_of


def assessed_model(assessment: Assessment) -> JointModel:
    return assessment._subject.joint


def as_subject(model: Fitted, uv: Any, needs_pair: str = "") -> Subject:
    """A joint model as it is, or a fit or a ranking with its data, whose columns are u and v.

    `needs_pair` names the caller, if it must refuse a single variable.
    """
    if isinstance(model, JointModel):
        if needs_pair:
            pair_in(model, needs_pair)
        if uv is not None:
            raise InputError("A joint model holds its own data, so leave out uv.")
        if is_predictive(list(model.margins.values())):
            raise InputError(
                "A predictive model has already averaged over its uncertainty, so it has no fit "
                "to assess. Use the model that fit_joint gave."
            )
        if is_replaced(model):
            raise InputError(
                "This model's parameters have been replaced, so it has no fit to assess. Assess "
                "the fitted model, or hold yours in a fit: "
                "wc.fit_joint(data, copula, fixed=list(copula.parameters))."
            )
        return Subject(model)
    if not isinstance(model, FitResult | Ranking):
        raise InputError(
            f"Give the result of fit_joint, fit or select; got {type(model).__name__}."
        )
    fit, ranking = (model.best, model) if isinstance(model, Ranking) else (model, None)
    if fit.status == "failed":
        raise InputError(f"This fit failed, so there is nothing to assess. {fit.warnings[0]}")
    if uv is None:
        raise InputError("A fit does not hold its data. Pass them too, as the second argument.")
    rows = vetted(uv)[0]
    if len(rows) != fit.n:
        raise InputError(f"The model was fitted to {fit.n:,} rows; got {len(rows):,}.")
    if not was_fitted_to(fit, rows):
        raise InputError(
            "These are not the data that the model was fitted to, as they do not give its "
            f"log-likelihood of {fit.log_likelihood:.2f}. Pass the same values, with the columns "
            "in the same order."
        )
    flags = np.zeros(rows.shape, np.int8) if fit.ties == "interval" else None
    record, margins = Record(rows, flags=flags), _uniform_margins()
    if flags is not None or np.allclose(rows, pseudo_observations(rows), rtol=0, atol=1e-7):
        pairs = zip("uv", record.columns(), strict=True)
        margins = [empirical_margin(*column, "upper", name) for name, column in pairs]
    joint = joint_model(margins, fit, record, ranking)
    return Subject(joint, on_uniform(joint))


def on_uniform(joint: JointModel) -> JointModel:
    """The model of a bare fit, as its events see it."""
    return joint_model(_uniform_margins(), joint.fit, record_of(joint), joint.ranking)


def _uniform_margins() -> list[Margin]:
    from scipy import stats

    return [scipy_margin(stats.uniform(), name=name) for name in "uv"]


def was_fitted_to(fit: FitResult, uv: Sample) -> bool:
    """Whether these data give the fit's log-likelihood."""
    if fit.status == "failed" or len(uv) != fit.n:
        return False
    gap = abs(log_likelihood(fit.copula, as_sample(uv, fit.ties)[0]) - fit.log_likelihood)
    return bool(gap <= _DENSITY_ERROR * max(fit.n, 500))


def checked_replicates(replicates: object, seed: object) -> tuple[int, int]:
    return (
        checked_count(replicates, "replicates", MAX_REPLICATES, FEWEST_REPLICATES),
        checked_count(seed, "seed", 2**63 - 1, minimum=0),
    )


def failure_warnings(failures: list[str], replicates: int) -> list[str]:
    """A warning that counts the failed refits, or an error if too few are left."""
    if not failures:
        return []
    message = f"{len(failures):,} of {replicates:,} refits failed and are left out. The first: "
    if len(failures) > replicates / 2:
        raise InputError(f"Most refits failed, so no result can be trusted. {failures[0]}")
    return [message + failures[0]]
