import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from wcjax import InputError, WcjaxWarning, fit_margin
from wcjax._margins.empirical import empirical_margin
from wcjax._margins.pareto.distribution import GeneralisedPareto
from wcjax._margins.pareto.fit import fit_tail
from wcjax._margins.pareto.likelihood import Excesses, fit_gpd
from wcjax._margins.pareto.threshold_checks import qq_points, threshold_fits
from wcjax._margins.refit import refit
from wcjax._margins.scales import from_uniform, to_uniform
from wcjax._margins.scipy_margin import scipy_margin
from wcjax._storage.parts import describe_margin, rebuild_margin

RAIN = np.maximum(np.random.default_rng(0).gamma(1.5, 4, 2000) - 3.3, 0).round(1)
SMOOTH = np.random.default_rng(1).gumbel(10, 3, 1000)
MARGINS = {
    "gpd": fit_tail(empirical_margin(RAIN)),
    "gpd lower": fit_tail(empirical_margin(5 - RAIN, tail="lower"), threshold=-1.0),
    "ranks": empirical_margin(RAIN),
    "ranks lower": empirical_margin(RAIN, tail="lower"),
    "gamma": scipy_margin(stats.gamma(2, scale=3)),
    "truncated lower": scipy_margin(stats.truncnorm(-1, np.inf, loc=2), tail="lower"),
    "poisson": scipy_margin(stats.poisson(np.float64(3))),
}
each_margin = pytest.mark.parametrize("margin", MARGINS.values(), ids=MARGINS)


def exact(excesses):
    return Excesses(excesses, excesses, np.ones(len(excesses)))


def scipy_log_likelihood(parameters, excesses):
    return stats.genpareto.logpdf(excesses, parameters[0], scale=parameters[1]).sum()


@pytest.mark.parametrize("shape", [-0.8, -0.3, 0.0, 0.2, 1.5])
def test_gpd_fit_matches_a_general_optimiser(shape):
    excesses = stats.genpareto.rvs(shape, scale=2, size=300, random_state=2)
    reference = optimize.minimize(
        lambda p: -scipy_log_likelihood(p, excesses),
        [shape, 2.0],
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-11},
    )
    fit = fit_gpd(excesses)
    assert_allclose([fit.shape, fit.scale], reference.x, atol=1e-6)
    assert_allclose(exact(excesses).log_likelihood(fit), -reference.fun, atol=1e-9)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(-1.5, 3), st.integers(10, 200), st.integers(0, 1000), st.integers(-9, 9))
def test_no_grid_point_beats_the_fit_in_any_units(shape, size, seed, power):
    excesses = stats.genpareto.rvs(shape, size=size, random_state=seed)
    fit, rescaled = fit_gpd(excesses), fit_gpd(excesses * 10.0**power)
    assert_allclose([rescaled.shape, rescaled.scale / 10.0**power], [fit.shape, fit.scale], 1e-7)
    height = (
        exact(excesses).log_likelihood(fit) if fit.shape > -1 else -size * np.log(excesses.max())
    )
    shapes, scales = np.linspace(-0.99, 5, 40)[:, None, None], np.geomspace(0.1, 9, 40)[:, None]
    assert stats.genpareto.logpdf(excesses, shapes, scale=scales).sum(-1).max() <= height + 1e-9


def test_fit_finds_a_shape_of_exactly_zero():
    # The score vanishes at shape 0 when the second moment is twice the squared mean.
    base = stats.expon.ppf(np.arange(1, 200) / 200)
    power = optimize.brentq(lambda p: np.mean(base ** (2 * p)) - 2 * np.mean(base**p) ** 2, 0.5, 2)
    fit = fit_gpd(base**power)
    assert_allclose([fit.shape, fit.scale], [0, np.mean(base**power)], atol=1e-10)


@pytest.mark.parametrize("shape", [-0.3, -1e-12, 0.0, 1e-300, 1e-12, 1e-4, 0.4])
def test_gpd_functions_and_information(shape):
    gpd, reference = GeneralisedPareto(shape, 2.0), stats.genpareto(shape, scale=2)
    excess, p = np.array([0, 1e-9, 1, 6.6, 7, 900, np.inf]), np.array([0, 1e-200, 1e-9, 0.5, 1])
    assert_allclose(gpd.log_sf(excess), reference.logsf(excess), rtol=1e-12)
    assert_allclose(gpd.isf(p), reference.isf(p), rtol=1e-12)

    data, steps = reference.ppf(np.arange(1, 200) / 200), 1e-4 * np.eye(2)

    def height(step):
        return scipy_log_likelihood(np.array([shape, 2]) + step, data)

    hessian = [
        [(height(a + b) - height(a - b) - height(b - a) + height(-a - b)) / 4e-8 for a in steps]
        for b in steps
    ]
    assert_allclose(exact(data).covariance(gpd), -np.linalg.inv(hessian), rtol=1e-4)


