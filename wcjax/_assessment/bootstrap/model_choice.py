"""Choosing the model again in each replicate.

A replicate moves each model's merit by what its own rows add to that model's log-likelihood, so
only the one that comes out best has to be refitted (Kishino, Miyata and Hasegawa 1990).
"""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Floats
from ..._copulas.evaluation.star_scale import log_density_on
from ..._events.parser import Query
from ..._inference.data.samples import Sample, middles, weights_of
from ..._inference.result import FitResult
from ..._inference.selection.ranking import is_dependent, plausible
from ..._joint.model import JointModel

_MOST_MODELS = 4
_LARGE_FACTOR = 3.0
_LOGITS = 3 * np.sinh(np.linspace(-2.2, 2.2, 128))


def contenders(joint: JointModel) -> list[tuple[FitResult, float]]:
    """The winner first. The others include the best with each class of tail, and have merits."""
    if joint.ranking is None or not isinstance(joint.fit, FitResult):
        return []
    winner, *others = plausible(joint.ranking)
    if len(others) >= _MOST_MODELS:
        own_class = is_dependent(winner[0])
        unlike = next((own for own in others if is_dependent(own[0]) != own_class), None)
        if unlike is not None and unlike not in others[: _MOST_MODELS - 1]:
            others[_MOST_MODELS - 2] = unlike
    return [winner, *others[: _MOST_MODELS - 1]] if others and np.isfinite(winner[1]) else []


class Chooser:
    def __init__(self, models: Sequence[tuple[FitResult, float]], sample: Sample) -> None:
        self.fits = [fit for fit, _ in models]
        self._tables = np.nan_to_num(
            [log_density_on(fit.copula, _LOGITS, _LOGITS) for fit in self.fits], neginf=-700
        )
        self._scores = self._log_densities(sample)
        self._offsets = np.array([merit for _, merit in models]) - self._scores.sum(axis=1)

    def _log_densities(self, sample: Sample) -> Floats:
        """Read from tables, since the offsets take up their small errors."""
        from scipy.ndimage import map_coordinates

        logits = np.log(middles(sample)) - np.log1p(-middles(sample))
        places = np.interp(logits.T, _LOGITS, np.arange(len(_LOGITS)))
        found = [map_coordinates(table, places, order=1) for table in self._tables]
        return np.array(found) * weights_of(sample)

    def choose(self, sample: Sample, rows: np.ndarray | None) -> int:
        """`rows` are the real ones that the replicate copies, if it does."""
        scores = self._log_densities(sample) if rows is None else self._scores[:, rows]
        return int((self._offsets + scores.sum(axis=1)).argmax())


def disagreement(query: Query, answers: dict[str, float]) -> list[str]:
    """A warning if the plausible models' answers are far apart."""
    low, high = (pick(answers, key=answers.__getitem__) for pick in (min, max))
    if not answers[high] > _LARGE_FACTOR * answers[low]:
        return []
    return [
        f"Models that fit about equally well disagree on {query.label}: from {answers[low]:.2g} "
        f"({low}) to {answers[high]:.2g} ({high}). The interval allows for the choice, but the "
        "estimate is that of one model."
    ]
