"""Fitting a vine to data on uniform margins."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from .._errors import warn
from .._inference.data.pseudo_observations import Ties
from .._inference.data.samples import Sample, middles
from .._inference.fit import Model
from .._inference.selection.ranking import Ranking
from .._limits import MAX_VARIABLES, checked_count
from .._printing import Summarised, Summary
from .._runtime.threads import progress_of
from .choices import Chooser, chooser_for
from .growth import Branch, Grower
from .record import vine_sample
from .vine import Vine, labelled_pieces


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class VineFit(Summarised):
    """A fitted vine. `rankings` has the models tried for each pair, under its printed label."""

    copula: Vine
    n: int
    rankings: dict[str, Ranking]
    warnings: tuple[str, ...]

    @property
    def log_likelihood(self) -> float:
        """The sum of its pairs'."""
        return math.fsum(ranking.best.log_likelihood for ranking in self.rankings.values())

    @property
    def held_out_score(self) -> float:
        """The sum of its pairs'. The models were chosen by it, so it flatters them a little."""
        return math.fsum(sum(ranking.best.held_out) for ranking in self.rankings.values())

    def _summary(self) -> Summary:
        (heading,), rows, remarks = self.copula._summary()
        scores = [sum(self.rankings[own[0]].best.held_out) for own in labelled_pieces(self.copula)]
        cells = ["held out", *(f"{score:.1f}" for score in scores)]
        return (
            [
                f"{heading}, fitted to {self.n:,} rows",
                f"log-likelihood {self.log_likelihood:.2f}, held out {self.held_out_score:.2f}",
            ],
            [[*row, cell] for row, cell in zip(rows, cells, strict=False)],
            [*remarks, *self.warnings],
        )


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
        models: The candidates for each pair, besides independence. By default they are single
            families, blends and splines. "single" takes just the first.
        depth: The most trees to fit.
        ties: "interval" takes tied values as the ranks that they share, and "midrank" as exact.
        censored: A flag for each value: 1 if the real one is at least that given, −1 if it is at
            most that, and 0 if it is exact.
        weights: A positive weight for each row. Only their ratios matter.
        progress: Whether to show a progress bar.

    Returns:
        The fit, with the vine as its `copula` and any reasons to doubt it in its `warnings`.

    Raises:
        InputError: If the data or an option is refused, or no model can be fitted to a pair.
    """
    data, doubts = vine_sample(u, ties, censored, weights)
    most = MAX_VARIABLES if depth is None else checked_count(depth, "depth", MAX_VARIABLES)
    fit = fit_sample(data, chooser_for(models), getattr(u, "columns", None), most, progress)
    fit = dataclasses.replace(fit, warnings=(*doubts, *fit.warnings))
    for message in fit.warnings:
        warn(message)
    return fit


def fit_sample(
    data: Sample,
    chooser: Chooser,
    names: Sequence[str] | None = None,
    depth: int = MAX_VARIABLES,
    progress: bool = False,
) -> VineFit:
    """Fit data that have been checked, without issuing warnings."""
    depth = min(depth, middles(data).shape[1] - 1)
    with progress_of(depth, "Fitting trees", progress) as finished:
        branches = Grower(data, chooser, finished).grow(depth)
    vine = Vine(dict(map(_as_pair, branches)), names)
    rankings = {
        label: choice.ranking
        for edge, choices in branches
        for label, choice in zip(edge.piece_labels(vine.names), choices, strict=True)
    }
    return VineFit(copula=vine, n=len(data), rankings=rankings, warnings=tuple(_doubts(rankings)))


def _as_pair(branch: Branch) -> tuple[tuple[int, ...], Any]:
    copulas = (choice.fit.copula for choice in branch.choices)
    return branch.edge.key, dict(zip((0, *branch.edge.cuts), copulas, strict=True))


def _doubts(rankings: dict[str, Ranking]) -> Iterator[str]:
    for label, ranking in rankings.items():
        yield from (f"The pair ({label}): {text}" for text in ranking.warnings)
