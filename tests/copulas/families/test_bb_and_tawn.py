import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
import pyvinecopulib as pv

import wcjax as wc
from tests.support import assert_sample_matches_cdf, central_differences, name_of
from wcjax._copulas.evaluation.quadrants import log_masses
from wcjax._copulas.parameters import declared_parameters, values_of, with_values

FAMILIES = [
    wc.BB1(0.7, 1.8),
    wc.BB6(1.6, 1.5),
    wc.BB7(1.9, 1.2),
    wc.BB8(3.0, 0.8),
    wc.Tawn(0.4, 0.9, 2.5),
]
# Strong dependence, and the closed ends of the ranges.
EXTREMES = [
    *(wc.BB1(*values) for values in [(5.0, 4.0), (1e-4, 1.0)]),
    *(wc.BB6(*values) for values in [(6.0, 3.0), (6.0, 1.0), (1.0, 1.0)]),
    *(wc.BB7(*values) for values in [(6.0, 9.0), (1.0, 1e-4)]),
    *(wc.BB8(*values) for values in [(8.0, 1.0), (18.0, 1e-4), (1.0, 0.9999)]),
    *(wc.Tawn(*values) for values in [(0.5, 1.0, 60.0), (1.0, 1.0, 1.0), (0.0, 0.7, 3.0)]),
]
POINTS = np.random.default_rng(0).uniform(0.01, 0.99, (40, 2))
LOGITS = np.array(list(itertools.product([-150.0, -20.0, 0.0, 20.0, 150.0], repeat=2)))


def textbook_cdf(name, parameters, u, v):
    if name == "tawn":
        psi1, psi2, theta = parameters
        a, b = -mp.log(u), -mp.log(v)
        shared = ((psi1 * a) ** theta + (psi2 * b) ** theta) ** (1 / theta)
        return mp.exp(-(1 - psi1) * a - (1 - psi2) * b - shared)
    theta, delta = parameters
    if name == "bb1":
        norm = ((u**-theta - 1) ** delta + (v**-theta - 1) ** delta) ** (1 / delta)
        return (1 + norm) ** (-1 / theta)
    if name == "bb8":
        s, t, total = (1 - (1 - delta * own) ** theta for own in (u, v, 1))
        return (1 - (1 - s * t / total) ** (1 / theta)) / delta
    s, t = (1 - (1 - own) ** theta for own in (u, v))
    if name == "bb6":
        inner = mp.exp(-(((-mp.log(s)) ** delta + (-mp.log(t)) ** delta) ** (1 / delta)))
    else:
        inner = (s**-delta + t**-delta - 1) ** (-1 / delta)
    return 1 - (1 - inner) ** (1 / theta)


@mp.workdps(900)
def differenced(copula, x, y):
    """The log-density and the conditional's logit, from differences of the cdf."""
    parameters = list(map(mp.mpf, copula.parameters.values()))
    u, v = (1 / (1 + mp.exp(-z)) for z in (x, y))
    du, dv = (own * (1 - own) * mp.mpf("1e-20") for own in (u, v))
    below, above = (
        (
            textbook_cdf(copula.name, parameters, u + du, at)
            - textbook_cdf(copula.name, parameters, u, at)
        )
        / du
        for at in (v, v + dv)
    )
    return [
        float(mp.log(abs(own))) for own in ((above - below) / dv, below / (1 - below or mp.eps))
    ]


@jax.jit
def formulas(copula, logits):
    """The log-density and the conditional's logit; and their slopes in parameters and logits."""

    def moved(step):
        own = with_values(
            copula, [leaf + step[i] for i, leaf in enumerate(jax.tree.leaves(copula))]
        )
        x, y = (logits + step[-2:]).T
        return (jnp.stack([own._log_density(x, y), own._conditional(x, y)], axis=-1),) * 2

    return jax.jacfwd(moved, has_aux=True)(jnp.zeros(len(copula.parameters) + 2))[::-1]


def peer(copula, rotation=0):
    family = getattr(pv.BicopFamily, copula.name)
    return pv.Bicop(family=family, rotation=rotation, parameters=values_of(copula)[:, None])


@pytest.mark.parametrize("copula", FAMILIES, ids=name_of)
def test_agrees_with_pyvinecopulib(copula):
    other = peer(copula)
    np.testing.assert_allclose(copula.logpdf(POINTS), np.log(other.pdf(POINTS)), atol=1e-11)
    np.testing.assert_allclose(copula.cdf(POINTS), other.cdf(POINTS), atol=1e-9)
    for given, conditional in (("u", other.hfunc1), ("v", other.hfunc2)):
        found = copula.conditional_cdf(POINTS, given)
        np.testing.assert_allclose(found, conditional(POINTS), rtol=1e-10)
    quantiles = copula.conditional_ppf(other.hfunc1(POINTS), POINTS[:, 0])
    np.testing.assert_allclose(quantiles, POINTS[:, 1], rtol=1e-9)
    assert copula.kendall_tau() == pytest.approx(other.tau, abs=1e-7)


def test_pyvinecopulib_swaps_tawns_shares_in_a_quarter_turn():
    other, turned = peer(wc.Tawn(0.4, 0.9, 2.5), 90), wc.Rotated(wc.Tawn(0.9, 0.4, 2.5), 90)
    np.testing.assert_allclose(turned.pdf(POINTS), other.pdf(POINTS), rtol=1e-10)
    np.testing.assert_allclose(turned.conditional_cdf(POINTS), other.hfunc1(POINTS), rtol=1e-10)