@each_margin
def test_probabilities_are_monotone_and_complementary(margin):
    x = np.r_[-np.inf, np.arange(-600, 600) / 10, np.inf]
    cdf = margin.cdf(x)
    below, from_here = margin._split(x, inclusive=False)
    assert (cdf[0], cdf[-1]) == (0, 1)
    assert np.all(np.diff(np.column_stack([below, cdf]).ravel()) >= 0)
    assert_allclose([cdf + margin.sf(x), below + from_here], 1, rtol=1e-14)
    assert all(isinstance(f(0.5), float) for f in (margin.cdf, margin.sf, margin.ppf, margin.isf))


@each_margin
def test_evenly_spread_uniforms_reproduce_the_probabilities(margin):
    draws = np.sort(from_uniform(margin, (np.arange(100_000) + 0.5) / 100_000))
    x = np.arange(-600, 600) / 10
    for inclusive, side in [(True, "right"), (False, "left")]:
        share = np.searchsorted(draws, x, side=side) / draws.size
        assert_allclose(share, margin._split(x, inclusive=inclusive)[0], atol=1e-5)


@each_margin
def test_uniform_scale_rises_towards_the_extreme_end(margin):
    values = from_uniform(margin, np.linspace(0.001, 0.999, 500))
    u = to_uniform(margin, values)
    assert 0 < u[0] < u[-1] < 1 and np.all(np.diff(u) >= 0)
    assert (values[-1] > values[0]) == (margin.tail == "upper")


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 1000), st.integers(0, 2), st.sampled_from([1, -1]))
def test_body_is_the_empirical_distribution_in_any_row_order(seed, decimals, sign):
    rng = np.random.default_rng(seed)
    data = rng.normal(0, 5, rng.integers(300, 500)).round(decimals)
    margin = fit_tail(empirical_margin(data, tail="upper" if sign == 1 else "lower"))
    in_body = sign * data <= sign * margin.threshold
    body, ranks = data[in_body], stats.rankdata(sign * data) / (data.size + 1)
    assert_array_equal(to_uniform(margin, body), ranks[in_body])
    assert_array_equal(to_uniform(margin._body, data), ranks)
    assert_array_equal(margin.cdf(body), (data <= body[:, None]).mean(1))
    assert_array_equal(margin.ppf(margin.cdf(body)), body)
    assert_array_equal(margin.isf(margin.sf(body)), body)
    outside = margin._split(np.array(margin.threshold + sign * 1e-11), inclusive=True)
    assert_allclose(outside, margin._split(np.array(margin.threshold), inclusive=sign == 1))
    assert describe_margin(refit(margin, rng.permutation(data))) == describe_margin(margin)


def test_far_tails_keep_their_digits_and_mirror_each_other():
    data = stats.t.rvs(3, size=1000, random_state=3)
    upper, lower = fit_margin(data), fit_margin(-data, tail="lower")
    p = np.array([1e-2, 1e-20, 1e-200])
    x = stats.genpareto.isf(p / 0.1, upper.shape, np.quantile(data, 0.9), upper.scale)
    assert_allclose([upper.isf(p), -lower.ppf(p)], [x, x], rtol=1e-12)
    assert_allclose([upper.sf(x), lower.cdf(-x)], [p, p], rtol=1e-11)


def test_nothing_lies_beyond_a_finite_end_point():
    margin = fit_margin(stats.beta.rvs(2, 4, size=3000, random_state=4))
    end = margin.threshold - margin.scale / margin.shape
    assert_allclose(margin.ppf(1), end)
    assert (margin.sf(end + 1e-9), margin.cdf(end + 1)) == (0, 1)
    assert to_uniform(margin, end + 1) < 1


def test_refit_moves_a_quantile_but_not_a_fixed_threshold():
    assert refit(fit_margin(SMOOTH, quantile=0.8), RAIN).threshold == np.quantile(RAIN, 0.8)
    assert refit(fit_margin(SMOOTH, threshold=15), SMOOTH + 1).threshold == 15


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (pd.Series(RAIN, name="rain"), {}, f"{np.mean(RAIN == 0):.0%} of the rain .* tied at 0"),
        (SMOOTH, {"quantile": 0.975}, "Only 25 x values are above"),
        (SMOOTH, {"quantile": 0.1, "tail": "lower"}, "90% of the x values are below"),
        (stats.beta.ppf(np.arange(1, 2000) / 2000, 1, 1.5), {}, "ends abruptly"),
        (stats.pareto.rvs(0.5, size=1000, random_state=5), {}, "no mean"),
        (np.r_[SMOOTH, np.nan, np.nan], {}, "Dropped 2 of 1,002"),
        (np.ma.masked_equal(np.r_[SMOOTH, 999], 999), {}, "Dropped 1 of 1,001"),
    ],
)
@pytest.mark.filterwarnings("ignore:The GPD shape:wcjax.WcjaxWarning")
def test_warnings(data, options, message):
    with pytest.warns(WcjaxWarning, match=message):
        fit_margin(data, **options)


