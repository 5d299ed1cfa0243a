"""The data's own χ(r), η(r), τ and event probabilities, beside those of fitted models."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, as_floats
from ..._copulas.blend.copula import WeightedCopula
from ..._copulas.evaluation.quadrants import on_diagonal
from ..._copulas.formulas import UnknownLimitError
from ..._errors import InputError, warn
from ..._events.parser import Query, parse_query
from ..._events.regions import Event, Interval
from ..._inference.data.pseudo_observations import pseudo_observations
from ..._inference.data.samples import middles
from ..._inference.result import FitResult, normal_multiplier
from ..._joint.copula_effects import Fit, constant_fit
from ..._joint.dependence.pair import Pair
from ..._joint.model import JointModel
from ..._joint.parts import copula_fit, record_of, sample_of, simulated_record, unconditioned
from ..._margins.base import sign_of
from ..._margins.empirical import tie_warnings
from ..._margins.recorded_rows import on_copula_scale
from ..._printing import Summary
from ..._records.record import Record
from ..._runtime.threads import thread_map, with_progress
from ..fitted_model import (
    Assessment,
    Fitted,
    Subject,
    as_subject,
    checked_replicates,
    was_fitted_to,
)
from ..resampling.blocks import Blocks, blocks_for
from ..resampling.intervals import percentile_interval, shortage_warnings
from .empirical import (
    empirical_chi,
    empirical_eta,
    empirical_kendall_tau,
    joint_exceedance_share,
    kendall_tau_of_counts,
)

if TYPE_CHECKING:
    import pandas as pd

_CURVE_LEVELS = np.array([*range(5, 90, 5), *range(88, 100), 99.5]) / 100
_FEW_ROWS = 5
_DRAWS, _FEW_DRAWS = 262_144, 100
_LEGEND = (
    "* marks a value outside the data's interval. That interval is only rough for an event with "
    "few rows, and does not exist for one that holds in no row or in all."
)


class Questions(NamedTuple):
    """What the rows of a table of diagnostics measure, and its intervals' coverage."""

    r: tuple[float, ...]
    queries: tuple[Query, ...]
    level: float


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Diagnostics(Assessment):
    """What `diagnose` found. Each table has the columns "empirical", "lower" and "upper" (its
    interval), "rows" (how many rows are in the event), and then one for each model.

    Attributes:
        table: A row for τ, for χ(r) and η(r) at each level, and for each event, with a "note".
        chi, eta: The whole curves, indexed by r. Empirical η(r) is NaN where no row passes r.
        models: The names of the models' columns, the chosen model first.
        block_length: The rows in a block of the bootstrap.
    """

    table: "pd.DataFrame"
    chi: "pd.DataFrame"
    eta: "pd.DataFrame"
    models: tuple[str, ...]
    block_length: int
    _questions: Questions
    _description: str

    def _summary(self) -> Summary:
        numbers = [f"model {i + 1}" for i in range(len(self.models))]
        heading, rows, remarks = self._with_headers(numbers)
        key = "; ".join(map("{}: {}".format, numbers, self.models))
        return heading, rows, [f"{key}.", *remarks, *self.warnings]

    def _with_headers(self, models: Sequence[str]) -> Summary:
        def show(value: float) -> str:
            return "-" if np.isnan(value) else f"{value:.3g}"

        rows = [["", "data", f"{self._questions.level:.0%} interval", "rows", *models, ""]]
        for label, row in self.table.iterrows():
            interval = (
                "-" if np.isnan(row["lower"]) else f"{row['lower']:.3g} to {row['upper']:.3g}"
            )
            values = [
                show(value) + ("*" if value < row["lower"] or value > row["upper"] else " ")
                for value in row[list(self.models)]
            ]
            rows.append(
                [label, show(row["empirical"]), interval, f"{row['rows']:,}", *values, row["note"]]
            )
        return [self._description], rows, [_LEGEND, chi_in_words(self._subject.joint)]


def with_names(diagnostics: Diagnostics) -> Summary:
    """Its summary, for a page that has room for the models' names."""
    return diagnostics._with_headers(diagnostics.models)


