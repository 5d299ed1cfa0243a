"""The likelihood of rows that are rectangles."""

import numpy as np
import pytest
import pyvinecopulib as pv
from numpy.testing import assert_allclose
from scipy import integrate, stats

import wcjax as wc
from wcjax._inference.data.interval_rules import as_points
from wcjax._inference.data.pseudo_observations import as_sample

BLEND = wc.WeightedCopula(wc.Gumbel(2.0), wc.Clayton(1.0), wc.PowerWeight(0.8))
SCORES = stats.norm.ppf(BLEND.sample(0, 2000))
ROUNDED = np.round(SCORES / 0.7)
COARSE = {"rounded": ROUNDED, "fine": np.round(SCORES * 20), "zeros": np.maximum(SCORES, 0)}


def ends(values):
    """Each value's distribution function from above and from below; its rank if it is exact."""
    upper, lower = (stats.rankdata(values, kind, axis=0) for kind in ("max", "min"))
    is_exact = (upper == lower) & ((upper == lower).mean(axis=0) > 0.25)
    n = len(values)
    return [np.where(is_exact, upper / (n + 1), own / n) for own in (upper, lower - 1)]


def gaussian_rectangles(data, rho):
    def log_mean_density(u, v, s, t):
        def strip(x):
            above, below = (stats.norm.ppf([v, t]) - rho * x) / np.sqrt(1 - rho**2)
            return stats.norm.pdf(x) * (stats.norm.cdf(above) - stats.norm.cdf(below))

        mass = integrate.quad(strip, *stats.norm.ppf([s, u]).clip(-9, 9), epsabs=0, epsrel=1e-11)[0]
        return np.log(mass / (u - s) / (v - t))

    distinct, counts = np.unique(data, axis=0, return_counts=True)
    return counts @ [log_mean_density(*row) for row in distinct]


@pytest.mark.parametrize("family", ["gaussian", "clayton", "gumbel", "frank", "joe"])
@pytest.mark.parametrize("kinds", ["dd", "cd"])
def test_single_copulas_agree_with_pyvinecopulib(family, kinds):
    values = np.where([kind == "d" for kind in kinds], ROUNDED, SCORES)
    fit = wc.fit(family, wc.pseudo_observations(values), ties="interval")
    data, known = np.asfortranarray(np.hstack(ends(values))), getattr(pv.families, family)
    estimate = np.array([list(fit.parameters.values())])
    theirs = pv.Bicop(family=known, parameters=estimate, var_types=list(kinds))
    expected = theirs.loglik(data)
    if (family, kinds) == ("gaussian", "dd"):  # Its normal cdf is not exact enough, but SciPy is.
        assert_allclose(fit.log_likelihood, expected, rtol=0, atol=1e-5)
        expected = gaussian_rectangles(data, estimate.item())
    assert_allclose(fit.log_likelihood, expected, rtol=0, atol=1e-6)
    theirs.fit(data)
    assert theirs.loglik(data) < fit.log_likelihood + 1e-5


def by_differences(copula, values):
    (u, v), (s, t) = (own.T for own in ends(values))

    def at(method, x, y, *options):
        return np.asarray(method(np.column_stack([x, y]), *options))

    found, cdf, given = np.empty(len(u)), copula.cdf, copula.conditional_cdf
    formulas = {
        (True, True): lambda u, v, s, t: (
            (at(cdf, u, v) - at(cdf, s, v) - at(cdf, u, t) + at(cdf, s, t)) / (u - s) / (v - t)
        ),
        (False, True): lambda u, v, s, t: (at(given, u, v) - at(given, u, t)) / (v - t),
        (True, False): lambda u, v, s, t: (at(given, u, v, "v") - at(given, s, v, "v")) / (u - s),
        (False, False): lambda u, v, s, t: at(copula.pdf, u, v),
    }
    for (in_u, in_v), formula in formulas.items():
        if (rows := ((u > s) == in_u) & ((v > t) == in_v)).any():
            found[rows] = formula(u[rows], v[rows], s[rows], t[rows])
    return np.log(found)


@pytest.mark.parametrize("model", [BLEND.name, "gumbel+spline:power"])
@pytest.mark.parametrize("kind", COARSE)
def test_blends_agree_with_differences_of_the_cdf(model, kind):
    fit = wc.fit(model, wc.pseudo_observations(COARSE[kind]), ties="interval")
    assert fit.converged and not fit.collapsed
    assert_allclose(fit.log_likelihood, by_differences(fit.copula, COARSE[kind]).sum(), atol=1e-4)
    assert_allclose(fit.copula.chi(0.99), BLEND.chi(0.99), rtol=0.15)


def test_with_no_ties_nothing_changes():
    uv = wc.pseudo_observations(SCORES)
    plain, found = wc.fit(BLEND.name, uv), wc.fit(BLEND.name, uv, ties="interval")
    assert (found.log_likelihood, found.ties) == (plain.log_likelihood, "midrank")


def test_a_record_of_many_pages_and_a_rotated_blend():
    values = np.round(np.maximum(stats.norm.ppf(BLEND.sample(1, 30_000)), -0.5) * 100)
    assert len(as_sample(wc.pseudo_observations(values), "interval")[0].distinct.weights) > 8192
    fit = wc.fit("gumbel", wc.pseudo_observations(values), ties="interval")
    assert_allclose(fit.log_likelihood, by_differences(fit.copula, values).sum(), atol=0.01)
    plain, turned = (
        wc.fit(model, wc.pseudo_observations(ROUNDED * signs), ties="interval")
        for model, signs in ((BLEND, 1), (wc.Rotated(BLEND, 90), [-1, 1]))
    )
    assert_allclose(turned.log_likelihood, plain.log_likelihood, atol=1e-4)


def test_a_narrow_rectangle_is_its_middle():
    values = np.random.default_rng(0).normal(size=(20_000, 2))
    values[:2] = 0.0
    rows = as_sample(wc.pseudo_observations(values), "interval")[0].distinct
    assert len(as_points(rows, 2).weights) == len(rows.weights) == 19_999


def test_a_finely_rounded_record_saves_points_on_the_way_but_not_in_its_result():
    values = np.round(SCORES * 200)
    uv = wc.pseudo_observations(values)
    rows = as_sample(uv, "interval")[0].distinct
    assert len(as_points(rows, 2, True).weights) < len(as_points(rows, 2).weights) / 2
    fit = wc.fit(BLEND.name, uv, ties="interval")
    assert_allclose(fit.log_likelihood, by_differences(fit.copula, values).sum(), atol=1e-4)


def test_covariate_fits_and_profiles_take_intervals():
    site = np.arange(2000) % 2
    uv = wc.pseudo_observations(ROUNDED)
    fit = wc.fit_covariates(BLEND, uv, {"site": site}, {"tail.alpha": "site"}, ties="interval")
    exact = sum(
        by_differences(fit.copula_at({"site": i}), ROUNDED)[site == i].sum() for i in (0, 1)
    )
    assert_allclose(fit.log_likelihood, exact, atol=1e-3)
    interval = wc.profile_interval(single := wc.fit("gumbel", uv, ties="interval"), uv, "alpha")
    assert_allclose(
        [interval.lower, interval.upper], single.confidence_intervals()["alpha"], rtol=2e-3
    )
    assert wc.bootstrap(single, uv, replicates=40, block_length=1).failed == 0
