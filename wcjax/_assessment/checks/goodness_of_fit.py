"""A Cramér–von Mises test of the fitted copula, by parametric bootstrap."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._copulas.evaluation.pointwise import grid_cdf
from ..._errors import InputError, warn
from ..._inference.data.pseudo_observations import pseudo_observations
from ..._inference.data.samples import Sample, middles
from ..._inference.fit import fit_batch
from ..._inference.problem import problem_of
from ..._joint.copula_effects import Fit, constant_fit
from ..._joint.dependence.pair import Pair, pair_of
from ..._joint.model import JointModel
from ..._joint.parts import (
    copula_fit,
    dependence_of,
    nodes_of_rows,
    record_of,
    sample_of,
    simulated_record,
    unconditioned,
)
from ..._joint.sampling import seeds_from
from ..._margins.base import Margin, sign_of
from ..._margins.empirical import empirical_margin
from ..._margins.recorded_rows import imitated, on_copula_scale
from ..._margins.refit import refitted
from ..._printing import Summary
from ..._records.record import Record
from ..._runtime.batches import in_batches
from ..._runtime.threads import with_progress
from ..bootstrap.refits import CopulaRefitter
from ..fitted_model import Assessment, Fitted, as_subject, checked_replicates, failure_warnings
from .empirical import empirical_copula
from .serial_null import serial_measure, serial_sampler


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GoodnessOfFit(Assessment):
    """The result of `goodness_of_fit`. A small p-value is evidence against the model.

    Attributes:
        statistic: The summed squared gap between the empirical and the fitted copula at the data.
        p_value: (1 + k) / (1 + m), where k of the m sound replicates have a gap at least as large.
            If `serial`, the gaps are compared in a way that allows for clustered extremes.
        replicates: How many refits were tried.
        failed: How many of them gave no estimate.
        serial: Whether the simulated rows were autocorrelated like the data.
    """

    model: str
    statistic: float
    p_value: float
    replicates: int
    failed: int
    serial: bool

    def _summary(self) -> Summary:
        rows = "autocorrelated like the data" if self.serial else "independent"
        heading = [
            f"Cramér–von Mises test of {self.model}: statistic {self.statistic:.4g}, "
            f"p = {self.p_value:.3g}",
            f"{self.replicates:,} refits to simulated rows, {rows}; {self.failed:,} failed",
        ]
        return heading, [], list(self.warnings)


def goodness_of_fit(
    model: Fitted,
    uv: Any = None,
    *,
    replicates: int = 500,
    serial: bool = True,
    seed: int = 0,
    progress: bool = True,
) -> GoodnessOfFit:
    """Test whether the data could have come from the fitted copula's family.

    The test uses ranks only, and weighs the body far more than the tail: see `diagnose` for that.
    Each simulated data set is tied and censored as the record was, and fitted in the same way.

    Args:
        model: A joint model; or a fit, with its data as `uv`.
        replicates: The number of simulated data sets.
        serial: Whether to give them any autocorrelation that the data have. Without that, the test
            can reject too often on a time series.
        seed: The same seed gives the same p-value.
        progress: Whether to show a progress bar.
    """
    subject = as_subject(model, uv, "goodness_of_fit")
    joint, (replicates, seed) = unconditioned(subject.joint), checked_replicates(replicates, seed)
    generator = np.random.default_rng(seed)
    null = (_with_conditions if record_of(joint).conditions else _on_ranks)(joint, generator)
    refitter, ranks = CopulaRefitter(null.fit, null.sample, record_of(joint)), _ranks(null.sample)
    averaging, conditions = dependence_of(joint).averaging, nodes_of_rows(joint)
    dependence = pair_of(null.fit, averaging)
    autocorrelated = serial_sampler(dependence, conditions, ranks, generator) if serial else None
    measure = serial_measure(ranks) if autocorrelated else _squared

    def score(records: list[Record]) -> list[float | str]:
        samples: dict[int, Sample] = {}
        found: dict[int, float | str] = {}
        for i, record in enumerate(records):
            try:
                samples[i] = on_copula_scale(record, refitted(null.margins, record))
            except InputError as error:
                found[i] = str(error)
        fits = refitter(list(samples.values()), [records[i].origin for i in samples])
        for (i, sample), fit in zip(samples.items(), fits, strict=True):
            own = _ranks(sample)
            if isinstance(fit, str):
                found[i] = fit
            else:
                found[i] = measure(_gaps(pair_of(fit, averaging), own, rough=True), own)
        return [found[i] for i in range(len(records))]

    draw = autocorrelated or functools.partial(dependence.draw, conditions, seeds_from(generator))
    scores = in_batches(score, (null.record_from(draw()) for _ in range(replicates)))
    outcomes = list(with_progress(scores, replicates, "Goodness of fit", progress))
    failures = [outcome for outcome in outcomes if isinstance(outcome, str)]
    simulated = np.array([outcome for outcome in outcomes if not isinstance(outcome, str)])
    messages = failure_warnings(failures, replicates)
    for message in messages:
        warn(message)
    gaps = _gaps(dependence, ranks)
    return GoodnessOfFit(
        model=null.fit.model,
        statistic=_squared(gaps, ranks),
        p_value=float(1 + np.sum(simulated >= measure(gaps, ranks))) / (1 + len(simulated)),
        replicates=replicates,
        failed=len(failures),
        serial=autocorrelated is not None,
        warnings=tuple(messages),
        _subject=subject,
    )


class _Null(NamedTuple):
    """How the record is fitted for the test, and how draws become records like it."""

    fit: Fit
    sample: Sample
    record_from: Callable[[Floats], Record]
    margins: Sequence[Margin]  # Each simulated record gets margins like these.


def _on_ranks(joint: JointModel, generator: np.random.Generator) -> _Null:
    given, signs = record_of(joint), np.array(list(map(sign_of, joint.margins.values())), np.int8)
    record = Record(given.rows * signs, flags=None if given.flags is None else given.flags * signs)
    margins, n = [empirical_margin(*column) for column in record.columns()], len(record)
    sample = on_copula_scale(record, margins)
    (fit,) = fit_batch(problem_of(constant_fit(copula_fit(joint))), [sample], standard_errors=False)
    if not fit.converged:
        raise InputError(f"The model cannot be fitted to the data's ranks. {fit.warnings[-1]}")
    ordered = np.column_stack([margin.ppf((np.arange(n) + 0.5) / n) for margin in margins])

    def record_from(draws: Floats) -> Record:
        tied = np.empty_like(ordered)
        np.put_along_axis(tied, np.argsort(draws, axis=0), ordered, axis=0)
        return imitated(record, tied, margins, generator)

    return _Null(fit, sample, record_from, margins)


def _with_conditions(joint: JointModel, generator: np.random.Generator) -> _Null:
    """Each simulated row has a real one's conditions, and their effects are estimated again."""
    margins = list(joint.margins.values())
    return _Null(
        copula_fit(joint),
        sample_of(joint),
        lambda draws: simulated_record(joint, generator, pseudo_observations(draws)),
        margins,
    )


def _ranks(sample: Sample) -> Floats:
    return pseudo_observations(middles(sample))


def _squared(gaps: Floats, ranks: Floats) -> float:
    return float(np.sum(gaps**2))


def _gaps(dependence: Pair, ranks: Floats, rough: bool = False) -> Floats:
    # The empirical copula counts every tied row, so the model is read at the highest tied rank.
    doubled = np.rint(2 * (len(ranks) + 1) * ranks).astype(int)  # Average ranks are halves.
    top = np.column_stack([np.bincount(own).cumsum()[own] for own in doubled.T])
    fitted = dependence.mean(lambda copula: grid_cdf(copula, top / (len(top) + 1), rough))
    if not np.isfinite(fitted).all():
        raise InputError(f"The cdf of {dependence.copula!r} is not finite. Run wc.check on it.")
    return empirical_copula(top - 1) - fitted
