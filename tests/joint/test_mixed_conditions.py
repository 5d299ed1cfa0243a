"""A model that varies with its conditions is the mixture of those that it has under each."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wcjax as wc

SHARES = {"north": 0.8, "south": 0.2}
POINTS = np.array([[1.0, 1.5], [3.0, 2.5], [6.0, 9.0], [12.0, 4.0]])


def record(sign=1):
    """The rarer site has stronger dependence and larger values."""
    is_south = np.arange(3000) % 5 == 0
    uv = np.where(is_south[:, None], wc.Gumbel(3.0).sample(0, 3000), wc.Gumbel(1.3).sample(1, 3000))
    values = stats.expon.ppf(uv) * np.where(is_south, 2.5, 1.0)[:, None]
    return pd.DataFrame(sign * values, columns=["x", "y"]).assign(
        site=np.where(is_south, "south", "north")
    )


@pytest.fixture(scope="module")
def joint():
    return wc.fit_joint(record(), "gumbel", effects={"alpha": "site"})


def gumbel_density(u, v, alpha):
    x, y = -np.log(u), -np.log(v)
    size = (x**alpha + y**alpha) ** (1 / alpha)
    factor = (x * y) ** (alpha - 1) * size ** (1 - 2 * alpha) * (size + alpha - 1)
    return np.exp(-size) / (u * v) * factor


def test_the_density_weighs_each_sites_own_by_its_share_of_the_rows(joint):
    expected = 0.0
    for site, share in SHARES.items():
        own = joint.at({"site": site})
        pairs = list(zip(own.margins.values(), POINTS.T, strict=True))
        margins = np.exp(sum(margin.logpdf(x) for margin, x in pairs))
        copula = gumbel_density(*(margin.cdf(x) for margin, x in pairs), float(own.copula.alpha))
        expected += share * margins * copula
    assert_allclose(np.exp(joint.logpdf(POINTS)), expected, rtol=0.02)


def test_an_exact_value_makes_each_site_as_likely_as_bayes_rule_says(joint):
    sites = [joint.at({"site": site}) for site in SHARES]
    weights = [own.probability("x>7.99 and x<8.01") for own in sites] * np.array([*SHARES.values()])
    each = [own.probability("y>5", given="x=8") for own in sites]
    assert_allclose(joint.probability("y>5", given="x=8"), np.average(each, weights=weights), 0.02)


@pytest.mark.filterwarnings("ignore:.*replicates are too few")
def test_chi_weighs_each_sites_own_by_its_share_of_the_rows(joint):
    alphas = np.array([joint.at({"site": site}).copula.alpha for site in SHARES])
    each = (1 - 2 * 0.95 + 0.95 ** (2 ** (1 / alphas))) / 0.05
    refits = wc.bootstrap(joint, replicates=19, block_length=1, progress=False)
    assert_allclose(refits.chi(0.95).estimate, each @ [*SHARES.values()], rtol=1e-6)


def test_a_model_whose_parameters_were_nudged_keeps_the_dependence_of_each_site(joint):
    nudged = jax.tree.map(lambda leaf: leaf * (1 + 1e-9), joint)
    for site in SHARES:
        found, fitted = (own.at({"site": site}).copula.alpha for own in (nudged, joint))
        assert_allclose(found, fitted, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*does not fit")
def test_quantiles_of_a_lower_tail_invert_its_probabilities():
    joint = wc.fit_joint(record(-1), "gumbel", covariates=["site"], tail="lower")
    for level in (0.01, 0.2, 0.7):
        quantile = joint.conditional_quantile("y", level, given="x<-3")
        assert_allclose(joint.probability(f"y<={quantile}", given="x<-3"), level, rtol=0.03)


def test_a_density_is_the_slope_of_its_cdf_in_a_tail_that_stretches():
    """The values are skewed, and only their excesses depend on the site."""
    values, is_south = stats.expon.ppf(wc.Gumbel(1.5).sample(2, 6000)), np.arange(6000) % 2 == 0
    stretched = np.where(is_south[:, None] & (values > 2.3), 2.3 + 3 * (values - 2.3), values)
    sites = {"site": np.where(is_south, "south", "north")}
    joint, x = (
        wc.fit_joint(stretched, "gumbel", covariates=sites, quantile=0.9),
        np.array([4.0, 5.0, 6.5]),
    )
    for model in (joint, *(joint.at({"site": site}) for site in SHARES)):
        margin = model.margins["x"]
        slope = (margin.sf(x - 1e-5) - margin.sf(x + 1e-5)) / 2e-5
        assert_allclose(np.exp(margin.logpdf(x)), slope, rtol=1e-5)