def test_capped_data_get_a_flagged_uniform_tail():
    data = np.minimum(SMOOTH, np.quantile(SMOOTH, 0.96))
    with pytest.warns(WcjaxWarning, match="no peak"):
        margin = fit_margin(data)
    assert margin.shape == -1 and np.isnan(margin.standard_errors["shape"])
    assert_allclose(margin.sf(data.max()), 0.1 / 101)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_margin(SMOOTH, quantile=0.995), "Too few exceedances: 5"),
        (lambda: fit_margin(np.repeat([0, 1], [950, 50])), "all equal"),
        (lambda: fit_margin(SMOOTH, threshold=-99), "Every x value"),
        (lambda: fit_margin(SMOOTH, quantile=90), "between 0 and 1"),
        (lambda: fit_margin(SMOOTH, threshold=np.nan), "finite"),
        (lambda: fit_margin(SMOOTH, tail="left"), "'upper' or 'lower'"),
        (lambda: fit_margin(SMOOTH.reshape(-1, 2)), "one column"),
        (lambda: fit_margin(np.r_[SMOOTH, np.inf]), "infinite"),
        (lambda: fit_margin(np.r_[SMOOTH, 1e200]), "no maximum"),
        (lambda: fit_margin([]), "two different"),
        (lambda: fit_margin(["a", "b"]), "real numbers"),
        (lambda: fit_margin(pd.date_range("2000", periods=500)), "dates"),
        (lambda: MARGINS["gpd"].ppf(1.5), "from 0 to 1"),
        (lambda: MARGINS["gpd"].cdf(np.nan), "missing"),
        (lambda: scipy_margin(stats.norm), "frozen"),
        (lambda: scipy_margin(stats.gamma(-1)), "valid number"),
        (lambda: to_uniform(MARGINS["gamma"], RAIN), "such as 0"),
        (lambda: describe_margin(scipy_margin(stats.rv_histogram(np.histogram(RAIN))())), "custom"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("sign", [1, -1])
def test_plot_data_are_straight_for_an_exact_gpd(sign):
    data = sign * stats.genpareto.ppf(np.arange(1, 20_000) / 20_000, 0.2, scale=2)
    margin = fit_margin(data, tail="upper" if sign == 1 else "lower")
    assert_allclose(*qq_points(margin)[:2], rtol=0.03)
    table = threshold_fits(margin, [0.5, 0.7, 0.9, 0.9999])
    assert list(table["exceedances"]) == [9999, 6000, 2000]
    assert_allclose(table[["shape", "modified_scale"]], [[0.2, 2]] * 3, rtol=0.05)
    assert_allclose(table["shape_error"], 1.2 / np.sqrt(table["exceedances"]), rtol=0.02)


@pytest.mark.parametrize(("sign", "tail"), [(1, "upper"), (-1, "lower")])
def test_coarse_recording_in_the_tail_is_flagged_and_the_remedy_works(sign, tail):
    exact = stats.expon(15, 3).ppf(np.arange(1, 5000) / 5000)
    assert not fit_margin(sign * exact.round(1), tail=tail).warnings
    with pytest.warns(WcjaxWarning) as caught:
        margin = fit_margin(sign * exact.round(), threshold=sign * 21.5, tail=tail)
    assert "in steps of 1," in str(caught[-1].message)
    beyond = margin.sf(24.5) if tail == "upper" else margin.cdf(-24.5)
    assert_allclose(beyond, np.mean(exact.round() >= 25), rtol=0.05)


def values_of(margin):
    data = getattr(getattr(margin, "_body", margin), "_data", None)
    return data and data.values


@each_margin
def test_description_rebuilds_the_margin_exactly(margin):
    description = json.loads(json.dumps(describe_margin(margin), allow_nan=False))
    rebuilt, p = rebuild_margin(description, values_of(margin)), np.linspace(0, 1, 999)
    assert describe_margin(rebuilt) == description
    assert_array_equal(from_uniform(rebuilt, p), from_uniform(margin, p))
    for key in description:
        for damaged in (None, [[]]):
            with pytest.raises(InputError, match="damaged"):
                rebuild_margin(description | {key: damaged}, values_of(margin))


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("gpd", {"scale": -1.0}),
        ("gpd", {"shape": -0.9}),
        ("gpd", {"kind": "spline"}),
        ("gamma", {"distribution": "describe"}),
        ("gamma", {"arguments": []}),
    ],
)
def test_impossible_descriptions_are_refused(key, change):
    with pytest.raises(InputError, match="damaged"):
        rebuild_margin(describe_margin(MARGINS[key]) | change, values_of(MARGINS[key]))
