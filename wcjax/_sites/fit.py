"""Fitting a joint model at each of many sites."""

import functools
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from .._errors import InputError, WcjaxWarning, warn
from .._inference.fit import Model, fit_checked, with_warnings
from .._inference.result import FitResult
from .._joint.fit import WithMargins, completed, fit_joint, single_problem, with_margins
from .._joint.options import Options, Prepared, gather_with, prepared, settings_of
from .._margins.pareto.thresholds import weigh_together, weighed_once
from .._records.exposure import Exposure, exposure_of
from .._records.frames import reading_of
from .._runtime.batches import in_batches
from .._runtime.threads import with_progress
from .pooling import shared_priors
from .reading import split_by
from .results import Sites

T = TypeVar("T")
R = TypeVar("R")


def fit_sites(
    table: Any,
    model: Model | Iterable[Model] | None = None,
    *,
    by: str | Iterable[str],
    share: bool = True,
    **options: Any,
) -> Sites:
    """Fit a joint model at each of many stations or grid cells.

    A site that cannot be fitted is listed in `failed`, and spoils no other. The sites' warnings are
    kept with them, and one warning counts them by kind.

    Args:
        table: A long table, with a row for each site and time; or an xarray Dataset or DataArray.
        model: For two variables, as for `fit_joint`. Name one, as a search takes seconds a site.
        by: The column that names the site, or the dimension. Several, such as `["lat", "lon"]`, may
            name it together.
        share: Whether automatic tails learn their shape from the other sites too, as far as the
            sites are alike. Without it, each model is that of `fit_joint`.
        options: Any of `fit_joint`'s, such as `variables`, `tail`, `season` and `progress`.

    Returns:
        The models by site.

    Raises:
        InputError: If the table or an option cannot be used, or no site can be fitted.
    """
    defaults = fit_joint.__kwdefaults__ or {}
    for name in sorted(options.keys() - defaults.keys()):
        raise InputError(f"fit_sites has no option {name!r}. It takes those of fit_joint.")
    asked = Options(model=model, **defaults | options)
    frame, labels, rows = split_by(table, by)
    gathered, failed = gather_with(frame, asked), {}
    settings_of(asked, gathered.names)  # A slip in an option is no fault of a site.
    exposures: dict[bytes, Exposure | None] = {}

    def each(label: str, function: Callable[[T], R], items: Mapping[int, T]) -> dict[int, R]:
        found = {}
        for site, item in with_progress(items.items(), len(items), label, asked.progress):
            try:
                found[site] = function(item)
            except (ValueError, ArithmeticError) as error:
                failed[site] = str(error)
        return found

    def read(own: np.ndarray) -> Prepared:
        reading = reading_of(gathered.of(own), asked.ties)
        dates = reading.record.dates
        if (key := b"" if dates is None else dates.tobytes()) not in exposures:
            exposures[key] = exposure_of(dates, asked.absent)
        return prepared(reading, exposures[key], asked)

    with warnings.catch_warnings(action="ignore", category=WcjaxWarning):
        ready = each("Reading sites", read, dict(enumerate(rows)))
        drafts = [draft for own in ready.values() for draft in own.drafts]
        tails = [tail for draft in drafts for tail in draft.automatic_tails().values()]
        weigh_together(with_progress(tails, len(tails), "Weighing thresholds", asked.progress))
        if share:
            _share_shapes(list(ready.values()))
        starts = each("Fitting margins", with_margins, ready)
        results, quietly = _single_copulas(starts, asked), asked._replace(progress=False)
        models = each(
            "Finishing sites",
            lambda site: completed(starts[site], quietly, results.get(site)),
            {site: site for site in starts},
        )
    if not models:
        site, reason = min(failed.items())
        raise InputError(f"No site could be fitted. The first, {labels[site]}: {reason}")
    sites = Sites(labels, models, dict(sorted(failed.items())), asked.progress)
    for message in [*gathered.warnings, *sites._warnings_in_brief()]:
        warn(message)
    return sites


def _share_shapes(sites: list[Prepared]) -> None:
    """Give each draft's automatic tails the prior that the same tail of the other sites makes."""
    members: dict[tuple[int, int], list[tuple[Prepared, Any]]] = {}
    for site in sites:
        for axis, draft in enumerate(site.drafts):
            for end, tail in draft.automatic_tails().items():
                try:
                    members.setdefault((axis, end), []).append((site, weighed_once(*tail)))
                except InputError:
                    continue  # Its own fit will say why.
    for (axis, end), group in members.items():
        times = [_times(site) for site, _ in group]
        priors = shared_priors([weighed for _, weighed in group], times)
        for (site, _), prior in zip(group, priors, strict=True):
            site.drafts[axis] = site.drafts[axis].with_prior(end, prior)


def _times(site: Prepared) -> np.ndarray:
    record = site.reading.record
    if record.exposure is None:
        return np.arange(len(record), dtype=float)
    return record.exposure.schedule.times[record.exposure.place]


def _single_copulas(starts: dict[int, WithMargins], options: Options) -> dict[int, FitResult]:
    """One model at every site, as lanes. A site at which it fails is left out, to fail alone."""
    if options.is_search or not starts:
        return {}
    fit_all = functools.partial(fit_checked, single_problem(options), standard_errors=True)
    found = in_batches(fit_all, [own.sample for own in starts.values()])
    shown = with_progress(found, len(starts), "Fitting copulas", options.progress)
    return {
        site: with_warnings(result, starts[site].doubts)
        for site, result in zip(starts, shown, strict=True)
        if result.status != "failed"
    }