@pytest.mark.parametrize("copula", FAMILIES + EXTREMES, ids=repr)
def test_formulas_keep_their_digits_in_all_four_corners(copula):
    values, slopes = formulas(copula, LOGITS)
    expected = np.array([differenced(copula, x, y) for x, y in LOGITS])
    # Differences of 900 digits resolve no less, and a conditional's logit stops at that of 1e-300.
    found, expected = np.clip([values, expected], -690, 690)
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-11)
    assert np.isfinite(slopes).all()


@pytest.mark.parametrize("copula", FAMILIES, ids=name_of)
def test_slopes_are_right_and_stay_finite_across_the_bounds(copula):
    def moved(step):
        own = with_values(copula, list(values_of(copula) + step[:-2]))
        return formulas(own, LOGITS + step[-2:])[0]

    expected = central_differences(moved, np.zeros(len(copula.parameters) + 2), 1e-6)
    np.testing.assert_allclose(formulas(copula, LOGITS)[1], expected, rtol=1e-5, atol=1e-6)
    for ends in itertools.product(*(p.bounds for p in declared_parameters(copula).values())):
        parts = formulas(type(copula)(*ends), 4.6 * LOGITS)
        assert all(np.isfinite(part).all() for part in parts)


@pytest.mark.parametrize(
    "copula",
    [
        *FAMILIES,
        wc.BB1(0.7, 1.0),
        wc.BB7(1.0, 0.6),
        wc.BB8(2.0, 1.0),
        wc.Tawn(1.0, 0.5, 2.0),
        wc.Tawn(0.0, 1.0, 2.0),
    ],
    ids=repr,
)
def test_limits_match_the_far_corners_and_edges(copula):
    for sides in itertools.product([1, -1], repeat=2):
        chi, eta = map(float, copula._corner_limits(*sides))
        near, far = log_masses(copula, np.outer([120.0, 121.0], sides), np.array(sides, float))
        assert np.exp(far + 121) == pytest.approx(chi, abs=1e-7)
        assert 1 / (near - far) == pytest.approx(eta, abs=1e-3)
    # E[V²] = ∫ 2v P(V > v) dv.
    nodes, weights = np.polynomial.legendre.leggauss(len(LOGITS))
    edge = np.column_stack([np.full(len(nodes), 150.0), 2 * np.arctanh(nodes)])
    moments = [
        weights * (nodes + 1) / 2 @ jax.nn.sigmoid(-formulas(own, edge)[0][:, 1])
        for own in (copula, copula._transposed())
    ]
    np.testing.assert_allclose(
        moments, np.broadcast_to(jax.jit(type(copula)._edge_moment)(copula, 2.0), 2), atol=1e-7
    )


def test_integrals_follow_a_ridge_that_is_far_from_the_diagonal():
    narrow = wc.Tawn(0.1, 1.0, 40.0)
    np.testing.assert_allclose(narrow.cdf(POINTS), peer(narrow).cdf(POINTS), atol=1e-10)
    assert narrow.kendall_tau() == pytest.approx(peer(narrow).tau, abs=1e-7)


def test_a_blend_of_a_copula_with_itself_is_that_copula():
    narrow = wc.Tawn(0.1, 0.9, 10.0)
    blend, points = wc.WeightedCopula(narrow, narrow, wc.PowerWeight(1.5)), POINTS[:4]
    np.testing.assert_allclose(
        blend.conditional_cdf(points), narrow.conditional_cdf(points), atol=1e-6
    )


def test_a_blends_limit_allows_for_both_of_tawns_edges():
    blend = wc.WeightedCopula(wc.Tawn(0.3, 0.9, 2.5), wc.Independence(), wc.PowerWeight(2.0))
    # K f → 1 + ψ θ/(1 + θ) at each edge, and χ is the tail's a + b − ℓ(a, b) at their reciprocals.
    a, b = (psi / (1 + psi * 2 / 3) for psi in (0.3, 0.9))
    assert blend.chi_limit() == pytest.approx(a + b - (a**2.5 + b**2.5) ** 0.4, abs=1e-8)


def test_is_sampled_fitted_and_saved(tmp_path):
    copula = wc.Tawn(0.4, 0.9, 2.5)
    assert_sample_matches_cdf(copula, 2000)
    uv = np.asarray(copula.sample(3, 2000))
    result, other = wc.fit(copula.name, uv), peer(copula)
    other.fit(np.asfortranarray(uv))
    assert result.converged
    assert result.log_likelihood == pytest.approx(other.loglik(uv), abs=0.01)
    wc.save(result, tmp_path / "fit.json")
    assert repr(wc.load(tmp_path / "fit.json").copula) == repr(result.copula)


def test_passes_the_check_on_a_users_family():
    wc.check(wc.Tawn(0.5, 1.0, 2.0))


def test_a_range_may_be_closed_above():
    with pytest.raises(wc.InputError, match=r"delta must be in \(0, 1\]; got 1.01"):
        wc.BB8(2.0, 1.01)
    assert wc.constrain(wc.unconstrain(wc.Tawn(0.5, 1.0, 2.0))).psi2 == 1
    assert wc.fit("tawn", POINTS, fixed={"psi2": 1.0}).copula.psi2 == 1
