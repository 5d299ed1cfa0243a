"""What the layers above read of a joint model, and the models that they make from it."""

import dataclasses
from collections.abc import Sequence
from typing import cast

import numpy as np

from .._arrays import Floats
from .._copulas.evaluation.masses import EXACT
from .._inference.data.samples import Sample
from .._margins.base import Margin
from .._margins.recorded_rows import imitated
from .._margins.scales import from_uniform
from .._margins.varying.margin import at_rows
from .._records.record import Record
from .averaging import FINE, Averaging, averaging
from .copula_effects import Fit, estimates_of
from .dependence.alone import Alone
from .dependence.pair import Pair
from .distribution import Distribution
from .model import Fitted, JointModel, Setting, is_replaced, pair_in, under
from .return_periods import Periods
from .sampling import seeds_from


def unconditioned(joint: JointModel) -> JointModel:
    """With no conditions fixed, as it must be to be compared with its record."""
    return under(joint, Setting()) if joint._fitted.setting.columns else joint


def with_parts(
    joint: JointModel, margins: Sequence[Margin], dependence: Pair | Alone, tolerance: float = EXACT
) -> JointModel:
    """The same record and fit, with other margins and dependence."""
    by_name = dict(zip(joint.names, margins, strict=True))
    return dataclasses.replace(joint, margins=by_name, _dependence=dependence, _tolerance=tolerance)


def averaging_of(joint: JointModel, halvings: tuple[int, int] = FINE) -> Averaging | None:
    fitted = joint._fitted
    return averaging(joint._record, fitted.margins, fitted.fit, fitted.setting.columns, halvings)


def copula_fit(joint: JointModel, subject: str = "This") -> Fit:
    """`subject` is what needs it, for the error if the model has a single variable."""
    pair_in(joint, subject)
    return cast(Fit, joint.fit)


def fitted_parts(joint: JointModel) -> Fitted:
    return joint._fitted


def dependence_of(joint: JointModel) -> Pair | Alone:
    return joint._dependence


def distribution_of(joint: JointModel) -> Distribution:
    return joint._distribution


def periods_of(joint: JointModel) -> Periods:
    return joint._periods


def record_of(joint: JointModel) -> Record:
    return joint._record


def sample_of(joint: JointModel) -> Sample:
    """What the copula was fitted to."""
    return joint._sample


def with_groups(joint: JointModel, groups: np.ndarray) -> JointModel:
    """The same model, whose resamples keep within these numbered groups of its rows."""
    return dataclasses.replace(joint, _record=dataclasses.replace(joint._record, groups=groups))


def nodes_of_rows(joint: JointModel) -> np.ndarray:
    """Which of the distribution's conditions each row of the record has."""
    own, conditions = joint._dependence.averaging, joint._record.conditions
    if own is None or conditions is None:
        return np.zeros(len(joint._record), int)
    return own.node_of[conditions.kind]


def simulated_record(
    joint: JointModel,
    generator: np.random.Generator,
    uniform: Floats | None = None,
    origin: np.ndarray | None = None,
) -> Record:
    """Draws from the model, or the values of `uniform`, with its record's rounding and censoring.

    Each has the conditions and the weight of the real row in `origin`: by default, each in turn.
    """
    record = joint._record
    origin = np.arange(len(record)) if origin is None else origin
    if uniform is None:
        uniform = joint._dependence.draw(nodes_of_rows(joint)[origin], seeds_from(generator))
    conditions = record.conditions and record.conditions.of(origin)
    margins = [at_rows(margin, conditions) for margin in joint.margins.values()]
    rows = np.column_stack(list(map(from_uniform, margins, uniform.T)))
    return imitated(record, rows, margins, generator, origin)


def is_same_model(one: JointModel, other: JointModel) -> bool:
    """Whether both are one fit to the same data, as after saving and loading."""
    return one is other or (
        (one.names, one.fit and one.fit.model) == (other.names, other.fit and other.fit.model)
        and not (is_replaced(one) or is_replaced(other))
        and np.array_equal(estimates_of(one.fit), estimates_of(other.fit))
        and np.array_equal(one._record.rows, other._record.rows)
        and np.array_equal(one.uniform_data, other.uniform_data)
    )
