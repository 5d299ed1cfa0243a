import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import pyvinecopulib as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special

import wcjax as wc
from tests.support import (
    CORNERS,
    EXAMPLES,
    assert_sample_matches_cdf,
    central_differences,
    name_of,
    reference,
)
from wcjax._copulas.evaluation.quadrants import orthant
from wcjax._copulas.names import PAPER_FAMILIES
from wcjax._copulas.parameters import declared_parameters, with_values
from wcjax._copulas.registry import FAMILIES

POINTS = np.array([[0.5, 0.5], [0.2, 0.3], [0.7, 0.4], [0.9, 0.95], [0.03, 0.96], [0.5, 0.8]])
EVERY = [*EXAMPLES, wc.Independence(), wc.Rotated(wc.Clayton(2.0), 90)]


@pytest.mark.parametrize(
    "case",
    [case for case in reference("families") if case["family"] in PAPER_FAMILIES],
    ids=lambda case: f"{case['family']}{case['parameters']}",
)
def test_log_density_matches_the_reference(case):
    found = FAMILIES[case["family"]](*case["parameters"]).logpdf(case["points"])
    assert np.asarray(found) == pytest.approx(case["logpdf"], rel=1e-11, abs=1e-11)


@pytest.mark.parametrize(
    ("copula", "family", "rotation"),
    [
        (wc.Gaussian(-0.6), "gaussian", 0),
        (wc.StudentT(0.5, 4.0), "student", 0),
        (wc.Frank(-4.0), "frank", 0),
        (wc.Clayton(2.0), "clayton", 0),
        (wc.Joe(2.2), "joe", 0),
        (wc.Gumbel(2.5), "gumbel", 0),
        (wc.InvertedGumbel(1.7), "gumbel", 180),
        (wc.Rotated(wc.Clayton(2.0), 90), "clayton", 90),
        (wc.Rotated(wc.Clayton(2.0), 270), "clayton", 270),
    ],
    ids=str,
)
def test_agrees_with_pyvinecopulib(copula, family, rotation):
    parameters = np.array([list(copula.parameters.values())]).T
    other = pv.Bicop(
        family=getattr(pv.BicopFamily, family), rotation=rotation, parameters=parameters
    )
    np.testing.assert_allclose(copula.pdf(POINTS), other.pdf(POINTS), rtol=1e-9)
    np.testing.assert_allclose(copula.cdf(POINTS), other.cdf(POINTS), atol=1e-9)
    np.testing.assert_allclose(copula.conditional_cdf(POINTS), other.hfunc1(POINTS), rtol=1e-9)
    np.testing.assert_allclose(copula.conditional_cdf(POINTS, "v"), other.hfunc2(POINTS), rtol=1e-9)
    assert copula.kendall_tau() == pytest.approx(other.tau, abs=1e-7)


@pytest.mark.parametrize("copula", EVERY, ids=name_of)
@pytest.mark.parametrize("condition", ["u", "v"])
def test_conditional_cdf_integrates_the_density(copula, condition):
    order = slice(None, None, 1 if condition == "u" else -1)
    expected = integrate.quad(lambda t: float(copula.pdf([0.8, t][order])), 0, 0.6, epsabs=1e-11)[0]
    assert copula.conditional_cdf([0.8, 0.6][order], condition) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("copula", EVERY, ids=name_of)
@settings(max_examples=25)
@given(data=st.data())
def test_identities_hold_anywhere_in_the_bounds(copula, data):
    bounds = [p.bounds for p in declared_parameters(copula).values()]
    copula = with_values(copula, [np.float64(data.draw(st.floats(*pair))) for pair in bounds])
    u, v = (special.expit(data.draw(st.floats(-12, 12))) for _ in range(2))
    cdf, sf = float(copula.cdf([u, v])), float(copula.sf([u, v]))
    assert sf == pytest.approx(1 - u - v + cdf, abs=1e-8)
    assert max(u + v - 1, 0) - 1e-8 <= cdf <= min(u, v)
    quantile = float(copula.conditional_ppf(v, u))
    assert copula.conditional_cdf([u, quantile]) == pytest.approx(v, rel=1e-6)


@pytest.mark.parametrize("copula", EVERY, ids=name_of)
def test_samples_match_the_cdf_and_spearmans_rho(copula):
    assert_sample_matches_cdf(copula)
    sample = np.asarray(copula.sample(2, 200_000))
    assert copula.spearman_rho() == pytest.approx(np.corrcoef(sample.T)[0, 1], abs=0.008)


def test_rank_correlations_match_closed_forms_however_strong():
    assert wc.Gumbel(50.0).kendall_tau() == pytest.approx(0.98, abs=1e-7)
    for rho in (-0.999, 0.3):
        assert wc.Gaussian(rho).spearman_rho() == pytest.approx(
            6 / np.pi * np.arcsin(rho / 2), abs=1e-7
        )


