"""Fits to one data set, in order of merit."""

import contextlib
import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..._copulas.blend.copula import WeightedCopula
from ..._copulas.formulas import UnknownLimitError
from ..._copulas.names import name_among
from ..._printing import Summarised, Summary
from ..result import FitResult

if TYPE_CHECKING:
    import pandas as pd

Criterion = Literal["aic", "bic", "cv"]

_PLAUSIBLE_GAP, _PLAUSIBLE_ERRORS = 3.0, 2.0
_SPLINE_CHARGE = 5  # More than any parametric blend. Its held-out score pays for the rest.


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Ranking(Summarised):
    """Fits to one data set, best first. Index it by place or by model name.

    Collapsed fits come after all sound ones, and failures last.
    """

    fits: tuple[FitResult, ...]
    criterion: Criterion

    @property
    def best(self) -> FitResult:
        return self.fits[0]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the winner, and the models that failed."""
        messages = [f"The best model, {self.best.model}: {text}" for text in self.best.warnings]
        sound = next((fit for fit in self.fits if not fit.warnings), None)
        if messages and sound is not None:
            messages.append(f"The best model without a warning is {sound.model}.")
        failed = (fit for fit in self.fits if fit.status == "failed")
        return (*messages, *(f"{fit.model} failed: {fit.warnings[0]}" for fit in failed))

    @property
    def table(self) -> "pd.DataFrame":
        """One row a model. `delta_aic` and `delta_bic` are measured from each column's lowest.

        Under cross-validation, `cv` is the held-out log score, `delta_cv` how far it trails the
        best of the sound fits, and `cv_se` the standard error of that gap.
        """
        import pandas as pd

        columns = ("model", "log_likelihood", "n_parameters", "aic", "bic", "status", "collapsed")
        table = pd.DataFrame({name: [getattr(fit, name) for fit in self.fits] for name in columns})
        for place, name in ((4, "aic"), (6, "bic")):
            table.insert(place, f"delta_{name}", table[name] - table[name].min())
        table["message"] = [" ".join((*fit.warnings, *fit.notes)) for fit in self.fits]
        if self.criterion == "cv":
            table[["cv", "delta_cv", "cv_se"]] = list(map(self._validation, self.fits))
        return table

    def __len__(self) -> int:
        return len(self.fits)

    def __iter__(self) -> Iterator[FitResult]:
        return iter(self.fits)

    def __getitem__(self, key: int | slice | str) -> Any:
        if not isinstance(key, str):
            return self.fits[key]
        names = [fit.model for fit in self.fits]
        if (name := name_among(key, names)) in names:
            return self.fits[names.index(name)]
        raise KeyError(f"{key!r} is not in this ranking. Its table lists the models.")

    @property
    def _leader(self) -> FitResult:
        """The sound fit with the best held-out score. Only the winner can come before it."""
        first, second = self.fits[0], self.fits[:2][-1]
        is_ahead = _score(second) > _score(first) and second.collapsed <= first.collapsed
        return second if is_ahead else first

    def _validation(self, fit: FitResult) -> tuple[float, float, float]:
        return _score(fit), *_behind(fit, self._leader)

    def _summary(self) -> Summary:
        is_held_out, label = self.criterion == "cv", self.criterion.upper()
        columns = (
            ["parameters", "held out", "behind", "std. error"]
            if is_held_out
            else [label, f"delta {label}"]
        )
        rows = [["model", "log-likelihood", *columns, "status"]]
        for fit in self.fits:
            if is_held_out:
                cells = [f"{fit.n_parameters:.3g}", *map(_shown, self._validation(fit))]
            else:
                own, winning = (getattr(each, self.criterion) for each in (fit, self.best))
                cells = [_shown(own), _shown(own - winning)]
            status = fit.status.replace("_", " ")
            if fit.collapsed:
                status += ", collapsed"
            rows.append([fit.model, _shown(fit.log_likelihood), *cells, status])
        method = "cross-validation on blocks of rows" if is_held_out else label
        heading = f"{len(self)} models fitted to {self.best.n:,} rows, ranked by {method}"
        return [heading], rows, [*self._remarks(), *self.warnings]

    def _remarks(self) -> Iterator[str]:
        if self._leader is not self.best:
            yield (
                f"{self._leader.model} has the best held-out score, but its lead is within the "
                f"noise. {self.best.model} wins as the simpler, or as the more cautious."
            )
        if not self.best.collapsed and any(fit.collapsed for fit in self.fits):
            yield (
                "A collapsed fit ranks last: one of its components has narrowed onto a diagonal, "
                "where a bound, not the data, sets its likelihood."
            )


def plausible(ranking: Ranking) -> list[tuple[FitResult, float]]:
    """The winner, and the sound fits that the data do not rule out, each with its merit in units of
    log-likelihood."""
    sound = [fit for fit in ranking[1:] if fit.converged and not fit.collapsed]
    if ranking.criterion != "cv":
        merits = [(fit, -getattr(fit, ranking.criterion) / 2) for fit in (ranking.best, *sound)]
    elif ranking.best.held_out:
        merits = _net_scores([ranking.best, *(fit for fit in sound if fit.held_out)])
    else:
        return [(ranking.best, math.nan)]
    leader, top = max(merits, key=lambda own: own[1])

    def is_close(fit: FitResult, merit: float) -> bool:
        return top - merit <= np.fmax(_PLAUSIBLE_GAP, _PLAUSIBLE_ERRORS * _behind(fit, leader)[1])

    return [
        merits[0],
        *sorted((own for own in merits[1:] if is_close(*own)), key=lambda own: -own[1]),
    ]


def _shown(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.2f}"


def in_order(fits: Iterable[FitResult], criterion: Criterion, *, final: bool = True) -> Ranking:
    """Under "cv" the winner need not have the best score: see `_winner`."""

    def merit(fit: FitResult) -> tuple[bool, bool, float]:
        loss = -_score(fit) if criterion == "cv" else getattr(fit, criterion)
        return fit.status == "failed", fit.collapsed, math.inf if math.isnan(loss) else loss

    ordered = sorted(fits, key=merit)
    if criterion == "cv" and ordered[0].held_out:
        peers = [fit for fit in ordered if fit.held_out and merit(fit)[:2] == merit(ordered[0])[:2]]
        winner = _winner(peers, final)
        ordered = [winner, *(fit for fit in ordered if fit is not winner)]
    return Ranking(fits=tuple(ordered), criterion=criterion)


def _net_scores(fits: list[FitResult]) -> list[tuple[FitResult, float]]:
    """Of many models, some score well by luck, so each parameter must gain more than noise does.

    That noise is how much a parameter typically flatters the log-likelihood, which grows with
    serial dependence.
    """
    flattery = [
        (fit.log_likelihood - _score(fit)) / fit.n_parameters
        for fit in fits
        if fit.n_parameters and fit.penalty is None
    ]
    noise = max(float(np.median(flattery)) if flattery else 1.0, 1.0)
    return [
        (fit, _score(fit) - noise * (fit.n_parameters if fit.penalty is None else _SPLINE_CHARGE))
        for fit in fits
    ]


def _winner(fits: list[FitResult], is_cautious: bool) -> FitResult:
    """If the data cannot tell a blend's class of tail, the cautious one is taken."""
    (best, top), *others = sorted(_net_scores(fits), key=lambda own: -own[1])
    if is_cautious and isinstance(best.copula, WeightedCopula) and not is_dependent(best):
        close = (fit for fit, net in others if top - net <= _behind(fit, best)[1])
        return next(filter(is_dependent, close), best)
    return best


def is_dependent(fit: FitResult) -> bool:
    """Whether its tail is known to be asymptotically dependent."""
    tail = fit.copula.tail if isinstance(fit.copula, WeightedCopula) else fit.copula
    with contextlib.suppress(UnknownLimitError):
        return bool(tail.chi_limit() > 0)
    return False


def _score(fit: FitResult) -> float:
    return math.fsum(fit.held_out) if fit.held_out else math.nan


def _behind(fit: FitResult, leader: FitResult) -> tuple[float, float]:
    """How far a fit's held-out score trails, and the standard error of that, from the folds."""
    if not (fit.held_out and leader.held_out):
        return math.nan, math.nan
    gaps = np.subtract(leader.held_out, fit.held_out)
    return float(gaps.sum()), math.sqrt(len(gaps) * gaps.var(ddof=1))
