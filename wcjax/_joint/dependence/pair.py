"""The dependence of two variables: a copula, whose parameters may move with the conditions."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ..._arrays import Floats
from ..._copulas.base import Copula
from ..._copulas.evaluation.masses import rectangle_masses
from ..._copulas.evaluation.star_scale import log_density_at
from ..._copulas.parameters import declared_parameters, walk, with_values
from ..._inference.covariates.replicates import links_at
from ..._inference.covariates.result import CovariateFit
from ..._numerics.spans import Span
from ..._runtime.pytrees import kept, namespace, pytree, select, static
from ..averaging import Averaging
from ..copula_effects import Fit, as_table
from .alone import Alone
from .rejection import draw_in_rectangles


@pytree
class Pair:
    """A `Dependence`. A bootstrap's stack has a leading axis on each of its arrays."""

    copula: Copula  # Under the average of the conditions.
    slopes: Float[np.ndarray, "parameters columns"] | None = None  # Of its links, with effects.
    averaging: Averaging | None = static()

    def under(self, averaging: Averaging) -> "Pair":
        """The same dependence, averaged over other conditions."""
        if self.slopes is None or self.averaging is None:
            return dataclasses.replace(self, averaging=averaging)
        copula = self._moved(averaging.mean - self.averaging.mean)
        return Pair(copula=copula, slopes=self.slopes, averaging=averaging)

    @kept
    def copulas(self) -> Copula:
        """One for each stratum of each replicate, on a leading axis."""
        copula = self.copula
        if self.slopes is not None and self.averaging is not None:
            copula = self._moved(self.averaging.stratum_means - self.averaging.mean)
        xp = namespace(copula)
        leaves = (xp.asarray(leaf).reshape(-1, *own.shape) for _, own, leaf in walk(copula))
        return jax.tree.unflatten(jax.tree.structure(copula), leaves)

    @property
    def strata(self) -> np.ndarray:
        """Which of a replicate's `copulas` each condition has."""
        if self.averaging is None:
            return np.zeros(1, int)
        return 0 * self.averaging.strata if self.slopes is None else self.averaging.strata

    @property
    def shares(self) -> Floats:
        """The weight of each stratum."""
        weights = np.ones(1) if self.averaging is None else self.averaging.nodes.weights
        return np.bincount(self.strata, weights).astype(float)

    def each(self, conditions: np.ndarray) -> Iterator[tuple[Copula, np.ndarray]]:
        """Each copula that any of these conditions has, with their places."""
        strata = self.strata[conditions]
        for stratum in np.unique(strata):
            yield select(self.copulas, stratum), np.flatnonzero(strata == stratum)

    def mean(self, measure: Callable[[Copula], Any]) -> Any:
        """A measure of a copula, averaged over the conditions."""
        pairs = enumerate(self.shares)
        return sum(share * np.asarray(measure(select(self.copulas, i))) for i, share in pairs)

    def log_density(self, logits: Floats) -> Floats:
        members, places = self._members
        xp, jobs = namespace(self, logits), (self.copulas, logits[:, members].swapaxes(0, 1))
        if xp is np:
            found = np.array([log_density_at(*select(jobs, i)) for i in range(len(members))])
        else:
            found = jax.lax.map(lambda job: log_density_at(*job), jobs)
        return xp.asarray(found)[self.strata, :, places].T

    def masses(self, boxes: Sequence[Span], tolerance: float) -> Floats:
        (members, places), (replicates, questions, count, _) = self._members, boxes[0].low.shape

        def by_copula(ends: Floats) -> Floats:
            grouped = ends[..., members].transpose(0, 3, 1, 2, 4)
            return grouped.reshape(replicates * len(members), questions, -1)

        u, v = jax.tree.map(by_copula, boxes)
        found = rectangle_masses(self.copulas, u, v, tolerance, summed=True)
        found = found.reshape(replicates, len(members), questions, count, -1)
        return found.transpose(0, 2, 3, 1, 4)[..., self.strata, places]

    def draw(self, conditions: np.ndarray, seeds: Iterator[Any]) -> Floats:
        uv = np.empty((len(conditions), 2))
        for copula, rows in self.each(conditions):
            uv[rows] = copula.sample(next(seeds), len(rows))
        return uv

    def draw_within(
        self,
        boxes: Floats,
        conditions: np.ndarray,
        wanted: np.ndarray,
        generator: np.random.Generator,
    ) -> Floats:
        logits = np.empty((len(wanted), 2))
        for copula, rows in self.each(conditions[wanted]):
            used, kind = np.unique(wanted[rows], return_inverse=True)
            logits[rows] = draw_in_rectangles(copula, boxes[..., used], kind, generator)
        return logits

    @kept
    def _members(self) -> tuple[np.ndarray, np.ndarray]:
        """A row of conditions for each stratum, filled out with repeats; and each one's column."""
        counts, order = np.bincount(self.strata), np.argsort(self.strata, kind="stable")
        firsts = counts.cumsum() - counts
        members = order[firsts[:, None] + np.arange(counts.max()) % counts[:, None]]
        return members, np.argsort(order) - firsts[self.strata]

    def _moved(self, offsets: Floats) -> Copula:
        """The copula at conditions this far from the average. Rows of them add a last axis."""
        xp, moved = namespace(self), []
        values, changes = self.copula.parameters, self.slopes @ offsets.T  # type: ignore[operator]
        for i, (name, parameter) in enumerate(declared_parameters(self.copula).items()):
            link = xp.asarray(parameter.to_link(values[name], xp.log, xp.maximum))
            link = (
                link[..., None] + changes[..., i, :] if offsets.ndim > 1 else link + changes[..., i]
            )
            moved.append(parameter.from_link(link, xp))
        return with_values(self.copula, moved)


def dependence_from(
    fit: Fit | None, averaging: Averaging | None, estimates: Floats | None = None
) -> "Pair | Alone":
    """A single variable has no fit."""
    return Alone(averaging=averaging) if fit is None else pair_of(fit, averaging, estimates)


def pair_of(fit: Fit, averaging: Averaging | None, estimates: Floats | None = None) -> Pair:
    """The fit's dependence, or a stack with a row of `estimates` for each replicate."""
    if not isinstance(fit, CovariateFit):
        copula = fit.copula if estimates is None else with_values(fit.copula, estimates.T)
        return Pair(copula=copula, averaging=averaging)
    assert averaging is not None
    # The links are linear in the conditions, so a unit step in each column gives their slopes.
    points = averaging.mean + np.eye(1 + len(averaging.mean), len(averaging.mean), k=-1)
    links = links_at(fit, as_table(averaging.terms, points), estimates)
    declared = declared_parameters(fit.constant.copula).values()
    values = [parameter.from_link(links[..., 0, i], np) for i, parameter in enumerate(declared)]
    slopes = (links[..., 1:, :] - links[..., :1, :]).swapaxes(-1, -2)
    return Pair(copula=with_values(fit.constant.copula, values), slopes=slopes, averaging=averaging)
