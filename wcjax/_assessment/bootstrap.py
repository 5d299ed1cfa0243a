"""Intervals from refitting the margins and the copula to resampled data."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, as_floats
from .._copulas.base import Copula
from .._copulas.masses import UPPER, on_diagonal
from .._copulas.parameters import named_parameters
from .._errors import InputError, warn
from .._inference.fitting import fit_batch, replicate_problem
from .._inference.problem import Problem
from .._inference.results import normal_multiplier
from .._inference.rows import middles
from .._joint.events import EventLike, Query, parse_query
from .._joint.model import JointModel, record_of, sample_of, simulated_record
from .._joint.records import Record
from .._joint.rectangles import ROUGH, quadrant_mass
from .._margins.fitting import refit
from .._margins.known import ScipyMargin
from .._margins.tailed import FittedTail, fitted_tail
from .._printing import Summary
from .._runtime.batches import in_batches
from .._runtime.threads import thread_map, with_progress
from .intervals import percentile_interval, shortage_warnings
from .resampling import Blocks, make_blocks
from .serial import lag_one_dependence
from .subjects import (
    Assessment,
    Fitted,
    as_subject,
    checked_replicates,
    failure_warnings,
)

if TYPE_CHECKING:
    import pandas as pd

Method = Literal["block", "parametric"]

_NOTABLE_COLLAPSES = 0.05


class Estimate(NamedTuple):
    """A value under the fitted model, and its bootstrap interval."""

    estimate: Any
    lower: Any
    upper: Any


class _Refit(NamedTuple):
    """What a replicate found. Its data are drawn again when needed, to keep memory small."""

    copula: Copula
    tails: list[FittedTail | None]
    collapsed: bool = False


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Bootstrap(Assessment):
    """The refits that `bootstrap` made. Intervals are percentile intervals, found on demand.

    Attributes:
        method: "block" or "parametric".
        replicates: How many refits were tried.
        failed: How many of them gave no estimate. Intervals leave them out.
        warnings: Reasons to doubt the intervals.
    """

    method: Method
    replicates: int
    failed: int
    _blocks: Blocks | None
    _datasets: Callable[[], Iterator[Record]]
    _refits: dict[int, _Refit]

    @property
    def block_length(self) -> int | None:
        """The rows in a block; None for the parametric method."""
        return None if self._blocks is None else self._blocks.length

    @property
    def parameters(self) -> "pd.DataFrame":
        """A row for each sound replicate, with columns such as "tail.alpha" and "ozone: shape"."""
        import pandas as pd

        return pd.DataFrame(self._values, list(self._refits), list(self._estimates), copy=True)

    @property
    def standard_errors(self) -> dict[str, float]:
        """The replicates' standard deviations, allowing for the variance that blocks miss."""
        spread = self._values.std(axis=0, ddof=1) / np.sqrt(1 - self._lost_variance)
        return dict(zip(self._estimates, spread.tolist(), strict=True))

    def confidence_intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """For each parameter of the copula and of the GPD tails."""
        lower, upper = self._interval(self._values, level).tolist()
        return dict(zip(self._estimates, zip(lower, upper, strict=True), strict=True))

    def chi(self, r: ArrayLike, *, level: float = 0.95) -> Estimate:
        """χ(r), with its interval."""
        return self._chi_and_eta(r, level)[0]

    def eta(self, r: ArrayLike, *, level: float = 0.95) -> Estimate:
        """η(r), with its interval."""
        return self._chi_and_eta(r, level)[1]

    def probability(
        self, event: EventLike, given: EventLike | None = None, *, level: float = 0.95
    ) -> Estimate:
        """As `JointModel.probability`, with its interval. A bare fit's variables are u and v."""
        query = parse_query((event, given), self._subject.joint.names)
        return self._probabilities([query], level)[0]

    def _probabilities(self, queries: list[Query], level: float) -> list[Estimate]:
        joint = self._subject.joint
        normal_multiplier(level)
        fitted = self._subject.distribution(joint.copula)
        estimates = [fitted.checked_probability(*query) for query in queries]

        def under_refit(numbered: tuple[int, Record]) -> Floats:
            found = self._refits[numbered[0]]
            parts = zip(joint.margins.values(), numbered[1].columns(), found.tails, strict=True)
            margins = [refit(like, *column, tail) for like, column, tail in parts]
            distribution = self._subject.distribution(found.copula, margins)
            return distribution._replace(tolerance=ROUGH).probabilities(queries)

        sound = (pair for pair in enumerate(self._datasets()) if pair[0] in self._refits)
        values = np.array(list(thread_map(under_refit, sound)))
        for query, undefined in zip(queries, np.isnan(values).sum(axis=0), strict=True):
            if undefined:
                warn(
                    f"In {undefined:,} of {len(values):,} refits the condition of {query.label} "
                    "has probability zero. The interval leaves them out, so it may be too narrow."
                )
        lower, upper = self._interval(values, level).tolist()
        return list(map(Estimate, estimates, lower, upper))

    def _chi_and_eta(self, r: ArrayLike, level: float) -> tuple[Estimate, Estimate]:
        normal_multiplier(level)
        levels = as_floats(r, "The levels r")
        fitted = np.asarray(on_diagonal(self._subject.joint.copula, levels))
        corners = np.ravel(np.log(levels) - np.log1p(-levels))[:, None].repeat(2, axis=1)
        masses = thread_map(
            lambda own: quadrant_mass(own.copula, corners, UPPER, ROUGH), self._refits.values()
        )
        ends = self._interval(np.array(list(masses)), level)
        ends = ends.reshape(2, *levels.shape)
        # Both measures rise with the mass, so its interval gives theirs.
        with np.errstate(divide="ignore"):
            chi, eta = ends / (1 - levels), np.log1p(-levels) / np.log(ends)
        return Estimate(fitted[..., 1][()], *chi), Estimate(fitted[..., 2][()], *eta)

    def _interval(self, values: Floats, level: float) -> Any:
        for message in shortage_warnings(values, level, self._lost_variance):
            if message not in self.warnings:
                warn(message)
        return percentile_interval(values, level, self._lost_variance)

    @property
    def _lost_variance(self) -> float:
        return 0.0 if self._blocks is None else self._blocks.lost_variance

    @property
    def _estimates(self) -> dict[str, float]:
        joint = self._subject.joint
        return self._named(_Refit(joint.copula, list(map(fitted_tail, joint.margins.values()))))

    @functools.cached_property
    def _values(self) -> Floats:
        return np.array([list(self._named(refit).values()) for refit in self._refits.values()])

    def _named(self, refit: _Refit) -> dict[str, float]:
        values = named_parameters(refit.copula)
        for name, tail in zip(self._subject.joint.names, refit.tails, strict=True):
            if tail is not None:
                values |= {f"{name}: shape": tail.shape, f"{name}: scale": tail.scale}
        return values

    @property
    def _description(self) -> str:
        source = "simulated data" if self._blocks is None else self._blocks.description
        margins = self._subject.joint.margins.values()
        is_known = all(isinstance(margin, ScipyMargin) for margin in margins)
        parts = "the copula, with its margins taken as known," if is_known else "margins and copula"
        return (
            f"Bootstrap: {self.replicates:,} refits of {parts} to {source}; {self.failed:,} failed"
        )

    def _summary(self) -> Summary:
        errors, intervals = self.standard_errors, self.confidence_intervals()
        rows = [
            [
                name,
                f"{value:.5g}",
                f"{errors[name]:.3g}",
                "{:.4g} to {:.4g}".format(*intervals[name]),
            ]
            for name, value in self._estimates.items()
        ]
        header = ["parameter", "estimate", "std. error", "95% interval"]
        fit = self._subject.joint.fit
        remarks = [
            f"The interval of {name} is cut short by a bound of the fit."
            for name, bounds in fit.bounds.items()
            if name not in fit.fixed and set(bounds) & set(intervals.get(name, ()))
        ]
        return [self._description], [header, *rows], [*remarks, *self.warnings]


