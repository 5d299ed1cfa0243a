import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import wcjax as wc
from wcjax._copulas.evaluation.pointwise import grid_cdf
from wcjax._copulas.evaluation.star_scale import ROUGH_GRID, log_density_at, log_density_on


def lopsided(alpha):
    return wc.WeightedCopula(wc.Gumbel(alpha), wc.Rotated(wc.Clayton(1.0), 90), wc.PowerWeight(0.8))


@pytest.mark.parametrize(
    "copula", [lopsided(2.0), lopsided(3.0), wc.Rotated(wc.Clayton(1.0), 90)], ids=repr
)
def test_tiles_and_rows_give_the_copulas_own_log_density(copula):
    x, y = np.linspace(-12, 12, 150), np.linspace(-9, 11, 7)
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)
    expected = copula.logpdf(expit(points))
    assert_allclose(log_density_on(copula, x, y), expected, atol=1e-8)
    assert_allclose(log_density_at(copula, points.reshape(-1, 2)), expected.ravel(), atol=1e-8)
    assert_allclose(log_density_on(copula, x, y, ROUGH_GRID), expected, atol=2e-4)


@pytest.mark.parametrize(("alpha", "error"), [(2.0, 2e-6), (10.0, 1e-4)])
def test_a_replicates_rough_cdf_is_far_closer_than_the_gaps_that_it_measures(alpha, error):
    copula, uv = lopsided(alpha), np.random.default_rng(0).random((500, 2))
    assert_allclose(grid_cdf(copula, uv, rough=True), copula.cdf(uv), rtol=0, atol=error)


def test_rank_correlations_are_the_same_under_jit():
    traced = jax.jit(lambda copula: copula.kendall_tau())(lopsided(2.0))
    assert_allclose(lopsided(2.0).kendall_tau(), traced, atol=1e-12)
