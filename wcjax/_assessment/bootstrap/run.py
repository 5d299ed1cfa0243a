"""Refitting the margins and the copula to resampled data."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import InputError, warn
from ..._inference.data.samples import middles
from ..._joint.parts import record_of, sample_of, simulated_record, unconditioned
from ..._records.record import Record
from ..._runtime.batches import in_batches
from ..._runtime.threads import with_progress
from ..fitted_model import Fitted, as_subject, checked_replicates, failure_warnings
from ..resampling.autocorrelation import lag_one_dependence
from ..resampling.blocks import blocks_for
from ..resampling.intervals import shortage_warnings
from .refits import Refitter
from .result import Bootstrap, Method

_NOTABLE_COLLAPSES = 0.05
_MERGING = 4  # A long record's replicates are merged far more, but a batch also holds their rows.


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
    reselect: bool = True,
) -> Bootstrap:
    """Refit a model's margins and copula to resampled data.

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
        reselect: After a search, whether each replicate chooses again among the plausible models.

    Returns:
        The refits, which answer the model's questions with intervals. They can be saved.

    Raises:
        InputError: If most refits fail, or the model's parameters have been replaced.
    """
    subject = as_subject(model, uv)
    joint, (replicates, seed) = unconditioned(subject.joint), checked_replicates(replicates, seed)
    if len(joint.names) > 2 and not reselect:
        raise InputError("A vine's replicates always choose again, so leave out reselect=False.")
    blocks, messages, uv = None, [], sample_of(joint)
    if method == "block":
        blocks = blocks_for(joint, block_length, groups)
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

    if blocks is not None:
        datasets: Iterator[Record] = map(
            record_of(joint).resampled, blocks.indices(replicates, seed)
        )
    else:
        generator = np.random.default_rng(seed)
        datasets = (simulated_record(joint, generator) for _ in range(replicates))
    refitter, refits, failures, collapsed = Refitter(joint, reselect, blocks is not None), {}, [], 0
    outcomes = in_batches(refitter, datasets, _MERGING)
    for index, outcome in enumerate(with_progress(outcomes, replicates, "Bootstrap", progress)):
        if isinstance(outcome, str):
            failures.append(outcome)
        else:
            refits[index] = outcome
            collapsed += outcome.collapsed
    messages += failure_warnings(failures, replicates)
    lost_variance = 0.0 if blocks is None else blocks.lost_variance
    messages += shortage_warnings(np.zeros(len(refits)), 0.95, lost_variance)
    if collapsed > _NOTABLE_COLLAPSES * replicates:
        messages.append(
            f"In {collapsed:,} of {replicates:,} refits a component collapsed towards a diagonal, "
            "so the bounds, not the data, set one end of its intervals."
        )
    for message in messages:
        warn(message)
    stacked = refitter.stacked(refits, is_independent)
    if subject.on_uniform is not None:
        stacked = dataclasses.replace(stacked, margins=tuple(subject.on_uniform.margins.values()))
    return Bootstrap(
        method=method,
        replicates=replicates,
        failed=len(failures),
        warnings=tuple(messages),
        block_length=None if blocks is None else blocks.length,
        _subject=subject,
        _source="simulated data" if blocks is None else blocks.description,
        _lost_variance=lost_variance,
        _replicates=stacked,
        _progress=progress,
    )
