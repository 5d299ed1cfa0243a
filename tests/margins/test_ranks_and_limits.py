"""An empirical margin's ranks and outermost knots, and the limits that simulated values meet."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wcjax as wc
from wcjax._margins.empirical import empirical_margin
from wcjax._records.censoring import censored_like


@pytest.mark.parametrize("n", [2000, 80_000])
def test_a_replicates_knots_are_as_faithful_at_the_ends_as_in_the_middle(n):
    values = np.sort(stats.t.rvs(3, size=n, random_state=0))
    short = empirical_margin(values).condensed([])
    for ranks in (np.arange(1, 101), n // 2 + np.arange(-500, 500), np.arange(n - 100, n)):
        p = ranks / n
        errors = (short.cdf(values[ranks - 1]) - p) / np.sqrt(p * (1 - p) / n)
        assert np.sqrt(np.mean(errors**2)) < 0.15


def test_ranks_count_from_the_end_that_is_not_extreme():
    rows = np.asarray(wc.Gumbel(2.0).sample(0, 200)).round(2) * [-1, 1]
    joint = wc.fit_joint(rows, "gumbel", margins="ranks", tail={"x": "lower"}, ties="midrank")
    assert_allclose(joint.uniform_data, stats.rankdata(rows * [-1, 1], axis=0) / 201)


@pytest.mark.parametrize("side", [1, -1])
def test_simulated_values_meet_each_limit_as_often_as_the_record_did(side):
    generator, limits, shares = np.random.default_rng(0), [0.5, 1.5, np.inf], [0.7, 0.1, 0.2]
    real, met = generator.exponential(size=20_000), generator.choice(limits, 20_000, p=shares)
    record, flags = side * np.minimum(real, met), side * (real > met).astype(np.int8)
    values, found = censored_like(
        side * generator.exponential(size=100_000), record, flags, generator
    )
    for limit, share in zip(limits[:2], shares, strict=False):
        stopped = np.mean((found == side) & (values == side * limit))
        assert_allclose(stopped, share * np.exp(-limit), rtol=0.2)


def test_a_value_under_a_limit_in_the_tail_counts_only_by_its_chance_of_being_there():
    rows = stats.expon.ppf(wc.Gumbel(1.5).sample(0, 20_000))
    is_under = (np.arange(len(rows)) % 2 == 0) & (rows[:, 0] < 3)
    rows[is_under, 0] = 3
    joint = wc.fit_joint(rows, "gumbel", threshold={"x": 2.3}, censored={"x": -1 * is_under})
    assert_allclose(joint.margins["x"].sf([3.5, 6]), np.exp([-3.5, -6]), rtol=0.2)