def tail_estimates(
    refits: Bootstrap, levels: Sequence[float], queries: list[Query]
) -> dict[str, Estimate]:
    """χ and η at these levels and the queries' probabilities, by label, in one pass for each."""
    measures = {
        f"{symbol}({r})": Estimate(*values)
        for symbol, curve in zip("χη", refits._chi_and_eta(levels, 0.95), strict=True)
        for r, *values in zip(levels, *curve, strict=True)
    }
    labels = (query.label for query in queries)
    return measures | dict(zip(labels, refits._probabilities(queries, 0.95), strict=True))


def bootstrap(
    model: Fitted,
    uv: Any = None,
    *,
    replicates: int = 500,
    method: Method = "block",
    block_length: int | None = None,
    groups: ArrayLike | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Bootstrap:
    """Refit a model's margins and copula to resampled data. The choice of model is not repeated.

    Args:
        model: A joint model; or a fit, with its data as `uv`. If those are ranks, each resample is
            ranked again; otherwise their margins are taken as known.
        replicates: The number of refits.
        method: "block" resamples runs of consecutive rows, and so allows for serial dependence.
            "parametric" simulates independent rows from the model.
        block_length: The rows in a run. By default it is chosen from the autocorrelation.
        groups: A label for each row, such as its year. Runs stay within their group.
        seed: The same seed gives the same refits.
        progress: Whether to show a progress bar.
    """
    subject = as_subject(model, uv)
    joint, (replicates, seed) = subject.joint, checked_replicates(replicates, seed)
    blocks, messages, uv = None, [], sample_of(joint)
    if method == "block":
        blocks = make_blocks(record_of(joint), block_length, groups)
        messages += blocks.warnings
    elif method != "parametric":
        raise InputError(f'method must be "block" or "parametric"; got {method!r}.')
    elif block_length is not None or groups is not None:
        raise InputError('block_length and groups belong to method="block".')
    is_independent = blocks is None or blocks.length == 1
    if is_independent and (dependence := lag_one_dependence(middles(uv))):
        messages.append(
            f"The bootstrap takes the rows as independent, but their lag-1 autocorrelation is "
            f"{dependence:.2f}, so its intervals are too narrow. Use blocks of several rows."
        )

    def datasets() -> Iterator[Record]:
        if blocks is not None:
            return map(record_of(joint).resampled, blocks.indices(replicates, seed))
        generator = np.random.default_rng(seed)
        return (simulated_record(joint, joint.fit.n, generator) for _ in range(replicates))

    problem, refits, failures, collapsed = replicate_problem(joint.fit, uv), {}, [], 0
    outcomes = in_batches(functools.partial(_refit, problem, joint), datasets())
    for index, outcome in enumerate(with_progress(outcomes, replicates, "Bootstrap", progress)):
        if isinstance(outcome, str):
            failures.append(outcome)
        else:
            refits[index] = outcome
            collapsed += outcome.collapsed
    messages += failure_warnings(failures, replicates)
    messages += shortage_warnings(
        np.zeros(len(refits)), 0.95, blocks.lost_variance if blocks else 0
    )
    if collapsed > _NOTABLE_COLLAPSES * replicates:
        messages.append(
            f"In {collapsed:,} of {replicates:,} refits a component collapsed towards a diagonal, "
            "so the bounds, not the data, set one end of its intervals."
        )
    for message in messages:
        warn(message)
    return Bootstrap(
        method=method,
        replicates=replicates,
        failed=len(failures),
        warnings=tuple(messages),
        _subject=subject,
        _blocks=blocks,
        _datasets=datasets,
        _refits=refits,
    )


def _refit(problem: Problem, joint: JointModel, datasets: list[Record]) -> list[_Refit | str]:
    """For each data set, its margins' tails and its copula, or why there are none."""
    outcomes: list[Any] = []
    uniform = {}
    for i, record in enumerate(datasets):
        try:
            pairs = zip(joint.margins.values(), record.columns(), strict=True)
            margins = [refit(like, *column) for like, column in pairs]
            uniform[i] = record.on_copula_scale(margins)
            outcomes.append(list(map(fitted_tail, margins)))
        except InputError as error:
            outcomes.append(str(error))
    for i, fit in zip(uniform, fit_batch(problem, list(uniform.values()), False), strict=True):
        found = _Refit(fit.copula, outcomes[i], fit.collapsed)
        outcomes[i] = found if fit.converged else fit.warnings[-1]
    return outcomes
