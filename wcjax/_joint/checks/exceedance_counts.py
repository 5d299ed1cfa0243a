"""How often each pair and each triple of variables is extreme together: seen, and expected."""

import itertools
import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool

from ..._arrays import Floats
from ..._inference.data.samples import Sample, scattered
from ..dependence.protocol import Dependence

if TYPE_CHECKING:
    import pandas as pd

_FEWEST_DRAWS, _MOST_DRAWS, _DRAWS_A_ROW, _DRAWS_A_CALL = 2**16, 2**20, 20, 2**16
_SIZE = 0.05  # The chance of any false alarm, by Bonferroni's bound.
_NOTABLE = 1.5  # A smaller factor is not worth a warning, however many rows prove it.
_MOST_NAMED = 3


def exceedance_counts(
    names: Sequence[str],
    dependence: Dependence,
    sample: Sample,
    weights: Floats | None,
    conditions: np.ndarray,
    quantile: float,
) -> "pd.DataFrame":
    """`conditions` has each row's. The expected counts come from the model's draws."""
    import pandas as pd

    n, is_high = len(sample), scattered(sample) > quantile
    weights = np.ones(n) if weights is None else weights
    calls = int(np.clip(_DRAWS_A_ROW * n, _FEWEST_DRAWS, _MOST_DRAWS)) // _DRAWS_A_CALL
    drawn = np.random.default_rng(0).choice(conditions, (calls, _DRAWS_A_CALL), p=weights / n)
    seeds, each = itertools.count(), np.full(_DRAWS_A_CALL, n / drawn.size)
    expected = sum(_together(dependence.draw(own, seeds) > quantile, each) for own in drawn)
    sets = [own for size in (2, 3) for own in itertools.combinations(range(len(names)), size)]
    places = tuple(np.transpose([(own[0], *own)[-3:] for own in sets]))
    seen, expected = _together(is_high, weights)[places], np.asarray(expected)[places]

    least = np.maximum(expected, n / drawn.size)
    deviances = 2 * (seen * np.log(np.maximum(seen, 1e-9) / least) - seen + least)
    critical = NormalDist().inv_cdf(_SIZE / 2 / len(sets)) ** 2
    is_out = (deviances > critical) & (np.maximum(seen, least) > _NOTABLE * np.minimum(seen, least))
    for i in np.flatnonzero(is_out):
        is_out[i] = deviances[i] > critical * _inflation(is_high[:, sets[i]], weights)
    labels = [", ".join(names[j] for j in own) for own in sets]
    columns = {"seen": seen, "expected": expected, "is_out": is_out}
    return pd.DataFrame(columns, pd.Index(labels, name="variables"))


def _together(is_high: Bool[np.ndarray, "n variables"], weights: Floats) -> Floats:
    """The weight of the rows in which each three variables are high. Two may be the same."""
    found = []
    for rows in is_high.T:
        others = is_high[rows] * 1.0
        found.append((others.T * weights[rows]) @ others)
    return np.array(found)


def _inflation(is_high: Bool[np.ndarray, "n variables"], weights: Floats) -> float:
    """How much more than a Poisson count's is the variance of rows like these, between blocks."""
    n = len(weights)
    block = np.arange(n) * max(round(math.sqrt(n) / 2), 2) // n
    # If the model expects them and none came, the rows with one high value must speak for them.
    rows = is_high.all(axis=1) if is_high.all(axis=1).sum() >= 10 else is_high[:, 0]
    counts = np.bincount(block, rows * weights)
    return max(float(counts.var(ddof=1) / max(counts.mean(), 1e-300)), 1.0)


def count_warnings(counts: "pd.DataFrame", quantile: float) -> list[str]:
    out = counts[counts["is_out"]]
    if out.empty:
        return []
    worst = out.iloc[np.argsort(-np.abs(np.log((out["seen"] + 1) / (out["expected"] + 1))))]
    clauses = [
        f"{expected:,.{int(expected < 10)}f} for {label}, against {seen:,.0f}"
        for label, seen, expected, _ in worst.head(_MOST_NAMED).itertuples()
    ]
    more = f" {len(out) - _MOST_NAMED:,} more sets are out too." if len(out) > _MOST_NAMED else ""
    return [
        f"It does not fit the record. Of rows beyond the {quantile:g} quantile together, it "
        f"expects {'; and '.join(clauses)} seen.{more} Its probabilities for those variables are "
        "not to be trusted. exceedance_counts and the report show every pair and triple."
    ]
