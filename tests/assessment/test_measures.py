import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from wcjax._assessment.checks.empirical import (
    empirical_chi,
    empirical_copula,
    empirical_eta,
    empirical_kendall_tau,
    kendall_tau_of_counts,
)


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 300), st.sampled_from([0, 1, 2, 12]), st.integers(0, 1000))
def test_empirical_copula_matches_counting(n, decimals, seed):
    uv = np.random.default_rng(seed).random((n, 2)).round(decimals)
    ranks = stats.rankdata(uv, "max", axis=0).astype(int) - 1
    assert_array_equal(empirical_copula(ranks), (uv <= uv[:, None]).all(-1).mean(-1))


def test_chi_and_eta_at_independence_and_on_the_diagonal():
    grid, r = (np.arange(100) + 0.5) / 100, np.array([0.3, 0.9])
    independent = np.stack(np.meshgrid(grid, grid), -1).reshape(-1, 2)
    diagonal = np.column_stack([grid, grid])
    assert_allclose(empirical_chi(independent, r), 1 - r)
    assert_allclose(empirical_eta(independent, r), 0.5)
    assert_allclose([empirical_chi(diagonal, r), empirical_eta(diagonal, r)], 1)
    assert_array_equal(empirical_eta(diagonal, [0.001, 0.999]), [np.inf, 0])
    assert empirical_chi(diagonal, grid[-1]) == 0


def test_kendall_tau_allows_for_ties():
    uv = np.random.default_rng(0).random((200, 2)).cumsum(axis=1).round(1) / 2
    du, dv = np.sign(uv - uv[:, None]).reshape(-1, 2).T
    assert_allclose(empirical_kendall_tau(uv), du @ dv / np.sqrt((du @ du) * (dv @ dv)))


@settings(derandomize=True, deadline=None)
@given(st.integers(30, 600), st.sampled_from([0, 1, 2, 12]), st.integers(0, 1000))
def test_kendall_tau_of_counts_is_that_of_the_repeated_rows(n, decimals, seed):
    generator = np.random.default_rng(seed)
    xy = generator.normal(size=(n, 2)).cumsum(axis=1).round(decimals)
    tau = kendall_tau_of_counts(xy)
    for counts in generator.poisson(1.0, (2, n)):
        expected = stats.kendalltau(*np.repeat(xy, counts, axis=0).T).statistic
        assert_allclose(tau(counts), expected, atol=1e-14)
