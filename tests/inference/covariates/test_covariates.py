import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import optimize, special

import wcjax as wc
from wcjax._inference.covariates import likelihood
from wcjax._inference.covariates.predictors import design_of_links
from wcjax._inference.likelihood.parameter_vector import layout_of

MODEL = "gumbel+clayton:power"
TREND = {"tail.alpha": ["time"], "weight.theta": ["time"]}
SAVED = Path(__file__).parent / "version_1" / "covariate_fit.json"


def blend(links):
    tail, body, weight = np.exp(links)
    return wc.WeightedCopula(wc.Gumbel(1 + tail), wc.Clayton(body), wc.PowerWeight(weight))


@pytest.fixture(scope="module")
def data():
    times = np.linspace(-1, 1, 40)
    samples = [blend([0.5 + 0.6 * t, 0, -0.2 - 0.7 * t]).sample(i, 30) for i, t in enumerate(times)]
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"time": times.repeat(30), "noise": rng.normal(size=1200)})
    table["site"] = pd.Categorical(rng.choice(["north", "east"], 1200), ["north", "east", "unseen"])
    order = rng.permutation(1200)
    return wc.pseudo_observations(np.concatenate(samples))[order], table.iloc[order]


@pytest.fixture(scope="module")
def trend(data):
    return wc.fit_covariates(MODEL, *data, TREND, starts=1)


def row_by_row(fit, uv, table):
    """The log-densities from one whole copula for each distinct row of covariates."""
    values = np.empty(len(uv))
    for rows in table.groupby(list(table), observed=True).indices.values():
        values[rows] = fit.copula_at(table.iloc[rows[0]]).logpdf(uv[rows])
    return values


def test_a_trend_is_recovered_with_the_exact_likelihood(trend, data):
    uv, table = data
    truth = np.array([0.5, 0.6, 1.0, -0.2, -0.7])
    estimates, errors = (
        np.array([*d.values()]) for d in (trend.coefficients, trend.standard_errors)
    )
    assert trend.status == "converged"
    assert (np.abs(estimates - truth) < 3 * errors).all()
    exact = row_by_row(trend, uv, table[["time"]])
    np.testing.assert_allclose(trend.logpdf(uv, table), exact, atol=1e-5)
    assert trend.log_likelihood == pytest.approx(exact.sum(), abs=1e-3)
    test = trend.likelihood_ratio_test()
    gain = exact.sum() - wc.fit(MODEL, uv).log_likelihood
    found = test.statistic, test.degrees_of_freedom, test.p_value
    assert found == pytest.approx((2 * gain, 2, np.exp(-gain)), rel=1e-3)


def test_a_factor_gives_the_peak_and_curvature_of_the_exact_likelihood(data):
    uv, table = data
    fit = wc.fit_covariates(MODEL, uv, table, dict.fromkeys(TREND, "site"), starts=1)
    assert list(fit.coefficients)[:2] == ["tail.alpha:(intercept)", "tail.alpha:site[east]"]
    east = np.asarray(table["site"] == "east")

    def exact(c):
        return sum(
            np.sum(
                np.asarray(
                    blend([c[0] + c[1] * x, np.log(c[2]), c[3] + c[4] * x]).logpdf(uv[east == x])
                )
            )
            for x in (0, 1)
        )

    # One standard error along any axis of the covariance costs half a unit.
    peak = np.array([*fit.coefficients.values()])
    assert fit.log_likelihood == pytest.approx(exact(peak), abs=1e-3)
    for axis in 0.05 * np.linalg.cholesky(fit.covariance).T:
        up, down = exact(peak + axis), exact(peak - axis)
        assert (up - down) / 0.1 == pytest.approx(0, abs=0.01)
        assert (up + down - 2 * exact(peak)) / 0.05**2 == pytest.approx(-1, abs=0.01)


@pytest.mark.parametrize(("rows", "sides", "reach"), [(200, 1, 4.0), (200, 2, 0.3), (40, 3, 1.0)])
def test_interpolation_is_refined_until_every_row_is_right(rows, sides, reach):
    rng = np.random.default_rng(sides)
    varies = [sides > 1, sides > 2, True]
    links, uv = rng.uniform(-reach, reach, (rows, 3)) * varies, rng.uniform(size=(rows, 2))
    design, anchors = design_of_links(links, varies)
    own = likelihood.CovariateLikelihood(layout_of(blend(links[0])), design, uv)
    exact = [
        float(blend(row).logpdf(point)) for row, point in zip(links[:40], uv[:40], strict=True)
    ]
    np.testing.assert_allclose(own.settled_rows(anchors)[0][:40], exact, atol=3e-5)
    if reach > 1:
        assert np.abs(own.rows(anchors, likelihood.Resolution(2))[:40] - exact).max() > 1e-3


