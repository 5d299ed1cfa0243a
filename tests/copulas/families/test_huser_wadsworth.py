import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import wcjax as wc
from wcjax._copulas.family_check import _jet
from wcjax._inference.selection.select import ALL_MODELS

CASES = json.loads((Path(__file__).parents[2] / "reference" / "families.json").read_text())
EDGES = special.logit([1e-12, 0.5, 1 - 1e-12])


def survival(y, delta):
    return (delta * np.exp(-y / delta) - (1 - delta) * np.exp(-y / (1 - delta))) / (2 * delta - 1)


def quantile(u, delta):
    return optimize.brentq(lambda y: survival(y, delta) - (1 - u), 0, 50, xtol=1e-14)


def defined_density(u, v, delta, rho):
    """The defining integral over the shared variable, by adaptive quadrature."""
    y = np.array([quantile(u, delta), quantile(v, delta)])

    def integrand(t):
        r = y.min() / delta * (1 - t**4)
        x = (y - y.min() + y.min() * t**4) / (1 - delta)
        a, b = -special.ndtri_exp(-x)
        exponent = (2 * rho * a * b - rho**2 * (a * a + b * b)) / (2 * (1 - rho**2))
        return np.exp(exponent - r - x.sum()) * 4 * t**3 * y.min() / delta

    joint = integrate.quad(integrand, 0, 1, epsabs=0, epsrel=1e-9)[0]
    margins = (np.exp(-y / delta) - np.exp(-y / (1 - delta))) / (2 * delta - 1)
    return joint / np.sqrt(1 - rho**2) / (1 - delta) ** 2 / margins.prod()


@pytest.mark.parametrize("case", [c for c in CASES if c["family"] == "huser_wadsworth"])
def test_reference_values(case):
    found = wc.HuserWadsworth(*case["parameters"]).logpdf(case["points"])
    np.testing.assert_allclose(found, case["logpdf"], atol=1e-7, rtol=0)


@settings(max_examples=40)
@given(
    st.floats(0.02, 0.49) | st.floats(0.51, 0.95),
    st.floats(-0.9, 0.7),
    st.floats(0.01, 0.999),
    st.floats(0.01, 0.999),
)
def test_the_density_is_its_defining_integral(delta, rho, u, v):
    found = wc.HuserWadsworth(delta, rho).pdf([[u, v], [v, u]])
    np.testing.assert_allclose(found, defined_density(u, v, delta, rho), rtol=1e-4, atol=1e-30)


def jet(delta, rho, logits):
    return np.asarray(_jet(wc.HuserWadsworth(delta, rho), logits))


@pytest.mark.parametrize("delta", [0.02, 0.5, 0.95])
@pytest.mark.parametrize("rho", [-0.95, 0.0, 0.95])
def test_two_derivatives_are_finite_at_corners_and_bounds(delta, rho):
    assert np.isfinite(jet(delta, rho, np.reshape(np.meshgrid(EDGES, EDGES), (2, -1)))).all()


@pytest.mark.parametrize("delta", [0.3, 0.5, 0.8])
def test_two_derivatives_are_true(delta):
    logits = np.array([[0, 2, -3, 0, 1, 7, -6, 0.4, 9], [0, 2, -3, 1, -2, 6, -7, 0.5, -1]], float)
    rows, columns = np.triu_indices(4)
    found, hessian = jet(delta, 0.4, logits), np.empty((4, 4, 9))
    hessian[rows, columns] = hessian[columns, rows] = found[5:]
    # Across the diagonal there is a cusp, so the logits move together there.
    across = np.any(np.diff(logits, axis=0) != 0, axis=0)
    for step in np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1], [0, 0, 1, 0]]):
        up, down = (
            jet(delta + s[0], 0.4 + s[1], logits + s[2:, None]) for s in (1e-5 * step, -1e-5 * step)
        )
        slopes, kept = (up - down) / 2e-5, across | (step[2] == step[3])
        close = {"rtol": 1e-4, "atol": 1e-5}
        np.testing.assert_allclose((step @ found[1:5])[kept], slopes[0, kept], **close)
        np.testing.assert_allclose((hessian.T @ step).T[:, kept], slopes[1:5, kept], **close)


