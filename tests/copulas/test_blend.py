import jax
import numpy as np
import pytest
from scipy import integrate

import wcjax as wc
from tests.support import (
    CORNERS,
    assert_sample_matches_cdf,
    central_differences,
    name_of,
    reference,
    reference_blend,
)
from wcjax._copulas.parameters import with_values

MODEL = wc.WeightedCopula(wc.Gumbel(2.0), wc.Clayton(1.0), wc.PowerWeight(0.8))
LOPSIDED = wc.WeightedCopula(wc.ColesTawn(0.3, 5.0), wc.Frank(-2.5), wc.PowerWeight(0.4))


@pytest.mark.parametrize("case", reference("weighted"), ids=lambda c: reference_blend(c).name)
def test_matches_the_reference(case):
    blend = reference_blend(case)

    def check(found, key, ordinary, relative=False):
        tolerance = ordinary if case["kind"] == "ordinary" else 1e-3
        limits = {"rtol": tolerance} if relative else {"rtol": 0, "atol": tolerance}
        np.testing.assert_allclose(found, case[key], **limits, err_msg=key)

    check(blend.logpdf(case["points"]), "logpdf", 1e-6)
    check(blend.cdf(case["points"][:5]), "cdf_at_first_five_points", 1e-7)
    check(blend.chi(case["levels"]), "chi", 1e-5, relative=True)
    check(blend.eta(case["levels"]), "eta", 1e-5, relative=True)
    check(blend.kendall_tau(), "kendall_tau", 1e-5)
    check(blend.spearman_rho(), "spearman_rho", 1e-5)
    check(blend.normalising_constant(), "normalising_constant", 1e-8)
    check(blend.tail_share(), "tail_share", 1e-8)


@pytest.mark.parametrize(
    ("alpha", "beta", "weight", "limit"),
    [
        (3.0, 1.0, wc.PowerWeight(1.844444), 0.473472),
        (1.5, 3.0, wc.PowerWeight(3.488889), 0.2652438),
        (3.0, 1.0, wc.ExponentialWeight(1.844444), 0.740079),
        (1.5, 2.0, wc.ExponentialWeight(3.488889), 0.4125989),
    ],
)
def test_chi_reaches_the_limits_derived_in_the_supplement(alpha, beta, weight, limit):
    blend = wc.WeightedCopula(wc.Gumbel(alpha), wc.Frank(beta), weight)
    assert blend.chi(1 - 1e-9) == pytest.approx(limit, abs=1e-4)
    assert (blend.chi_limit(), blend.eta_limit()) == pytest.approx((limit, 1.0), abs=1e-6)


@pytest.mark.parametrize(
    ("tail", "body", "theta", "tau"),
    [
        (wc.HuslerReiss(1.33), wc.Gaussian(-0.74), 3.32, 0.0690),
        (wc.Galambos(0.90), wc.Gaussian(-0.72), 3.55, 0.0663),
        (wc.ColesTawn(0.85, 0.79), wc.Gaussian(-0.74), 3.25, 0.0770),
        (wc.ColesTawn(0.869, 1.02), wc.Frank(-4.51), 4.33, 0.0779),
        (wc.Joe(1.72), wc.Frank(-6.49), 2.45, 0.0718),
        (wc.HuslerReiss(1.12), wc.Gaussian(-0.52), 3.21, 0.0881),
        (wc.Galambos(0.72), wc.Gaussian(-0.51), 3.48, 0.0900),
        (wc.ColesTawn(0.46, 0.82), wc.Gaussian(-0.48), 4.13, 0.0853),
        (wc.ColesTawn(0.48, 0.74), wc.Frank(-3.05), 3.61, 0.0944),
        (wc.Joe(1.52), wc.Frank(-2.63), 2.85, 0.0882),
    ],
)
def test_tau_matches_the_papers_case_studies(tail, body, theta, tau):
    blend = wc.WeightedCopula(tail, body, wc.ExponentialWeight(theta))
    assert blend.kendall_tau() == pytest.approx(tau, abs=0.007)


@pytest.mark.parametrize(
    "blend",
    [
        MODEL,
        LOPSIDED,
        wc.WeightedCopula(wc.StudentT(0.5, 2.0), wc.Galambos(2.0), wc.PowerWeight(2.0)),
    ],
    ids=name_of,
)
def test_limits_beyond_the_paper_match_the_far_tail(blend):
    assert blend.chi_limit() == pytest.approx(float(blend.chi(1 - 1e-12)), abs=1e-3)


