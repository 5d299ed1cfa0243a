"""What only a fit with covariates needs to be told."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..._arrays import Floats
from ..data.samples import Sample, Uniform
from ..likelihood.parameter_vector import layout_of
from ..problem import Problem
from .forms import Predictor, form_warnings
from .likelihood import CovariateLikelihood
from .predictors import make_design
from .result import CovariateFit
from .terms import Columns
from .values import checked_values

# The chance that a margin which is free of a covariate is said to depend on it is about 1e-5.
_DRIFT = 4.5
_CLASSES = 8  # Of rows with similar links, which share their information.


def excursions(problem: Problem, links: np.ndarray) -> Iterator[str]:
    """With several terms, a row need not lie between the anchors, where the bounds hold."""
    beyond = np.maximum(problem.box.lower - links, links - problem.box.upper)
    for i, (name, parameter) in enumerate(problem.declared.items()):
        if beyond[:, i].max() > 1e-6:
            value = parameter.from_link(links[beyond[:, i].argmax(), i], np)
            yield f"In some rows {name} goes beyond its bounds, as far as {value:.4g}."


def drifting_margins(uv: Uniform, columns: Columns) -> Iterator[str]:
    """A trend in a margin's level or spread would be mistaken for one in the dependence."""
    features = np.column_stack([uv, np.abs(uv - 0.5)])
    features = features - features.mean(axis=0)
    for name, terms in columns.items():
        centred = terms - terms.mean(axis=0)
        scale = np.outer(np.linalg.norm(centred, axis=0), np.linalg.norm(features, axis=0))
        correlations = np.abs(centred.T @ features / np.maximum(scale, 1e-300)).max(axis=0)
        # Below 0.05 a drift does little harm, however surely a large sample shows it.
        if correlations.max() > max(_DRIFT / math.sqrt(len(uv)), 0.05):
            worst = int(correlations.argmax())
            yield (
                f"The {'spread' if worst > 1 else 'level'} of column {worst % 2} changes with "
                f"{name!r} (correlation {correlations[worst]:.2f}), which can pass for a change in "
                "dependence. Take the covariate out of the margins first."
            )


def bent_effects(fit: CovariateFit, data: Sample, names: Sequence[str]) -> list[str]:
    """For those of these covariates that have sound values, and a bent effect on a link."""
    covariates, columns = fit._estimates.covariates, fit._columns
    chosen = [own for own in covariates if own.name in names]
    if columns is None or not (names := checked_values(chosen, columns)[1]):
        return []
    design = make_design(fit._all_effects, covariates, columns)
    anchors = np.linalg.solve(design.to_coefficients, fit._estimates.values)
    scores = CovariateLikelihood(layout_of(fit.constant.copula), design, data).scores(anchors)
    links, terms = design.links(anchors)[design.group].T, {c.name: c.terms for c in covariates}
    predictors = []
    for i, (parameter, used) in enumerate(fit._all_effects.items()):
        own = {t: columns[name][:, j] for name in used for j, t in enumerate(terms[name])}
        if own and np.isfinite(scores[i]).all() and scores[i].any():
            slopes = {term: fit.coefficients[f"{parameter}:{term}"] for term in own}
            information = _information(scores[i], links[i])
            predictors.append(Predictor(parameter, own, slopes, scores[i], information))
    return list(form_warnings(predictors, names))


def _information(scores: Floats, links: Floats) -> Floats:
    """The mean squared score of the rows whose links are like each one's."""
    classes = links.argsort(kind="stable").argsort() * _CLASSES // len(links)
    return np.bincount(classes, scores**2)[classes] / np.bincount(classes)[classes]
