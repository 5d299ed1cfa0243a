import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

from wcjax._numerics import linear, splines


def test_the_basis_is_scipys_with_its_ends_merged():
    size, x = 9, np.linspace(-4, 12, 161)
    every = BSpline.design_matrix(x, np.arange(-13.0, 22), 5).toarray()  # Centred on −10 to 18.
    merged = np.column_stack([every[:, :11].sum(1), every[:, 11:18], every[:, 18:].sum(1)])
    assert_allclose(splines.basis(jnp.asarray(x), size), merged, atol=1e-13)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([0.1, 3.0, 100.0]))
def test_no_point_of_a_cell_is_above_its_ceiling(seed, scale):
    coefficients = jnp.asarray(np.random.default_rng(seed).normal(0, scale, (8, 8)))
    edges = np.arange(-8, 37) / 4
    inside = jnp.asarray((edges[:-1, None] + np.linspace(0, 0.25, 7)).ravel())
    values = np.asarray(splines.surface(coefficients, inside[:, None], inside[None]))
    highest = values.reshape(44, 7, 44, 7).max(axis=(1, 3))
    assert (highest <= splines.ceilings(coefficients, edges) + 1e-10).all()


def test_only_quadratics_have_no_roughness():
    i, j = np.indices((8, 8))
    quadratic = (3 + i - 2 * j + i * j - 4 * j**2).ravel()
    assert_allclose(splines.roughness(8) @ quadratic, 0, atol=1e-9)
    assert np.linalg.matrix_rank(splines.roughness(8)) == 64 - 6


@pytest.mark.parametrize("size", [3, 41])
def test_an_inverse_matches_numpys_on_the_free_part(size):
    root = np.random.default_rng(0).normal(size=(size, 2 * size))
    matrix, is_free = root @ root.T, np.arange(size) != 1
    found = np.asarray(linear.inverse(matrix, is_free))
    free = np.ix_(is_free, is_free)
    assert_allclose(found[free], np.linalg.inv(matrix[free]), atol=1e-9)
    assert not found[1].any()