def chi_in_words(joint: JointModel) -> str:
    """A blend can near its limit very slowly, so the limit is never shown alone."""
    levels = 0.99, 0.999, 0.9999
    pairs = zip(np.asarray(joint.copula.chi(levels)), levels, strict=True)
    try:
        limit = f"its limit is {float(joint.copula.chi_limit()):.2g}"
    except UnknownLimitError:
        limit = "its limit is not known"
    values = ", ".join(f"{chi:.2g} at {r}" for chi, r in pairs)
    return f"Under {copula_fit(joint).model}, χ(r) is {values}; {limit}."


def questions_of(diagnostics: Diagnostics) -> Questions:
    return diagnostics._questions


def diagnose(
    model: Fitted,
    uv: Any = None,
    *,
    events: Iterable[Any] | None = None,
    r: ArrayLike = (0.9, 0.95, 0.99),
    compare: Iterable[FitResult | str] | None = None,
    replicates: int = 500,
    block_length: int | None = None,
    groups: ArrayLike | None = None,
    level: float = 0.95,
    seed: int = 0,
    progress: bool = True,
) -> Diagnostics:
    """Set the data's dependence measures, with block-bootstrap intervals, beside the model's.

    Args:
        model: A joint model; or a fit or a ranking, with its data as `uv`.
        events: Each is an event, a pair (event, given), or text such as "y>=100 given x>=22". By
            default a few are made from the data's quantiles.
        r: The levels of χ(r) and η(r) in the table.
        compare: Other fits to the same data, or their names in the ranking. By default, after a
            search, the next two and the best single copula.
        replicates: The number of resamples. Nothing is refitted, so they are cheap.
        level: The intervals' coverage.
        block_length, groups, seed, progress: As for `bootstrap`.
    """
    import pandas as pd

    subject = as_subject(model, uv, "diagnose")
    subject = subject._replace(joint=unconditioned(subject.joint))
    joint, (replicates, seed) = subject.joint, checked_replicates(replicates, seed)
    normal_multiplier(level)
    if isinstance(events, str | Mapping):
        events = [events]
    queries = [parse_query(e, joint.names) for e in (_usual(joint) if events is None else events)]
    chosen = np.unique(as_floats(r, "The levels r"))
    if not np.all((chosen > 0) & (chosen < 1)):
        raise InputError(f"The levels r must be strictly between 0 and 1; got {chosen}.")
    levels, fits = np.union1d(_CURVE_LEVELS, chosen), _compared(joint, compare)
    blocks = blocks_for(joint, block_length, groups)

    labels = [
        "Kendall's τ",
        *(f"{measure}({value:.10g})" for measure in "χη" for value in levels),
        *(query.label for query in queries),
    ]
    columns, shortage = _empirical(
        joint, levels, queries, blocks, replicates, seed, level, progress
    )
    record = record_of(joint)
    has_ties = any(tie_warnings(column, "") for column in record.rows.T)
    is_coarse = record.flags is not None and (has_ties or record.is_censored)
    modelled = functools.partial(_as_recorded, seed) if is_coarse else _modelled
    values = thread_map(lambda fit: modelled(subject, fit, levels, queries), fits.values())
    everything = pd.DataFrame(columns | dict(zip(fits, values, strict=True)))
    everything.index = pd.Index(labels, name="measure")
    chi, eta = (everything.iloc[1 + i * len(levels) :][: len(levels)] for i in (0, 1))
    shown = np.isin(levels, chosen)
    table = everything[np.concatenate([[True], shown, shown, np.ones(len(queries), bool)])].copy()
    table["note"] = [_note(row, list(fits)) for _, row in table.iterrows()]

    messages = [*blocks.warnings, *shortage]
    if has_ties and not is_coarse:
        messages.append(
            "With heavy ties, the data's τ (tau-b), and their χ(r) and η(r) at levels among the "
            "tied ranks, estimate something other than the continuous model's values."
        )
    for message in messages:
        warn(message)
    description = f"Diagnostics: {replicates:,} resamples of {blocks.description}"
    if is_coarse:
        description += ", beside draws from each model that were tied and censored like the record"
    return Diagnostics(
        table=table,
        chi=chi.set_axis(pd.Index(levels, name="r")),
        eta=eta.set_axis(pd.Index(levels, name="r")),
        models=tuple(fits),
        block_length=blocks.length,
        warnings=tuple(messages),
        _subject=subject,
        _questions=Questions(tuple(chosen.tolist()), tuple(queries), level),
        _description=description,
    )


