"""Refitting a joint model's margins and copula to other records."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._copulas.base import Copula
from ..._errors import InputError
from ..._inference.covariates.result import CovariateFit
from ..._inference.data.samples import Sample
from ..._inference.fit import fit_batch, replicate_problem, rough_refits
from ..._inference.problem import problem_of
from ..._inference.result import FitResult
from ..._joint.copula_effects import Fit, replicator
from ..._joint.model import JointModel, record_of, sample_of
from ..._margins.base import Margin
from ..._margins.fit import MarginFit, margin_fit
from ..._margins.pareto.margin import GPDMargin, tails_of
from ..._margins.pareto.posterior import drawn_tails, excess_moments
from ..._margins.varying.margin import reference_of
from ..._records.record import Record
from .model_choice import Chooser, contenders

Estimated = Copula | CovariateFit


class Refit(NamedTuple):
    """What a replicate found. Its data are drawn again when needed, to keep memory small."""

    estimate: Estimated  # Of the record's own model.
    margins: list[MarginFit]
    moments: list[Floats]  # For each GPD.
    chosen: Estimated
    choice: int = 0
    collapsed: bool = False
    drawn: Sequence[MarginFit] = ()  # The margins, with GPDs from the real ones' posteriors.


class CopulaRefitter:
    """Starts from `fit`, which was fitted to `sample`."""

    def __init__(self, fit: Fit, sample: Sample, record: Record) -> None:
        self._effects = None
        if isinstance(fit, CovariateFit):
            assert record.conditions is not None
            self._effects = replicator(fit, record.conditions)
        else:
            self._problem = replicate_problem(fit, sample)

    def __call__(self, samples: list[Sample], origins: Sequence[Any]) -> list[Fit | str]:
        """Each fit, or why there is none."""
        if self._effects is not None:
            return list(map(self._effects.refit, samples, origins))
        fits = fit_batch(self._problem, samples, standard_errors=False)
        return [fit if fit.converged else fit.warnings[-1] for fit in fits]


class Refitter:
    def __init__(self, joint: JointModel, chooses: bool, is_resampling: bool) -> None:
        sample, record = sample_of(joint), record_of(joint)
        self._margins, self._is_resampling = list(joint.margins.values()), is_resampling
        self._own, models = (
            CopulaRefitter(joint.fit, sample, record),
            contenders(joint) if chooses else [],
        )
        self._chooser = Chooser(models, sample) if models else None
        self.rivals: list[FitResult] = [fit for fit, _ in models[1:]]
        # A spline costs many times what the others do, so as a rival it keeps its estimate.
        self._others = [
            None if fit.penalty or not fit.bounds else problem_of(fit) for fit in self.rivals
        ]

    def __call__(self, records: list[Record]) -> list[Refit | str]:
        outcomes: dict[int, Any] = {}
        samples, margins = {}, {}
        for i, record in enumerate(records):
            try:
                margins[i] = record.refitted(self._margins)
                samples[i] = record.on_copula_scale(margins[i])
            except InputError as error:
                outcomes[i] = str(error)
        fits = self._own(list(samples.values()), [records[i].origin for i in samples])
        for i, fit in zip(samples, fits, strict=True):
            outcomes[i] = fit if isinstance(fit, str) else self._refit(fit, margins[i])
        if self._chooser is not None:
            choices = {
                i: self._chooser.choose(sample, records[i].origin if self._is_resampling else None)
                for i, sample in samples.items()
                if not isinstance(outcomes[i], str)
            }
            for choice, (rival, problem) in enumerate(
                zip(self.rivals, self._others, strict=True), 1
            ):
                own = [i for i in choices if choices[i] == choice]
                found = (
                    rough_refits(problem, [samples[i] for i in own])
                    if problem
                    else [rival.copula] * len(own)
                )
                for i, copula in zip(own, found, strict=True):
                    if copula is not None:  # Or it would have ranked last.
                        outcomes[i] = outcomes[i]._replace(chosen=copula, choice=choice)
        return [outcomes[i] for i in range(len(records))]

    def _refit(self, fit: Fit, margins: list[Margin]) -> Refit:
        moments = list(map(excess_moments, _gpds(self._margins), _gpds(margins)))
        fits = list(map(margin_fit, margins))
        if isinstance(fit, CovariateFit):
            return Refit(fit, fits, moments, fit)
        return Refit(fit.copula, fits, moments, fit.copula, collapsed=fit.collapsed)

    def with_drawn_tails(self, refits: list[Refit], is_independent: bool) -> list[Refit]:
        tails = zip(
            *([tail for own in refit.margins for tail in own.tails] for refit in refits),
            strict=True,
        )
        moments = zip(*(refit.moments for refit in refits), strict=True)
        drawn = [
            drawn_tails(real, own, np.array(theirs), is_independent)
            for real, own, theirs in zip(_gpds(self._margins), tails, moments, strict=True)
        ]
        found = []
        for i, refit in enumerate(refits):
            fresh = iter(own[i] for own in drawn)
            margins = [
                own._replace(tails=tuple(next(fresh) for _ in own.tails)) for own in refit.margins
            ]
            found.append(refit._replace(drawn=margins))
        return found


def _gpds(margins: Sequence[Margin]) -> list[GPDMargin]:
    return [tail for margin in margins for tail in tails_of(reference_of(margin))]
