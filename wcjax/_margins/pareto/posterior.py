"""What a record leaves open of a tail: its threshold, its shape and its scale.

A margin has one threshold. So a GPD from another is carried to it with its own shape, and with the
scale that gives the same level once in three records of this length.
"""

import dataclasses
import functools
from typing import Any

import numpy as np

from ..._arrays import Floats
from .distribution import GeneralisedPareto
from .grid import Prior, ShapePrior
from .tabulated import Tabulated, tabulated
from .thresholds import Candidate, Weighed

_RECORDS = 3
_NEGLIGIBLE = 1e-9
_GOLDEN = (5**0.5 - 1) / 2


@dataclasses.dataclass(frozen=True, eq=False)
class Posterior:
    """Weighted GPDs over one threshold. Values are turned so that high ones are extreme."""

    weighed: Weighed
    prior: Prior

    @property
    def candidates(self) -> list[Candidate]:
        return self.weighed.candidates.each

    @functools.cached_property
    def chosen(self) -> Candidate:
        """The weighted median of the thresholds."""
        return self.candidates[int(np.searchsorted(self.weighed.weights.cumsum(), 0.5))]

    @functools.cached_property
    def best(self) -> GeneralisedPareto:
        """It has the median shape, and the median of the far level that all are matched at."""
        gpds, masses = self.mixture
        shape = weighted_quantile(gpds.shape, masses, 0.5)
        level = weighted_quantile(gpds.isf(self._matched_at), masses, 0.5)
        scale = level / GeneralisedPareto(shape, 1.0).isf(self._matched_at)
        # The largest value must keep a chance of being passed.
        excesses = self.chosen.excesses
        reach = excesses.middles.max() * (1 + 1 / excesses.counts.sum())
        return GeneralisedPareto(float(max(shape, -scale / reach)), float(scale))

    @functools.cached_property
    def mixture(self) -> tuple[GeneralisedPareto, Floats]:
        """Every GPD that has any mass, and those masses."""
        grid, masses = self.weighed.grid, self._masses * self.weighed.weights[:, None, None]
        is_kept = masses > _NEGLIGIBLE
        own = GeneralisedPareto(grid.shapes[is_kept], grid.scales[is_kept])
        return self._carried(own, np.nonzero(is_kept)[0]), masses[is_kept]

    def for_intervals(self) -> "Posterior":
        """With twice the prior's spread.

        An estimate gains by being pulled towards the usual shape. But an interval must also hold
        the truth for a short record with an unusual one.
        """
        if not isinstance(self.prior, ShapePrior):
            return self
        return Posterior(self.weighed, self.prior._replace(spread=2 * self.prior.spread))

    def predictive(self) -> Tabulated:
        """The mean, over the posterior, of the chance of passing each excess."""
        return tabulated(*self.mixture, self.best.scale)

    def of_candidate(self, index: int) -> tuple[GeneralisedPareto, Floats]:
        """`mixture` if this were the only threshold, and as excesses over it."""
        grid = self.weighed.grid
        gpds = GeneralisedPareto(grid.shapes[index].ravel(), grid.scales[index].ravel())
        return gpds, self._masses[index].ravel()

    def drawn(self, of_shape: Floats, of_scale: Floats) -> GeneralisedPareto:
        """At these quantiles of the slope, and of the scale given that. Thresholds take turns."""
        from scipy.special import ndtri

        grid, turns = self.weighed.grid, (0.5 + _GOLDEN * np.arange(len(of_shape))) % 1
        owners = np.searchsorted(self.weighed.weights.cumsum()[:-1], turns)
        slopes, log_scales = np.empty((2, len(owners)))
        for i in np.unique(owners):
            masses, logs, is_own = self._masses[i] + 1e-300, np.log(grid.scales[i]), owners == i
            means = np.average(logs, axis=1, weights=masses)
            spreads = np.sqrt(np.average((logs - means[:, None]) ** 2, axis=1, weights=masses))
            places = _inverse_cdf(masses.sum(axis=1), of_shape[is_own])
            slopes[is_own], mean, spread = (
                np.interp(places, np.arange(len(own)), own)
                for own in (grid.slopes[i], means, spreads)
            )
            log_scales[is_own] = mean + spread * ndtri(of_scale[is_own])
        scales = np.exp(log_scales)
        return self._carried(GeneralisedPareto(np.maximum(slopes * scales, -1.0), scales), owners)

    @functools.cached_property
    def _masses(self) -> Floats:
        return self.weighed.grid.masses(self.prior)

    @property
    def _matched_at(self) -> Floats:
        """As a share of the chosen threshold's excesses."""
        top = self.candidates[-1]
        return np.asarray(top.share / (_RECORDS * top.storms.number) / self.chosen.share)

    def _carried(self, gpds: GeneralisedPareto, owners: np.ndarray) -> GeneralisedPareto:
        thresholds, shares = np.array([own[:2] for own in self.candidates]).T[:, owners]
        levels = thresholds + gpds.isf(self._matched_at * self.chosen.share / shares)
        unit = GeneralisedPareto(gpds.shape, 1.0).isf(self._matched_at)
        scales = np.maximum((levels - self.chosen.threshold) / unit, gpds.scale / 1000)
        return GeneralisedPareto(gpds.shape, scales)


def weighted_quantile(values: Floats, masses: Floats, level: float | Floats) -> Any:
    order = np.argsort(values)
    below = masses[order].cumsum()
    return np.interp(level, (below - masses[order] / 2) / below[-1], values[order])


def _inverse_cdf(masses: Floats, levels: Floats) -> Floats:
    """Places among even nodes, between which the log of the density is taken as straight."""
    fine = np.linspace(0, len(masses) - 1, 8 * len(masses))
    density = np.exp(np.interp(fine, np.arange(len(masses)), np.log(masses)))
    below = np.append(0.0, np.cumsum(density[1:] + density[:-1]))
    return np.interp(levels, below / below[-1], fine)