def gaussian_log_likelihood(coefficients, matrix, uv):
    rho, (a, b) = np.tanh(matrix @ coefficients / 2), special.ndtri(uv).T
    return np.sum((b * b - (b - rho * a) ** 2 / (1 - rho**2) - np.log1p(-(rho**2))) / 2)


def test_a_single_copula_its_profile_and_a_nested_test_agree_with_scipy(data):
    uv, table = data
    fit = wc.fit_covariates("gaussian", uv, dict(table), {"rho": ["time", "noise", "site"]})
    matrix = np.column_stack(
        [np.ones(len(uv)), table["time"], table["noise"], table["site"] == "east"]
    )
    best = optimize.minimize(lambda c: -gaussian_log_likelihood(c, matrix, uv), np.ones(4) / 4)
    np.testing.assert_allclose([*fit.coefficients.values()], best.x, atol=1e-3)

    def highest(slope):
        def loss(c):
            return -gaussian_log_likelihood(np.insert(c, 1, slope), matrix, uv)

        return -optimize.minimize(loss, np.delete(best.x, 1)).fun

    interval = wc.profile_interval(fit, uv, "rho:time")
    for end in (interval.lower, interval.upper):
        assert 2 * (-best.fun - highest(end)) == pytest.approx(3.841, abs=0.02)
    smaller = wc.fit_covariates("gaussian", uv, table, {"rho": ["noise", "site"]})
    test = fit.likelihood_ratio_test(smaller)
    assert (test.statistic, test.degrees_of_freedom) == pytest.approx(
        (2 * (-best.fun - highest(0)), 1), abs=1e-3
    )
    with pytest.raises(wc.InputError, match="some but not all"):
        smaller.likelihood_ratio_test(fit)


@settings(max_examples=10)
@given(st.floats(-1e4, 1e4), st.floats(-3, 9), st.sampled_from([-1, 1]))
def test_the_units_of_a_covariate_do_not_matter(data, shift, power, sign):
    uv, time, scale = data[0], data[1]["time"], sign * 10**power
    plain, moved = (
        wc.fit_covariates("gaussian", uv, {"x": x}, {"rho": "x"})
        for x in (time, scale * (time + shift))
    )
    assert moved.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-5)
    assert moved.coefficients["rho:x"] * scale == pytest.approx(
        plain.coefficients["rho:x"], abs=1e-3
    )
    assert moved.standard_errors["rho:x"] * abs(scale) == pytest.approx(
        plain.standard_errors["rho:x"], rel=1e-3
    )


def test_bounds_hold_at_the_extreme_rows_and_are_reported(data):
    fit = wc.fit_covariates("gaussian", *data, {"rho": "time"}, bounds={"rho": (0, 0.72)})
    assert fit.parameters_at(data[1])["rho"].max() == pytest.approx(0.72)
    assert (fit.status, fit.on_bound) == ("on_bound", ("rho:(intercept)", "rho:time"))
    assert np.isnan(fit.standard_errors["rho:time"])
    assert "upper bound, 0.72, for some rows" in repr(fit)


def test_a_trend_left_in_a_margin_is_pointed_out(data):
    uv, table = data
    drifting = wc.pseudo_observations(uv + np.outer(table["time"], [0, 0.2]))
    with pytest.warns(wc.WcjaxWarning, match="level of column 1 changes with 'time'"):
        wc.fit_covariates("gaussian", drifting, table, {"rho": "time"})


