"""Probabilities from a table, against closed forms and against integrating for each point."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import wcjax as wc
from tests.support import Launches
from wcjax._copulas.evaluation import masses
from wcjax._numerics.spans import Span
from wcjax._runtime.pytrees import select

MODEL = wc.WeightedCopula(wc.Gumbel(2.0), wc.Clayton(1.0), wc.PowerWeight(0.8))
POINTS = special.expit(np.random.default_rng(0).uniform(-18, 18, (300, 2)))
pointwise = jax.jit(lambda copula, uv: (copula.cdf(uv), copula.sf(uv)))


@pytest.mark.parametrize("alpha", [1.2, 3.0, 8.0])
def test_every_corner_keeps_its_relative_precision(alpha):
    family = wc.Gumbel(alpha)
    blend = wc.WeightedCopula(family, family, wc.PowerWeight(2.0))
    exact = np.exp(-(((-np.log(POINTS)) ** alpha).sum(axis=1) ** (1 / alpha)))
    np.testing.assert_allclose(blend.cdf(POINTS), exact, rtol=1e-6)
    np.testing.assert_allclose(blend.sf(POINTS), family.sf(POINTS), rtol=1e-6)
    few = POINTS[:40]
    np.testing.assert_allclose(wc.Rotated(blend, 90).sf(few), wc.Rotated(family, 90).sf(few), 1e-6)


@settings(max_examples=10)
@given(st.floats(1.01, 6), st.floats(0.01, 8), st.floats(0.05, 100), st.integers(0, 290))
def test_a_table_agrees_with_an_integral_for_each_point(alpha, beta, theta, first):
    blend = wc.WeightedCopula(wc.Gumbel(alpha), wc.Clayton(beta), wc.PowerWeight(theta))
    uv = POINTS[first : first + 4]
    np.testing.assert_allclose([blend.cdf(uv), blend.sf(uv)], pointwise(blend, uv), rtol=1e-6)


def test_a_ridge_that_no_table_resolves_is_left_to_the_integrals():
    family = wc.Gaussian(0.99999)
    blend = wc.WeightedCopula(family, family, wc.PowerWeight(1.0))
    above, wanted = Span(np.zeros((1, 20)), np.full((1, 20), np.inf)), np.ones((1, 20), bool)
    found = masses.tabulated_masses(select(blend, None), [above] * 2, wanted, masses.EXACT, False)
    assert np.isnan(found).all()


def test_a_model_is_integrated_once_and_never_mistaken_for_another():
    uv, other = MODEL.sample(0, 1000), jax.tree.map(lambda value: value * 1.01, MODEL)
    first = MODEL.sf(uv)
    with Launches() as launches:
        np.testing.assert_array_equal(MODEL.sf(uv), first)
    assert not launches.programs
    assert np.abs(other.sf(uv) - first).max() > 1e-4


def test_shapes_and_edges():
    np.testing.assert_array_equal(MODEL.sf([[0, 0.25], [1, 0.5], [0, 0]]), [0.75, 0, 1])
    assert MODEL.cdf(np.full((3, 4, 2), 0.5)).shape == (3, 4)
    assert MODEL.cdf(np.empty((0, 2))).shape == (0,)
    assert MODEL.cdf([1e-40, 0.5]) == pytest.approx(1e-40, rel=1e-6, abs=0)


@pytest.mark.parametrize("given", ["u", "v"])
@pytest.mark.parametrize("alpha", [1.5, 9.0])
def test_many_conditionals_match_a_closed_form(alpha, given):
    """A blend of a family with itself is that family, which here is not exchangeable."""
    family = wc.Rotated(wc.Gumbel(alpha), 90)
    blend = wc.Rotated(wc.WeightedCopula(family.copula, family.copula, wc.PowerWeight(2.0)), 90)
    uv = np.vstack([family.sample(0, 700), np.random.default_rng(0).random((300, 2))])
    ours, theirs = (np.asarray(own.conditional_cdf(uv, given)) for own in (blend, family))
    has_digits = theirs < 1 - 1e-9
    assert_allclose(special.logit(ours[has_digits]), special.logit(theirs[has_digits]), atol=2e-5)
    ours, theirs = (own.conditional_ppf(*uv.T, given) for own in (blend, family))
    assert_allclose(special.logit(ours), special.logit(theirs), atol=2e-5)


@pytest.mark.parametrize("inverse", [False, True])
def test_a_table_serves_nearly_every_conditional_and_agrees_with_its_integral(inverse):
    uv = np.vstack(
        [np.random.default_rng(0).random((2000, 2)), special.expit([[17, 16], [-18, 3]])]
    )
    found = masses.tabulated_conditionals(MODEL, *special.logit(uv).T, inverse)
    assert np.isnan(found).mean() < 0.01
    few = uv[-16:]
    exact = MODEL.conditional_ppf(few[:, 1], few[:, 0]) if inverse else MODEL.conditional_cdf(few)
    assert_allclose(special.expit(found[-16:-1]), exact[:-1], rtol=1e-6)


def test_many_conditionals_keep_their_edges_and_their_shape():
    uv = np.random.default_rng(0).random((3, 200, 2))
    uv[0, :2, 1] = 0, 1
    found = MODEL.conditional_cdf(uv)
    assert found.shape == (3, 200) and found[0, :2].tolist() == [0, 1]
    assert_allclose(MODEL.conditional_ppf(found, uv[..., 0]), uv[..., 1], atol=1e-8)
