"""A fitted spline, alone or as a body, is a copula like any other."""

import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wcjax as wc


def normal_rule(low=-7.5, high=7.5, count=1501):
    """Simpson's rule over the normal scores, which shares nothing with the library's rules."""
    z = np.linspace(low, high, count)
    simpson = np.r_[1, np.tile([4, 2], count // 2)[:-1], 1] * (z[1] - z[0]) / 3
    return stats.norm.cdf(z), simpson * stats.norm.pdf(z)


def mesh(u, v):
    return np.stack(np.meshgrid(u, v, indexing="ij"), axis=-1)


def test_the_density_has_uniform_margins(fit):
    (u, weights), lines = normal_rule(), np.array([1e-4, 0.003, 0.1, 0.5, 0.77, 0.99, 0.9999])
    assert_allclose(fit.copula.pdf(mesh(lines, u)) @ weights, 1, atol=1e-5)
    assert_allclose(weights @ fit.copula.pdf(mesh(u, lines)), 1, atol=1e-5)
    u, weights = normal_rule(count=301)
    assert_allclose(weights @ fit.copula.pdf(mesh(u, u)) @ weights, 1, atol=1e-5)


def test_probabilities_are_integrals_of_the_density(blend_fit):
    copula = blend_fit.copula
    for a, b in [(0.3, 0.6), (0.99, 0.95)]:
        (u, du), (v, dv) = (normal_rule(stats.norm.ppf(p), count=201) for p in (a, b))
        assert_allclose(copula.sf([a, b]), du @ copula.pdf(mesh(u, v)) @ dv, rtol=1e-5)
        above = copula.pdf(mesh([a], v)) @ dv
        assert_allclose(1 - copula.conditional_cdf([a, b]), above, rtol=1e-5)
    u, du = normal_rule(high=stats.norm.ppf(0.4), count=401)
    below = du @ copula.pdf(mesh(u, [0.7]))
    assert_allclose(copula.conditional_cdf([0.4, 0.7], given="v"), below, rtol=1e-5)


def test_samples_match_the_cdf(fit):
    n, levels = 400_000, np.array([0.002, 0.05, 0.3, 0.6, 0.9, 0.995])
    sample, points = np.asarray(fit.copula.sample(1, n)), mesh(levels, levels).reshape(-1, 2)
    counts = np.array([(sample <= point).all(axis=1).sum() for point in points])
    exact = np.asarray(fit.copula.cdf(points))
    assert (np.abs(counts - n * exact) < 4 * np.sqrt(n * exact * (1 - exact)) + 1).all()
    assert stats.kstest(sample[:, 1], "uniform").pvalue > 1e-3


def test_the_gradient_matches_finite_differences(blend_fit, steep):
    copula = eqx.tree_at(lambda model: model.tail, blend_fit.copula, wc.Gumbel(1.5))
    generator = np.random.default_rng(0)
    gradient = jax.grad(lambda model: model.logpdf(steep[:200]).sum())(copula)
    for leaf in range(3):
        steps = [
            generator.normal(size=x.shape) * (i == leaf)
            for i, x in enumerate(jax.tree.leaves(copula))
        ]
        step = jax.tree.unflatten(jax.tree.structure(copula), steps)
        up, down = (
            jax.tree.map(lambda x, dx, h=h: x + h * dx, copula, step).logpdf(steep[:200]).sum()
            for h in (1e-5, -1e-5)
        )
        slope = np.sum(jax.tree.leaves(gradient)[leaf] * steps[leaf])
        assert_allclose(slope, (up - down) / 2e-5, rtol=1e-4)


def test_the_tail_governs_the_far_corner(blend_fit, lone_fit):
    copula = eqx.tree_at(lambda model: model.tail, blend_fit.copula, wc.Gumbel(3.0))
    assert_allclose(copula.chi(1 - 1e-11), copula.chi_limit(), rtol=1e-3)
    assert copula.eta_limit() == 1
    assert (lone_fit.copula.chi_limit(), lone_fit.copula.eta_limit()) == (0, 0.5)


def test_it_comes_back_from_a_file_exactly(fit, tmp_path):
    wc.save(fit, tmp_path / "fit.json")
    loaded = wc.load(tmp_path / "fit.json")
    assert (loaded.parameters, loaded.penalty, loaded.aic) == (fit.parameters, fit.penalty, fit.aic)
    assert repr(loaded) == repr(fit)
    assert len(repr(fit).splitlines()) < 15


@pytest.mark.parametrize("name", ["spline+gumbel:power", "spline_90", "gumbel+spline_180:power"])
def test_a_spline_is_fitted_alone_or_as_a_body_only(name, steep):
    with pytest.raises(wc.InputError, match="alone or as the body"):
        wc.fit(name, steep)