def test_the_body_sets_eta_when_the_tail_is_negatively_dependent():
    blend = wc.WeightedCopula(wc.Gaussian(-0.9), wc.Joe(2.0), wc.ExponentialWeight(2.0))
    near, nearer = np.asarray(blend.sf([[1 - 2.0**-20] * 2, [1 - 2.0**-22] * 2]))
    assert blend.eta_limit() == pytest.approx(np.log(4) / np.log(near / nearer), abs=1e-3)


@pytest.mark.parametrize(
    "copula",
    [
        wc.WeightedCopula(wc.Gaussian(-0.5), wc.Joe(2.0), wc.PowerWeight(1.0)),
        wc.WeightedCopula(wc.Gumbel(2.0), wc.Rotated(wc.Joe(2.0), 90), wc.PowerWeight(1.0)),
        wc.Rotated(MODEL, 180),
    ],
    ids=name_of,
)
def test_an_unknown_limit_says_so(copula):
    with pytest.raises(wc.UnknownLimitError, match=r"not known.*chi\(r\)"):
        copula.chi_limit()


@pytest.mark.parametrize("blend", [MODEL, LOPSIDED], ids=name_of)
def test_samples_match_the_cdf(blend):
    assert_sample_matches_cdf(blend)


def test_labels_follow_the_weighted_densities():
    points, from_tail = map(np.asarray, MODEL.sample_with_components(3, 60_000))
    np.testing.assert_array_equal(points, MODEL.sample(3, 60_000))
    star = np.asarray(MODEL.star_marginal_ppf(points))
    tail = star.prod(axis=1) ** 0.8 * np.asarray(MODEL.tail.pdf(star))
    chance = tail / np.asarray(MODEL.star_pdf(star)) / float(MODEL.normalising_constant())
    for part in (chance < 0.3, chance > 0.6):
        assert from_tail[part].mean() == pytest.approx(chance[part].mean(), abs=0.012)


def test_the_margins_of_the_star_density_are_its_integrals():
    def integral(function, upper=1.0):
        return integrate.quad(lambda t: float(function(t)), 0, upper, epsabs=1e-8)[0]

    pdf, cdf = MODEL.star_marginal_pdf([0.3, 0.8]), MODEL.star_marginal_cdf([0.3, 0.8])
    assert pdf[0] == pytest.approx(integral(lambda v: MODEL.star_pdf([0.3, v])), abs=1e-7)
    assert cdf[1] == pytest.approx(integral(lambda v: MODEL.star_marginal_pdf([0.5, v])[1], 0.8))
    np.testing.assert_allclose(MODEL.star_marginal_ppf(cdf), [0.3, 0.8], atol=1e-9)


@pytest.mark.parametrize("axis", [0, 1])
def test_conditionals_are_derivatives_of_the_cdf(axis):
    point, given = np.array([0.8, 0.6]), "uv"[axis]
    probability = float(LOPSIDED.conditional_cdf(point, given))
    assert probability == pytest.approx(
        central_differences(LOPSIDED.cdf, point, 1e-4)[axis], abs=1e-6
    )
    assert LOPSIDED.conditional_ppf(probability, point[axis], given) == pytest.approx(
        point[1 - axis]
    )


def test_a_blend_of_a_copula_with_itself_is_that_copula():
    blend = wc.WeightedCopula(wc.Gumbel(2.0), wc.Gumbel(2.0), wc.ExponentialWeight(5.0))
    np.testing.assert_allclose(blend.logpdf(CORNERS), blend.tail.logpdf(CORNERS), atol=1e-9)


def test_log_density_has_right_derivatives_under_jit():
    points = np.vstack([CORNERS, [[0.2, 0.7], [0.95, 0.9]]])

    def total(values):
        return with_values(MODEL, list(values)).logpdf(points).sum()

    at, gradient = np.array([2.0, 1.0, 0.8]), jax.jit(jax.grad(total))
    np.testing.assert_allclose(gradient(at), central_differences(total, at), rtol=1e-6)
    hessian = jax.jit(jax.jacfwd(gradient))(at)
    np.testing.assert_allclose(hessian, central_differences(gradient, at), rtol=1e-4, atol=1e-5)