def test_draws_and_probabilities_agree_with_the_construction():
    delta, rho, n = 0.65, 0.3, 400_000
    rng = np.random.default_rng(0)
    x = -special.log_ndtr(-rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], n))
    built = 1 - survival(delta * rng.exponential(size=(n, 1)) + (1 - delta) * x, delta)
    copula = wc.HuserWadsworth(delta, rho)
    drawn = np.asarray(copula.sample(0, n))
    assert stats.kstest(drawn[:, 1], "uniform").pvalue > 0.01
    for point in ([0.3, 0.6], [0.95, 0.95]):
        p = float(copula.sf(point))
        assert float(copula.cdf(point)) == pytest.approx(p + sum(point) - 1, abs=2e-5)
        for sample in (built, drawn):
            assert (sample > point).all(axis=1).mean() == pytest.approx(p, abs=4 * np.sqrt(p / n))


def test_the_limits_are_those_of_chi_and_eta():
    dependent = wc.HuserWadsworth(0.7, 0.4)
    assert dependent.chi_limit() == pytest.approx(float(dependent.chi(1 - 1e-9)), abs=1e-4)
    # With independent X, the smaller one is exponential with rate 2.
    assert wc.HuserWadsworth(0.75, 0.0).chi_limit() == pytest.approx((2 / 3) * 2 / (2 - 1 / 3))
    assert wc.HuserWadsworth(0.5, 0.4).chi_limit() == 0
    for delta, rho in ((0.7, 0.4), (0.45, -0.3), (0.1, 0.0)):
        copula = wc.HuserWadsworth(delta, rho)
        near, far = np.log(np.asarray(copula.sf([[1 - 1e-10] * 2, [1 - 1e-12] * 2])))
        assert copula.eta_limit() == pytest.approx(np.log(100) / (near - far), abs=2e-3)


@pytest.mark.parametrize(("delta", "rho"), [(0.3, 0.5), (0.5, 0.8), (0.7, 0.4), (0.9, 0.9)])
def test_as_a_tail_the_blend_has_uniform_margins(delta, rho):
    blend = wc.WeightedCopula(wc.HuserWadsworth(delta, rho), wc.Gaussian(0.3), wc.PowerWeight(1.5))
    nodes, weights = np.polynomial.legendre.leggauss(64)
    s, held = (nodes + 1) / 2, np.array([0.01, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999])[:, None]
    free = special.expit(special.logit(held) + 20 * np.append(s**4, -(s**4)))
    density = np.asarray(blend.pdf(np.stack(np.broadcast_arrays(held, free), axis=-1)))
    masses = (density * free * (1 - free)) @ np.tile(40 * s**3 * weights, 2)
    np.testing.assert_allclose(masses, 1, atol=1e-4)


def test_a_fit_with_it_as_a_tail_settles_and_is_saved(tmp_path):
    truth = wc.WeightedCopula(wc.HuserWadsworth(0.7, 0.4), wc.Gaussian(-0.3), wc.PowerWeight(0.5))
    uv = wc.pseudo_observations(truth.sample(0, 800))
    fit = wc.fit(truth, uv, standard_errors=False)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(np.sum(np.asarray(fit.copula.logpdf(uv))), abs=0.05)
    wc.save(fit, tmp_path / "fit.json")
    assert wc.load(tmp_path / "fit.json").parameters == fit.parameters


@pytest.mark.parametrize(
    ("delta", "n", "expected"),
    [(0.7, 1000, "dependent"), (0.2, 1000, "independent"), (0.5, 60, "undecided")],
)
def test_the_profile_of_delta_names_the_class(delta, n, expected):
    uv = wc.pseudo_observations(wc.HuserWadsworth(delta, 0.0).sample(1, n))
    interval = wc.profile_interval(
        wc.fit("huser_wadsworth", uv, standard_errors=False), uv, "delta"
    )
    assert interval.dependence_class == expected
    assert "asymptotically" in repr(interval)


def test_it_is_in_no_default_search():
    assert not any("huser" in model for model in ALL_MODELS)
