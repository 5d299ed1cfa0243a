import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from wcjax import InputError
from wcjax._assessment.resampling.blocks import block_bootstrap_indices

# One group comes in two separate stretches.
GROUPS = np.repeat(["b", "a", "b", "c"], [10, 31, 13, 17])


def resample(n, replicates, **options):
    return np.array(list(block_bootstrap_indices(n, replicates, **options)))


def test_blocks_are_circular_runs_within_groups():
    indices = resample(GROUPS.size, 50, block_length=4, groups=GROUPS)
    assert (GROUPS[indices] == GROUPS).all()
    for label in "abc":
        rows = np.flatnonzero(label == GROUPS)
        steps = np.diff(np.searchsorted(rows, indices[:, rows])) % rows.size
        assert_array_equal((steps == 1).all(axis=0), np.arange(1, rows.size) % 4 != 0)


def test_every_row_is_equally_likely():
    indices = resample(GROUPS.size, 4000, block_length=4, groups=GROUPS)
    assert_allclose(np.bincount(indices.ravel()) / 4000, 1, atol=4 / np.sqrt(4000))


def test_seed_fixes_the_leading_replicates():
    first = resample(50, 3, block_length=5, seed=1)
    assert_array_equal(resample(50, 9, block_length=5, seed=1)[:3], first)
    assert (resample(50, 3, block_length=5, seed=2) != first).any()


def test_blocks_recover_the_standard_error_of_an_autoregression():
    series = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=10_000))
    means = series[resample(series.size, 500, block_length=50)].mean(axis=1)
    assert_allclose(means.std(), 1 / (1 - 0.6) / np.sqrt(series.size), rtol=0.12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"block_length": 0}, "block_length"),
        ({"block_length": 2.5}, "whole number"),
        ({"block_length": 10}, "same rows"),
        ({"groups": range(10)}, "same rows"),
        ({"groups": [1, 2]}, "one label for each"),
        ({"groups": [1] * 9 + [None]}, "no group"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_refused_before_any_draw(options, message):
    with pytest.raises(InputError, match=message):
        block_bootstrap_indices(10, 1, **({"block_length": 1} | options))