@pytest.mark.parametrize(
    ("column", "effects", "message"),
    [
        (lambda t: 2 * t + 1, {"rho": ["time", "x"]}, "rho:x is a combination of rho:time"),
        (lambda t: t.where(t < 1), {"rho": "x"}, "missing or infinite values in 30 rows"),
        (lambda t: np.ma.masked_less(t.to_numpy(), -0.99), {"rho": "x"}, "missing or infinite"),
        (lambda t: ["a", None] * 600, {"rho": "x"}, "missing or infinite"),
        (lambda t: 0 * t, {"rho": "x"}, "is constant"),
        (lambda t: t.to_numpy()[:-1], {"rho": "x"}, "1,199 values"),
        (lambda t: t[:-1], {"rho": "x"}, "1 of 1,200 rows have no match"),
        (lambda t: pd.date_range("2000", periods=1200), {"rho": "x"}, "holds dates"),
        (lambda t: list(map(str, range(1200))), {"rho": "x"}, "1,200 levels"),
        (lambda t: t, {"rho": "year"}, "no covariate 'year'"),
        (lambda t: t, {"alpha": "x"}, "no parameter 'alpha'"),
        (lambda t: t, {"rho": ["x", "x"]}, "distinct"),
        (lambda t: t, {}, "at least one effect"),
    ],
)
def test_bad_covariates_are_refused(data, column, effects, message):
    uv, time = data[0], data[1]["time"]
    with pytest.raises(wc.InputError, match=message):
        wc.fit_covariates("gaussian", uv, {"time": time, "x": column(time)}, effects)


def test_rows_with_different_indexes_are_not_paired(data):
    with pytest.raises(wc.InputError, match="different indexes"):
        wc.fit_covariates("gaussian", pd.DataFrame(data[0]), data[1], {"rho": "time"})


def test_a_saved_fit_comes_back_whole(trend, data, tmp_path):
    wc.save(trend, tmp_path / "fit.json")
    loaded = wc.load(tmp_path / "fit.json")
    assert (repr(loaded), loaded.coefficients) == (repr(trend), trend.coefficients)
    np.testing.assert_array_equal(loaded.covariance, trend.covariance)
    with pytest.raises(wc.InputError, match="covariates="):
        wc.profile_interval(loaded, data[0], "body.alpha")
    with pytest.warns(wc.WcjaxWarning, match="extrapolation"):
        loaded.copula_at({"time": 2})


def test_a_version_1_file_still_loads():
    stored = json.loads(SAVED.read_text())["content"]["link_coefficients"]
    fit = wc.load(SAVED)
    link = stored["rho:(intercept)"] + 0.5 * stored["rho:time"] + stored["rho:site[east]"]
    assert fit.copula_at({"time": 0.5, "site": "east"}).rho == pytest.approx(np.tanh(link / 2))
    with pytest.raises(wc.InputError, match="no level 'unseen'"):
        fit.copula_at({"time": 0.5, "site": "unseen"})


@pytest.mark.parametrize(
    "damage",
    [{"effects": {"rho": ["time"]}}, {"link_coefficients": {}}, {"link_covariance": [[1.0]]}],
)
def test_a_damaged_file_is_refused(damage, tmp_path):
    document = json.loads(SAVED.read_text())
    document["content"] |= damage
    (tmp_path / "fit.json").write_text(json.dumps(document))
    with pytest.raises(wc.InputError, match="damaged"):
        wc.load(tmp_path / "fit.json")


def test_the_plot_shows_chi_with_the_band_of_its_parameter():
    fit, ax = wc.load(SAVED), Figure().subplots()
    assert wc.plot.chi_by_covariate(fit, "time", 0.9, at={"site": "east"}, ax=ax) is ax
    time, chi = ax.lines[0].get_xydata()[-1]
    assert chi == pytest.approx(float(fit.copula_at({"time": time, "site": "east"}).chi(0.9)))

    ax = wc.plot.chi_by_covariate(fit, "site", 0.9, at={"time": 0.0}, ax=Figure().subplots())
    ends = np.tanh(np.array(fit.confidence_intervals()["rho:(intercept)"]) / 2)
    expected = [float(wc.Gaussian(rho).chi(0.9)) for rho in ends]
    np.testing.assert_allclose(ax.collections[0].get_segments()[0][:, 1], expected, atol=2e-3)


def test_a_factors_levels_are_plotted_as_text():
    band = np.resize(["$10_$20", "$20_$30"], 200)
    fit = wc.fit_covariates(
        "gumbel", wc.Gumbel(2.0).sample(0, 200), {"$a_$": band}, {"alpha": "$a_$"}
    )
    ax = wc.plot.chi_by_covariate(fit, "$a_$")
    ax.figure.canvas.draw()
    assert [label.get_text() for label in ax.get_xticklabels()] == ["$10_$20", "$20_$30"]