def _usual(joint: JointModel) -> list[tuple[Event, Event | None]]:
    """Both extreme, only the second extreme, and the second extreme given that the first is."""

    def beyond(axis: int, level: float, side: int = 1) -> Event:
        margin = joint.margins[joint.names[axis]]
        rising = margin.tail == "upper"
        value = np.quantile(
            record_of(joint).rows[:, axis], level if rising else 1 - level, method="nearest"
        )
        # Three figures of the spread, not of the value, which may sit far from zero.
        end = round(float(value), 2 - int(np.floor(np.log10(record_of(joint).rows[:, axis].std()))))
        intervals = [Interval(), Interval()]
        intervals[axis] = Interval(lower=end) if rising == (side > 0) else Interval(upper=end)
        return Event(joint.names, tuple(intervals))

    return [
        (beyond(0, 0.25, -1) & beyond(1, 0.9), None),
        (beyond(0, 0.9) & beyond(1, 0.9), None),
        (beyond(0, 0.98) & beyond(1, 0.98), None),
        (beyond(1, 0.9), beyond(0, 0.95)),
    ]


def _compared(joint: JointModel, compare: Any) -> dict[str, Fit]:
    ranked = {fit.model: fit for fit in joint.ranking or () if fit.status != "failed"}
    if compare is None:
        singles = [
            name for name, fit in ranked.items() if not isinstance(fit.copula, WeightedCopula)
        ]
        compare = [*list(ranked)[:3], *singles[:1]]
    fits, known = (
        {copula_fit(joint).model: copula_fit(joint)},
        [constant_fit(copula_fit(joint)), *ranked.values()],
    )
    for other in [compare] if isinstance(compare, str | FitResult) else compare:
        fit = ranked.get(other) if isinstance(other, str) else other
        if not isinstance(fit, FitResult) or not (fit in known or _shares_data(fit, joint)):
            raise InputError(
                "compare takes fits to the same data, or the names of models in the ranking; got "
                f"{getattr(other, 'model', other)!r}."
            )
        if not any(repr(fit.copula) == repr(getattr(own, "copula", None)) for own in fits.values()):
            fits[f"{fit.model} ({len(fits) + 1})" if fit.model in fits else fit.model] = fit
    return fits


def _shares_data(fit: FitResult, joint: JointModel) -> bool:
    """Whether it was fitted to the joint model's data on the copula's scale, or to their ranks."""
    return was_fitted_to(fit, sample_of(joint)) or any(
        was_fitted_to(fit, uv)
        for uv in (joint.uniform_data, pseudo_observations(joint.uniform_data))
    )