def test_far_corners_keep_their_relative_precision():
    r = 1 - 1e-12
    small = 1 - r
    assert float(wc.Independence().sf([r, r])) == pytest.approx(small**2, rel=1e-9, abs=0)
    assert float(wc.Clayton(2.0).sf([r, r])) == pytest.approx(3 * small**2, rel=1e-9, abs=0)
    assert float(wc.Gumbel(2.0).cdf([1e-100] * 2)) == pytest.approx(
        1e-100 ** np.sqrt(2), rel=1e-8, abs=0
    )


@pytest.mark.parametrize("copula", EXAMPLES, ids=name_of)
@pytest.mark.parametrize("sides", list(itertools.product([1, -1], repeat=2)), ids=str)
def test_limits_match_the_decay_in_every_corner(copula, sides):
    chi, eta = map(float, copula._corner_limits(*sides))
    small = np.array([2.0**-50, 2.0**-52])
    points = np.column_stack([1 - small if side > 0 else small for side in sides])
    mass = np.asarray(orthant(copula, points, np.array(sides, float)))[:, 0]
    assert mass[1] / small[1] == pytest.approx(chi, abs=2e-3)
    # Hüsler–Reiss falls faster than any power off the diagonal, so its η nears 0 slowly.
    assert np.log(4) / np.log(mass[0] / mass[1]) == pytest.approx(eta, abs=0.03 if eta else 0.06)


def test_limits_are_public_and_independence_is_not_dependence():
    assert (wc.Gumbel(3.0).chi_limit(), wc.Gumbel(3.0).eta_limit()) == pytest.approx((0.740079, 1))
    assert (wc.Gumbel(1.0).chi_limit(), wc.Gumbel(1.0).eta_limit()) == pytest.approx((0, 0.5))
    assert wc.Rotated(wc.Clayton(1.0), 180).chi_limit() == pytest.approx(0.5)


@pytest.mark.parametrize("copula", EXAMPLES, ids=name_of)
def test_derivatives_are_right_and_finite(copula):
    size = len(copula.parameters)

    def log_density(arguments):
        return with_values(copula, list(arguments[:size])).logpdf(arguments[size:])

    @jax.jit
    def derivatives(arguments):
        return *jax.value_and_grad(log_density)(arguments), jax.hessian(log_density)(arguments)

    for point in POINTS:
        at = np.array([*copula.parameters.values(), *point])
        _, gradient, hessian = derivatives(at)
        for order, found in enumerate([gradient, hessian]):
            expected = central_differences(lambda x, k=order: derivatives(x)[k], at, 1e-6)
            np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)

    ranges = [np.linspace(*p.bounds, 5) for p in declared_parameters(copula).values()]
    if copula.name == "frank":
        ranges = [[*ranges[0], 0.0, 1e-9, -1e-9]]
    for *values, point in itertools.product(*ranges, CORNERS):
        assert all(np.isfinite(part).all() for part in derivatives(np.array([*values, *point])))


@pytest.mark.parametrize("copula", [wc.Gumbel(2.0), wc.ColesTawn(0.7, 2.0)], ids=name_of)
def test_every_method_works_under_jit_vmap_and_grad(copula):
    def total(values):
        model = with_values(copula, list(values))
        parts = [
            model.cdf(POINTS),
            model.eta(0.9),
            model.conditional_ppf(0.5, 0.5, "v"),
            model.chi_limit(),
        ]
        return sum(jnp.sum(part) for part in parts)

    at = np.array(list(copula.parameters.values()))
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(total)))(np.stack([at, at + 1]))
    assert values[1] == pytest.approx(float(total(at + 1)))
    np.testing.assert_allclose(gradients[0], central_differences(total, at), rtol=1e-6)


def test_a_samples_derivative_is_that_of_the_expectation():
    def spearman(rho):
        return 12 * jnp.mean(jnp.prod(wc.Gaussian(rho).sample(0, 60_000) - 0.5, axis=1))

    assert jax.jit(jax.grad(spearman))(0.5) == pytest.approx(
        3 / np.pi / np.sqrt(1 - 0.0625), abs=0.01
    )


@pytest.mark.parametrize("shapes", [(0.02, 50), (0.3, 50), (50, 0.3), (1, 4)])
def test_a_lopsided_coles_tawn_keeps_its_digits(shapes):
    (a, b), q = shapes, shapes[0] / sum(shapes)
    exact = 0.5 ** (special.betaincc(a + 1, b, q) + special.betainc(a, b + 1, q))
    copula = wc.ColesTawn(float(a), float(b))
    assert [copula.cdf([0.5, 0.5]), copula.sf([0.5, 0.5])] == pytest.approx([exact] * 2, abs=1e-10)
