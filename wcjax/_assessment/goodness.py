"""A Cramér–von Mises test of the fitted copula, by parametric bootstrap."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Floats
from .._copulas.base import Copula
from .._copulas.evaluation import grid_cdf
from .._errors import InputError, warn
from .._inference.fitting import fit_batch, replicate_problem
from .._inference.problem import problem_of
from .._inference.rows import Boxes, Sample, middles
from .._inference.uniform import pseudo_observations
from .._joint.model import JointModel, record_of, signs_of
from .._joint.records import Record
from .._margins.base import Margin
from .._margins.fitting import body_of
from .._printing import Summary
from .._runtime.batches import in_batches
from .._runtime.threads import with_progress
from .measures import empirical_copula
from .serial import autoregression, autoregression_sampler
from .subjects import (
    Assessment,
    Fitted,
    as_subject,
    checked_replicates,
    draw_seed,
    failure_warnings,
)

_SCORES = np.linspace(-5.5, 5.5, 192)


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GoodnessOfFit(Assessment):
    """The result of `goodness_of_fit`. A small p-value is evidence against the model.

    Attributes:
        statistic: The summed squared gap between the empirical and the fitted copula at the data.
        p_value: (1 + k) / (1 + m), where k of the m sound replicates have a gap at least as large.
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
    subject = as_subject(model, uv)
    joint = subject.joint
    replicates, seed = checked_replicates(replicates, seed)
    record = _outward(joint)
    sample = _on_ranks(record)
    (fit,) = fit_batch(problem_of(joint.fit), [sample], standard_errors=False)
    if not fit.converged:
        raise InputError(f"The model cannot be fitted to the data's ranks. {fit.warnings[-1]}")
    ranks, generator = pseudo_observations(middles(sample)), np.random.default_rng(seed)
    autocorrelated = _serial_sampler(fit.copula, ranks, generator) if serial else None
    margins, n = _rank_margins(record), len(record)
    ordered = np.column_stack([margin.ppf((np.arange(n) + 0.5) / n) for margin in margins])

    def simulate() -> Record:
        if autocorrelated is None:
            draws = np.asarray(fit.copula.sample(draw_seed(generator), n))
        else:
            draws = autocorrelated()
        tied = np.empty_like(ordered)
        np.put_along_axis(tied, np.argsort(draws, axis=0), ordered, axis=0)
        return record.imitated(tied, margins, generator)

    problem = replicate_problem(fit, sample)

    def score(records: list[Record]) -> list[float | str]:
        datasets = list(map(_on_ranks, records))
        refits = zip(fit_batch(problem, datasets, standard_errors=False), datasets, strict=True)
        return [
            _statistic(refit.copula, data) if refit.converged else refit.warnings[-1]
            for refit, data in refits
        ]

    scores = in_batches(score, (simulate() for _ in range(replicates)))
    outcomes = list(with_progress(scores, replicates, "Goodness of fit", progress))
    failures = [outcome for outcome in outcomes if isinstance(outcome, str)]
    null = np.array([outcome for outcome in outcomes if not isinstance(outcome, str)])
    messages = failure_warnings(failures, replicates)
    for message in messages:
        warn(message)
    observed = _statistic(fit.copula, sample)
    return GoodnessOfFit(
        model=fit.model,
        statistic=observed,
        p_value=float(1 + np.sum(null >= observed)) / (1 + len(null)),
        replicates=replicates,
        failed=len(failures),
        serial=autocorrelated is not None,
        warnings=tuple(messages),
        _subject=subject,
    )


def _outward(joint: JointModel) -> Record:
    """The record, negated where low values are the extreme ones."""
    record, signs = record_of(joint), np.array(signs_of(joint), np.int8)
    return Record(record.rows * signs, flags=None if record.flags is None else record.flags * signs)


def _rank_margins(record: Record) -> list[Margin]:
    return [body_of(*column, "upper", "x") for column in record.columns()]


def _on_ranks(record: Record) -> Sample:
    return record.on_copula_scale(_rank_margins(record))


def _statistic(copula: Copula, sample: Sample) -> float:
    ranks = pseudo_observations(sample.middles) if isinstance(sample, Boxes) else sample
    # The empirical copula counts every tied row, so the model is read at the highest tied rank.
    doubled = np.rint(2 * (len(ranks) + 1) * ranks).astype(int)  # Average ranks are halves.
    top = np.column_stack([np.bincount(own).cumsum()[own] for own in doubled.T])
    fitted = grid_cdf(copula, top / (len(top) + 1))
    if not np.isfinite(fitted).all():
        raise InputError(f"The cdf of {copula!r} is not finite. Run wc.check on it.")
    return float(np.sum((empirical_copula(ranks) - fitted) ** 2))


def _serial_sampler(
    copula: Copula, ranks: Floats, generator: np.random.Generator
) -> Callable[[], Floats] | None:
    """Draws from the copula that are autocorrelated like `ranks`; None if those are not.

    U and P(V ≤ v | U) are independent within a row. Each becomes a Gaussian autoregression, and
    turning them back gives rows with exactly this copula. The draws are normal scores.
    """
    from scipy.ndimage import map_coordinates
    from scipy.special import ndtri

    scores = ndtri(ranks).T
    if not any(autoregression(column).size for column in scores):
        return None
    table = _conditional_quantiles(copula)

    def quantile(given: Floats, level: Floats) -> Floats:
        places = (np.stack([given, level]) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
        return map_coordinates(table, places, order=1, mode="nearest")

    residual = np.zeros(len(ranks))
    for halving in range(1, 21):
        residual += np.sign(scores[1] - quantile(scores[0], residual)) * _SCORES[-1] / 2**halving
    series = scores[0], ndtri(pseudo_observations(residual))
    samplers = [autoregression_sampler(autoregression(own), len(ranks)) for own in series]

    def draw() -> Floats:
        first, second = (sampler(generator) for sampler in samplers)
        return np.column_stack([first, quantile(first, second)])

    return draw


def _conditional_quantiles(copula: Copula) -> Floats:
    """V's normal score, given U's and that of P(V ≤ v | U), at each pair of `_SCORES`.

    A blend's conditional quantile costs a root search, so each line's density is summed instead.
    """
    from scipy.special import ndtr, ndtri

    edges = np.linspace(-7.5, 7.5, 2049)
    middles = (edges[1:] + edges[:-1]) / 2
    points = np.stack(np.meshgrid(ndtr(_SCORES), ndtr(middles), indexing="ij"), axis=-1)
    masses = np.asarray(copula.pdf(points)) * np.exp(-(middles**2) / 2)
    if not np.isfinite(masses).all():
        raise InputError(f"The density of {copula!r} is not finite. Run wc.check on it.")
    sums = masses.cumsum(axis=1)
    levels = ndtri((sums / sums[:, -1:]).clip(1e-15, 1 - 1e-15))
    return np.array([np.interp(_SCORES, own, edges[1:]) for own in levels])