def _empirical(
    joint: JointModel,
    levels: Floats,
    queries: list[Query],
    blocks: Blocks,
    replicates: int,
    seed: int,
    level: float,
    progress: bool,
) -> tuple[dict[str, Any], list[str]]:
    """The columns that come from the data, and a warning if the resamples are too few."""
    rows, n = record_of(joint).placed, len(record_of(joint))
    oriented = _oriented(joint, record_of(joint))
    eligible = np.array([q.given.mask(rows) if q.given else np.ones(n, bool) for q in queries])
    eligible = eligible.reshape(len(queries), n).astype(bool)
    hits = eligible & np.array([q.event.mask(rows) for q in queries], bool).reshape(eligible.shape)

    # A resample is a count for each row. In the order of one column, it is quick to rank and sort.
    codes = np.array([np.unique(column, return_inverse=True)[1] for column in oriented.T])
    order = np.lexsort(codes)
    codes, cases = codes[:, order], [np.flatnonzero(own[order]) for own in (*hits, *eligible)]

    tau, weights = kendall_tau_of_counts(codes.T), record_of(joint).weights

    def measure(indices: Any) -> Floats:
        counts = np.bincount(indices, None if weights is None else weights[indices], n)[order]
        counts = counts * (n / counts.sum())
        tallies = [np.bincount(own, counts) for own in codes]
        if any(np.count_nonzero(own) == 1 for own in tallies):
            return np.full(1 + 2 * len(levels) + len(queries), np.nan)
        ranks = [(t.cumsum() - (t - 1) / 2)[own] for t, own in zip(tallies, codes, strict=True)]
        uv = np.array(ranks).T / (n + 1)
        with np.errstate(invalid="ignore"):
            shares = np.divide(*np.split(np.array([counts[own].sum() for own in cases]), 2))
        curves = empirical_chi(uv, levels, counts), empirical_eta(uv, levels, counts)
        return np.concatenate([[tau(counts)], *curves, shares])

    observed = measure(np.arange(n))
    resamples = thread_map(measure, blocks.indices(replicates, seed))
    found = np.array(list(with_progress(resamples, replicates, "Diagnostics", progress)))
    # A resample in which no row meets a condition says nothing about that probability.
    ends = percentile_interval(found, level, blocks.lost_variance).T
    beyond = np.rint(n * joint_exceedance_share(pseudo_observations(oriented), levels))
    counts = np.concatenate([[n], beyond, beyond, hits.sum(axis=1)]).astype(int)
    # What holds in no row, or in all, does so in every resample: 0–0 or 1–1 would be false.
    always = np.zeros(len(counts), bool)
    always[1 + 2 * len(levels) :] = (hits == eligible).all(axis=1)
    ends[(counts == 0) | always] = np.nan
    observed[1 + len(levels) : 1 + 2 * len(levels)][beyond == 0] = np.nan
    columns = {"empirical": observed, "lower": ends[:, 0], "upper": ends[:, 1], "rows": counts}
    return columns, shortage_warnings(found[:, ~np.isnan(ends[:, 0])], level, blocks.lost_variance)


def _oriented(joint: JointModel, record: Record) -> Floats:
    """Values whose ranks the copula describes: extremes are high, and any season is taken out."""
    if record.conditions is None:
        return record.placed * list(map(sign_of, joint.margins.values()))
    return middles(on_copula_scale(record, list(joint.margins.values())))


def _modelled(subject: Subject, fit: Fit, levels: Floats, queries: list[Query]) -> Floats:
    distribution = subject.distribution(fit)
    pair = cast(Pair, distribution.dependence)
    masses = pair.mean(lambda copula: on_diagonal(copula, levels)[:, 0])
    with np.errstate(divide="ignore"):
        curves = masses / (1 - levels), np.log1p(-levels) / np.log(masses)
    tau = pair.mean(lambda copula: copula.kendall_tau())
    return np.concatenate([[tau], *curves, distribution.probabilities(queries)])


def _as_recorded(
    seed: int, subject: Subject, fit: Fit, levels: Floats, queries: list[Query]
) -> Floats:
    """The data's own measures, of many draws that were rounded and censored as the data were."""
    joint = dataclasses.replace(subject.joint, fit=fit)
    generator, weights = np.random.default_rng(seed), record_of(joint).weights
    origin = np.arange(_DRAWS) % len(record_of(joint))
    if weights is not None:
        origin = generator.choice(len(weights), _DRAWS, p=weights / weights.sum())
    record = simulated_record(joint, generator, origin=origin)
    rows, uv, shares = record.placed, pseudo_observations(_oriented(joint, record)), []
    for event, given in queries:
        eligible = rows if given is None else rows[given.mask(rows)]
        # Rare events are left to the model itself, as the draws would give few digits.
        is_common = (hits := event.mask(eligible)).sum() >= _FEW_DRAWS
        exact = subject.distribution(fit).probabilities
        shares.append(hits.mean() if is_common else exact([Query(event, given)])[0])
    curves = empirical_chi(uv, levels), empirical_eta(uv, levels)
    return np.concatenate([[empirical_kendall_tau(uv)], *curves, shares])


def _note(row: "pd.Series", models: list[str]) -> str:
    if row[models].isna().all():
        return "impossible condition"
    if row["rows"] == 0:
        return "no rows"
    if row["empirical"] == 1 and np.isnan(row["lower"]):
        return "all rows"
    return "few rows" if row["rows"] < _FEW_ROWS else ""
