"""Records, events, episodes, blocks and distributions of one variable, and of three."""

import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

from wcjax._assessment.resampling.blocks import make_blocks
from wcjax._events.parser import parse_event
from wcjax._joint.distribution import Distribution
from wcjax._joint.sampling import draw
from wcjax._margins.scipy_margin import scipy_margin
from wcjax._numerics.spans import Span
from wcjax._records.episodes import series_of
from wcjax._records.frames import gather, reading_of

NAMES = ("a", "b", "c")


class Independent:
    """The `Dependence` protocol, for so many variables."""

    def __init__(self, count):
        self.count = count

    def log_density(self, logits):
        return np.zeros(logits.shape[:-1])

    def masses(self, boxes, tolerance):
        return functools.reduce(np.multiply, (span.width for span in boxes))

    def draw(self, conditions, seeds):
        return np.random.default_rng(0).random((len(conditions), self.count))


def normals(count):
    margins = [scipy_margin(stats.norm(), name=name) for name in NAMES[:count]]
    return Distribution(margins, Independent(count))


@pytest.mark.parametrize("count", [1, 3])
def test_a_distribution_asks_only_the_protocol(count):
    distribution, names = normals(count), NAMES[:count]
    event = parse_event(" or ".join(f"{name}>2" for name in names), names)
    assert_allclose(distribution.probability(event), 1 - stats.norm.cdf(2) ** count)
    condition = distribution.condition(parse_event("a>1", names))
    median = distribution.quantiles(0, distribution.quantile_logits(0, np.array([0.5]), condition))
    assert_allclose(median, stats.truncnorm(1, np.inf).median())
    rows = draw(distribution, 0, 5)
    assert_allclose(distribution.logpdf(rows), stats.norm.logpdf(rows).sum(axis=1))


@given(st.lists(st.lists(st.integers(-2, 2), min_size=3, max_size=3), min_size=1, max_size=4))
def test_the_pieces_of_a_union_hold_each_of_its_rows_once(corners):
    text = " or ".join(f"(a>={a} and b<{b} and {c}<c<={c + 2})" for a, b, c in corners)
    region, rows = parse_event(text, NAMES), np.indices((7, 7, 7)).reshape(3, -1).T - 3
    assert_array_equal(sum(piece.mask(rows) * 1 for piece in region.pieces), region.mask(rows))


@pytest.mark.parametrize("count", [1, 3])
def test_a_record_has_blocks_and_episodes(count):
    noise = np.random.default_rng(0).normal(size=(count, 6000))
    noise[-1] = signal.lfilter([1], [1, -0.9], noise[-1])  # Only the last column has a memory.
    frame = pd.DataFrame(noise.T, pd.date_range("2000", periods=6000), NAMES[:count])
    last = NAMES[count - 1]
    names, record, *_ = reading_of(gather(frame[::-1], {last: frame[last][::-1] > 6}, (), "all"))
    assert names == list(NAMES[:count])
    assert_array_equal(record.columns()[-1], [frame[last], frame[last] > 6])
    assert make_blocks(record, None, None).length > 30

    uniform = stats.rankdata(record.rows, axis=0) / 6001
    box = [*[Span()] * (count - 1), Span(np.log(9))]
    days = np.flatnonzero(uniform[:, -1] >= 0.9)
    length = series_of(record, uniform, "48h").episode_length([box]).rows(0.1)
    assert_allclose(length, len(days) / (1 + np.sum(np.diff(days) > 2)))
