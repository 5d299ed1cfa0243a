"""Fitting a vine to data on uniform margins."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._errors import warn
from .._inference.data.pseudo_observations import Ties
from .._inference.data.samples import Sample, middles
from .._inference.fit import Model
from .._inference.selection.ranking import Ranking, plausible
from .._limits import MAX_VARIABLES, checked_count
from .._printing import Summarised, Summary
from .._runtime.threads import progress_of
from .candidates import rivals_from
from .choices import Choice, Chooser, chooser_for
from .growth import Grower
from .record import names_of, vine_sample
from .structure import Piece
from .vine import Vine, copulas_of

_STRONGEST = 0.99  # The bound on a Gaussian copula's ρ. Other families' bounds match it.


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class VineFit(Summarised):
    """A vine, as `copula`, fitted to `n` rows. `warnings` are reasons to doubt it."""

    copula: Vine
    n: int
    warnings: tuple[str, ...]
    _chooser: Chooser
    _depth: int  # The most that was allowed.
    _tried: dict[Piece, Ranking]

    @property
    def model(self) -> str:
        return self.copula.name

    @property
    def rankings(self) -> dict[str, Ranking]:
        """The models that were tried for each pair, under its printed label."""
        pieces = (piece for piece, _ in copulas_of(self.copula))
        return {piece.label(self.copula.names): self._tried[piece] for piece in pieces}

    def __reduce__(self) -> tuple[Any, ...]:
        """Its problems hold functions that cannot be pickled, so it keeps what a file does."""
        return restored_fit, (self.copula, self.n, self.warnings, what_refits_need(self))

    def _summary(self) -> Summary:
        (heading,), rows, remarks = self.copula._summary()
        return [f"{heading}, fitted to {self.n:,} rows"], rows, [*remarks, *self.warnings]


def fit_vine(
    u: Any,
    models: Iterable[Model] | Literal["single"] | None = None,
    *,
    depth: int | None = None,
    ties: Ties = "interval",
    censored: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    progress: bool = True,
) -> VineFit:
    """Fit a vine, with its trees, its pairs and its depth chosen by held-out score.

    Args:
        u: Data on uniform margins, with a column for each of 2 to 100 variables, and the rows in
            time order. `pseudo_observations` makes them from data in their own units.
        models: The candidates for each pair, besides independence, of which the best is taken.
            "single" is the single families. The default adds blends and splines, and averages
            those that the data cannot tell apart.
        depth: The most trees to fit.
        ties: "interval" takes tied values as the ranks that they share, and "midrank" as exact.
        censored: A flag for each value: 1 if the real one is at least that given, −1 if it is at
            most that, and 0 if it is exact. Give each limit as its level under the true margin.
        weights: A positive weight for each row. Only their ratios matter.
        progress: Whether to show a progress bar.

    Returns:
        The fit, with the vine as its `copula` and any reasons to doubt it in its `warnings`.

    Raises:
        InputError: If the data or an option is refused, or there are over 100 variables.
    """
    data, doubts = vine_sample(u, ties, censored, weights)
    most = MAX_VARIABLES if depth is None else checked_count(depth, "depth", MAX_VARIABLES)
    trees, chooser = min(most, middles(data).shape[1] - 1), chooser_for(models)
    with progress_of(trees, "Fitting trees", progress) as finished:
        fit = fit_sample(data, chooser, names_of(u), trees, lambda: finished(""))
    fit = dataclasses.replace(fit, warnings=(*doubts, *fit.warnings))
    for message in fit.warnings:
        warn(message)
    return fit


def fit_sample(
    data: Sample,
    chooser: Chooser,
    names: Sequence[str] | None,
    depth: int,
    on_tree: Callable[[], None] = lambda: None,
) -> VineFit:
    """Fit data that have been checked, without issuing warnings. `depth` is below their width."""
    grower = Grower(data, chooser)
    edges, choices = grower.grow(depth, on_tree), grower.choices
    pairs = {edge.key: {own.low: choices[own].copula for own in edge.pieces} for edge in edges}
    vine = Vine(pairs, names)
    warnings = (
        f"The pair ({piece.label(vine.names)}): {text}"
        for piece, _ in copulas_of(vine)
        for text in _doubts(choices[piece])
    )
    tried = {piece: choice.ranking for piece, choice in choices.items()}
    return VineFit(
        copula=vine,
        n=len(data),
        warnings=tuple(warnings),
        _chooser=chooser,
        _depth=depth,
        _tried=tried,
    )


def refitter(fit: VineFit) -> Callable[[Sample], VineFit]:
    """A function that fits a resample, and chooses its trees, its pairs and its depth afresh.

    A resample repeats rows, so none can be held out. Akaike's estimate stands for that score.
    """
    rivals = rivals_from(fit._tried, fit._chooser.rounds[0])
    chooser = dataclasses.replace(fit._chooser, rounds=[rivals], cross_validates=False)
    return lambda data: fit_sample(data, chooser, fit.copula.names, fit._depth)


def what_refits_need(fit: VineFit) -> tuple[bool, int, dict[Piece, Ranking]]:
    """Whether its pairs are mixtures, its greatest depth, and each piece's plausible models."""
    kept = {
        piece: Ranking(fits=tuple(own for own, _ in plausible(tried)), criterion=tried.criterion)
        for piece, tried in fit._tried.items()
    }
    return fit._chooser.mixes, fit._depth, kept


def restored_fit(
    vine: Vine, n: int, warnings: tuple[str, ...], needed: tuple[bool, int, dict[Piece, Ranking]]
) -> VineFit:
    """From `what_refits_need`. A piece that it never tried gets the single families."""
    mixes, depth, tried = needed
    chooser = dataclasses.replace(chooser_for("single"), mixes=mixes)
    return VineFit(
        copula=vine, n=n, warnings=warnings, _chooser=chooser, _depth=depth, _tried=tried
    )


def _doubts(choice: Choice) -> Iterator[str]:
    yield from (f"{fit.model}: {text}" for fit in choice.used for text in fit.warnings)
    for fit in choice.ranking:
        if fit.status == "failed":
            yield f"{fit.model} failed: {fit.warnings[0]}"
    best = choice.ranking.best
    if best.log_likelihood > -best.n / 2 * np.log(1 - _STRONGEST**2):
        yield (
            "Its variables are so nearly one that a bound may hold its copula, which would then "
            "make them differ too often. Leave one of them out."
        )
