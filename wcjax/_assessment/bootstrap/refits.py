"""Refitting a joint model's margins and copula to other records."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._copulas.parameters import named_parameters, values_of
from ..._errors import InputError
from ..._inference.covariates.result import CovariateFit
from ..._inference.data.samples import Sample
from ..._inference.fit import fit_batch, replicate_problem, rough_refits
from ..._inference.problem import problem_of
from ..._inference.result import FitResult
from ..._joint.copula_effects import Fit, estimates_of, replicator
from ..._joint.model import JointModel
from ..._joint.parts import record_of, sample_of
from ..._margins.base import Margin
from ..._margins.parameters import condensed, gpds_of, only_drawn, tail_parameters, with_gpds
from ..._margins.pareto.replicates import drawn_tails, excess_moments
from ..._margins.recorded_rows import on_copula_scale
from ..._margins.refit import refitted
from ..._records.copies import copies_in
from ..._records.record import Record
from ..._runtime.pytrees import stack
from .model_choice import Chooser, contenders
from .replicates import Replicates


class Refit(NamedTuple):
    """What one replicate found."""

    margins: tuple[Margin, ...]  # Condensed.
    moments: list[Floats]  # For each GPD.
    parameters: list[float]  # Of the record's own model, whichever it chose.
    estimates: Floats  # Of the model that it chose.
    choice: int = 0
    collapsed: bool = False
    copies: Floats | None = None


def parameters_of(fit: Fit | None, margins: Sequence[Margin]) -> dict[str, float]:
    """What a bootstrap's table of parameters shows."""
    if fit is None:
        return tail_parameters(margins)
    own = fit.coefficients if isinstance(fit, CovariateFit) else named_parameters(fit.copula)
    return own | tail_parameters(margins)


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
        self._margins, self._is_resampling = list(joint.margins.values()), is_resampling
        self._fit, models = joint.fit, contenders(joint) if chooses else []
        self._own = joint.fit and CopulaRefitter(joint.fit, sample_of(joint), record_of(joint))
        self._chooser = Chooser(models, sample_of(joint)) if models else None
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
                margins[i] = refitted(self._margins, record)
                if self._own is None:
                    outcomes[i] = self._refit(None, margins[i], record)
                else:
                    samples[i] = on_copula_scale(record, margins[i])
            except InputError as error:
                outcomes[i] = str(error)
        origins = [records[i].origin for i in samples]
        fits = self._own(list(samples.values()), origins) if self._own else []
        for i, fit in zip(samples, fits, strict=True):
            outcomes[i] = fit if isinstance(fit, str) else self._refit(fit, margins[i], records[i])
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
                        outcomes[i] = outcomes[i]._replace(
                            estimates=values_of(copula), choice=choice
                        )
        return [outcomes[i] for i in range(len(records))]

    def _refit(self, fit: Fit | None, margins: list[Margin], record: Record) -> Refit:
        is_resample = record.is_resample and record.origin is not None
        return Refit(
            tuple(map(condensed, margins)),
            list(map(excess_moments, gpds_of(self._margins).values(), gpds_of(margins).values())),
            list(parameters_of(fit, margins).values()),
            estimates_of(fit),
            collapsed=isinstance(fit, FitResult) and fit.collapsed,
            copies=copies_in(record.origin) if is_resample else None,  # type: ignore[arg-type]
        )

    def stacked(self, refits: dict[int, Refit], is_independent: bool) -> Replicates:
        """The refits on one axis, with their GPDs drawn from the real ones' posteriors."""
        sound, models = list(refits.values()), [self._fit, *self.rivals]
        margins, moments = stack([(refit.margins, refit.moments) for refit in sound])
        tails = zip(
            gpds_of(self._margins).values(), gpds_of(margins).values(), moments, strict=True
        )
        drawn = [drawn_tails(*own, is_independent) for own in tails]
        parameters = np.array([refit.parameters for refit in sound])
        # An automatic tail is not refitted, so the table shows its draws.
        is_drawn = [own for margin in self._margins for own in only_drawn(margin)]
        for i, gpd in enumerate(drawn):
            if is_drawn[i]:
                first = parameters.shape[1] - 2 * (len(drawn) - i)
                parameters[:, first : first + 2] = np.transpose(gpd)
        remaining = iter(drawn)
        return Replicates(
            numbers=np.array(list(refits)),
            parameters=parameters,
            margins=tuple(with_gpds(margin, remaining) for margin in margins),
            copies=np.array([refit.copies for refit in sound]) if self._is_resampling else None,
            models=tuple(models),
            choices=np.array([refit.choice for refit in sound]),
            estimates=tuple(
                np.array([refit.estimates for refit in sound if refit.choice == choice])
                for choice in range(len(models))
            ),
        )
