import itertools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import wcjax as wc
from tests.vines.cases import BLEND, MIXED, clayton_cdf, clayton_vine, gaussian_vine, one_factor
from wcjax._joint.dependence.vine import Vines
from wcjax._numerics.spans import Span


@settings(max_examples=10)
@given(st.integers(3, 8), st.floats(0.3, 8), st.floats(1, 14), st.integers(0, 1000))
def test_rare_clayton_boxes_are_within_their_errors(d, alpha, digits, seed):
    generator = np.random.default_rng(seed)
    u = 10 ** (-digits * generator.uniform(0.2, 1, d))
    estimate, error = clayton_vine(alpha, generator.permutation(d)).probability(upper=u)
    assert_allclose(estimate, clayton_cdf(alpha, u), rtol=0.01)
    assert abs(estimate - clayton_cdf(alpha, u)) < 5 * error + 1e-4 * estimate


@settings(max_examples=6)
@given(st.integers(3, 8), st.floats(0.5, 5), st.integers(0, 1000))
def test_rare_gaussian_boxes_match_an_integral(d, height, seed):
    generator = np.random.default_rng(seed)
    loadings, z = generator.uniform(-0.3, 0.9, d), height * generator.uniform(0, 1, d)
    factor = np.linspace(-15, 15, 3001)
    above = special.ndtr((loadings * factor[:, None] - z) / np.sqrt(1 - loadings**2))
    expected = np.trapezoid(above.prod(axis=1) * stats.norm.pdf(factor), factor)
    vine = gaussian_vine(one_factor(loadings), generator.permutation(d))
    assert_allclose(vine.sf(special.ndtr(z)), expected, rtol=0.01)


def test_a_box_with_two_sides_is_the_sum_over_its_corners():
    ends = np.array([[0.1, 0.5, 1e-4], [0.3, 0.9, 2e-4]])
    corners = np.array(list(itertools.product((0, 1), repeat=3)))
    expected = (-1) ** (3 - corners.sum(axis=1)) @ clayton_cdf(0.5, ends[corners, range(3)])
    assert_allclose(clayton_vine(0.5, [0, 1, 2]).probability(*ends).estimate, expected, rtol=5e-3)


def test_whole_and_empty_boxes_are_exact():
    found = MIXED.cdf([[1, 1, 1], [0.5, 0, 0.5], [1, 1, 1e-9]])
    assert_allclose(found, [1, 0, 1e-9], rtol=1e-4)
    assert MIXED.probability([0.6, 0, 0], [0.5, 1, 1]) == (0, 0)


def test_a_tabulated_pair_keeps_its_own_far_corner():
    vine, u = wc.Vine({(0, 1): BLEND, (1, 2): wc.Clayton(1.0)}), [1 - 1e-10, 1 - 3e-10]
    assert_allclose(vine.sf([*u, 0]), BLEND.sf(u), rtol=3e-3)


def test_draws_fill_boxes_as_their_masses_say():
    draws = np.asarray(MIXED.sample(0, 100_000))
    lower = np.array([[0.8, 0, 0.8], [0, 0.6, 0.9], [0.3, 0.3, 0.3], [0.5, 0.75, 0.5]])
    seen, expected = (draws[:, None] > lower).all(axis=2).sum(axis=0), 1e5 * MIXED.sf(lower)
    assert (np.abs(seen - expected) < 4 * np.sqrt(expected)).all()


def test_traced_limits_find_a_box_whose_rarest_variable_comes_last():
    vine, u = wc.Vine({(0, 1): wc.Clayton(2.0)}), np.array([0.1, 1e-12])
    assert_allclose(jax.jit(vine.cdf)(u), clayton_cdf(2.0, u), rtol=0.02)


def test_a_derivative_counts_what_crosses_a_cut():
    free = wc.Independence()
    vine = wc.Vine({(0, 1): free, (1, 2): free, (0, 2, 1): {0: free, 0.7: wc.Clayton(2.0)}})
    for centre, slope in ((0.5, 0.04), (0.9, clayton_cdf(2.0, np.array([0.2, 0.2])))):
        found = jax.grad(vine.cdf)(np.array([0.2, centre, 0.2]))
        assert_allclose(found[1], slope, rtol=0.01)


def test_a_box_past_the_tables_warns():
    with pytest.warns(wc.WcjaxWarning, match="is rough"):
        MIXED.cdf([1e-40] * 3)


def test_a_vine_serves_a_joint_model_as_its_dependence():
    dependence = Vines(replicates=(vine := clayton_vine(2.0, [1, 2, 0]),))
    u = np.array([[1e-8, 3e-8, 0.5], [0.2, 0.3, 0.4]])
    high = special.logit(u)
    boxes = [Span(np.full((1, 2, 1, 1), -np.inf), own.reshape(1, 2, 1, 1)) for own in high.T]
    assert_allclose(dependence.masses(boxes, 1e-7).ravel(), clayton_cdf(2.0, u), rtol=5e-3)
    assert_allclose(dependence.log_density(high[:, None])[:, 0], vine.logpdf(u))
    assert dependence.draw(np.zeros(5, int), iter([0])).shape == (5, 3)

    spans, wanted = np.stack([np.full((3, 2), -np.inf), high.T], axis=1), np.arange(4000) % 2
    draws = dependence.draw_within(spans, np.zeros(2, int), wanted, np.random.default_rng(0))
    assert (draws < high[wanted]).all()
    for box, axis in itertools.product(range(2), range(3)):
        corners = np.where(np.arange(3) == axis, special.expit(draws[wanted == box]), u[box])
        levels = clayton_cdf(2.0, corners) / clayton_cdf(2.0, u[box])
        assert stats.kstest(levels, "uniform").pvalue > 1e-3
