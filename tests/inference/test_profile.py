import dataclasses

import numpy as np
import pytest
from scipy import optimize, stats

import wcjax as wc

BLEND = wc.WeightedCopula(wc.Gumbel(2.5), wc.Clayton(1.0), wc.PowerWeight(0.8))


@pytest.fixture(scope="module")
def uv():
    return wc.pseudo_observations(BLEND.sample(3, 600))


@pytest.mark.parametrize("level", [0.5, 0.99])
def test_one_parameter_gives_the_likelihoods_own_crossings(uv, level):
    fit = wc.fit("gumbel", uv)

    def excess(alpha):
        drop = fit.log_likelihood - np.sum(np.asarray(wc.Gumbel(alpha).logpdf(uv)))
        return 2 * drop - stats.chi2.ppf(level, 1)

    found = wc.profile_interval(fit, uv, "alpha", level=level)
    ends = [optimize.brentq(excess, found.estimate, far) for far in (1.01, 5)]
    assert [found.lower, found.upper] == pytest.approx(ends, abs=3e-4)
    assert (found.at_bound, found.dependence_class) == ((False, False), None)


def test_a_blends_ends_are_where_a_fit_with_the_parameter_fixed_is_just_rejected(uv):
    fit = wc.fit(BLEND.name, uv, fixed={"body.alpha": 1.0})
    found = wc.profile_interval(fit, uv, "weight.theta")
    for end in (found.lower, found.upper):
        held = wc.fit(BLEND.name, uv, fixed={"body.alpha": 1.0, "weight.theta": end})
        assert 2 * (fit.log_likelihood - held.log_likelihood) == pytest.approx(3.841, abs=0.02)
    assert list(found.values) == sorted(found.values)
    assert max(found.log_likelihoods) == pytest.approx(fit.log_likelihood, abs=1e-3)
    with pytest.raises(wc.InputError, match="held fixed"):
        wc.profile_interval(fit, uv, "body.alpha")


def test_an_end_at_a_bound_is_marked(uv):
    fit = wc.fit("gumbel", uv, bounds={"alpha": (2.5, 2.501)})
    found = wc.profile_interval(fit, uv, "alpha")
    assert (found.lower, found.upper, found.at_bound) == (2.5, 2.501, (True, True))
    assert "lower end is the bound" in repr(found)


def test_a_higher_peak_is_reported(uv):
    fit = wc.fit("gumbel", uv)
    short = wc.fit("gumbel", uv, fixed={"alpha": fit.parameters["alpha"] - 0.2})
    with pytest.warns(wc.WcjaxWarning, match="missed the highest peak"):
        wc.profile_interval(dataclasses.replace(short, fixed=(), bounds=fit.bounds), uv, "alpha")


def test_wrong_data_names_and_levels_are_refused(uv):
    fit = wc.fit("gumbel", uv)
    other = wc.pseudo_observations(BLEND.sample(4, len(uv)))
    for arguments, message in (
        ((fit, other, "alpha"), "not the data of this fit"),
        ((fit, uv[1:], "alpha"), "had 600 rows"),
        ((fit, uv, "rho"), "no parameter 'rho'"),
        ((fit.copula, uv, "alpha"), "needs the result"),
    ):
        with pytest.raises(wc.InputError, match=message):
            wc.profile_interval(*arguments)
    with pytest.raises(wc.InputError, match="level"):
        wc.profile_interval(fit, uv, "alpha", level=95)
