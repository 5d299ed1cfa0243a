"""A joint model's density, and models whose parameters have been replaced."""

import dataclasses
import pickle

import equinox as eqx
import jax
import numpy as np
import optax
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import wcjax as wc

DAYS = pd.date_range("2000", periods=2000)
FRAME = pd.DataFrame(stats.gamma.ppf(wc.Gumbel(1.8).sample(0, 2000), 3), DAYS, ["b", "a"])
SEASON = np.exp(0.3 * np.cos(2 * np.pi * np.asarray(DAYS.day_of_year) / 365))[:, None]


@pytest.fixture(scope="module")
def plain():
    return wc.fit_joint(FRAME, "gumbel")


@pytest.fixture(scope="module")
def seasonal():
    return wc.fit_joint(FRAME * SEASON, "gumbel", effects={"alpha": "season"})


def test_the_density_of_a_normal_pair_in_any_kind_of_table():
    truth = stats.multivariate_normal([1, -2], [[4, 1.2], [1.2, 1]])
    rows, margins = truth.rvs(50, random_state=0), [stats.norm(1, 2), stats.norm(-2, 1)]
    joint = wc.fit_joint(rows, "gaussian", margins=margins, fixed={"rho": 0.6})
    rows[0] = 21, 7
    columns = {"other": rows[:, 0] * 0, "y": rows[:, 1], "x": rows[:, 0]}
    for table in (rows, rows.tolist(), columns, pd.DataFrame(columns), pl.DataFrame(columns)):
        assert_allclose(joint.logpdf(table), truth.logpdf(rows))
    assert isinstance(joint.logpdf({"x": 1, "y": 0}), float)
    assert joint.logpdf(rows.reshape(5, 10, 2)).shape == (5, 10)
    slope = jax.jit(jax.grad(joint.logpdf))(rows[1])
    assert_allclose(slope, -np.linalg.solve(truth.cov, rows[1] - truth.mean), rtol=1e-6)
    for bad, message in [({"x": 1}, "no column 'y'"), ([1, 2, 3], "shape"), ([1, np.nan], "NaN")]:
        with pytest.raises(wc.InputError, match=message):
            joint.logpdf(bad)


@pytest.mark.filterwarnings("ignore::wcjax.WcjaxWarning")
@pytest.mark.parametrize("decimals", [1, 8])
@pytest.mark.parametrize(
    "options", [{}, {"tail": "lower"}, {"tail": "both"}, {"margins": "ranks"}, {"season": True}]
)
def test_a_margins_density_adds_up_to_its_probabilities(options, decimals):
    frame = (FRAME * SEASON).round(decimals)
    margin = wc.fit_joint(frame, "gumbel", **options).margins["a"]
    x, step = np.linspace(-5, 60, 13_001, retstep=True)
    total = np.exp(margin.logpdf(x + step / 2)).cumsum() * step
    assert_allclose(total[-1], 1, atol=3e-3)
    assert_allclose(
        total, margin.cdf(x + step), atol=0.015 + frame["a"].value_counts().max() / 2000
    )
    assert np.isfinite(margin.logpdf(frame["a"])).all() and margin.logpdf(-100) == -np.inf
    assert_allclose(jax.jit(margin.logpdf)(x[::500]), margin.logpdf(x[::500]))


@pytest.mark.parametrize("name", ["plain", "seasonal"])
def test_the_density_in_the_tails_is_the_mixed_slope_of_the_probability(name, request):
    joint, h = request.getfixturevalue(name), 1e-3
    box = {"b": (9 - h, 9 + h), "a": (11 - h, 11 + h)}
    assert_allclose(np.exp(joint.logpdf([9, 11])), joint.probability(box) / 4 / h**2, rtol=1e-3)
    assert_allclose(jax.jit(joint.logpdf)(FRAME[:5].to_numpy()), joint.logpdf(FRAME[:5]))


def test_another_copula_keeps_the_margins(plain):
    apart, event = plain.with_copula(wc.Independence()), "a>7 and b>6"
    assert_allclose(apart.probability(event), plain.probability("a>7") * plain.probability("b>6"))
    assert plain.with_copula(plain.copula).probability(event) == plain.probability(event)
    assert abs(apart.sample(0, 5000).corr().iloc[0, 1]) < 0.05
    for b, a in apart.return_curve(1000, per_year=1).to_numpy()[[15, 25]]:
        assert_allclose(plain.margins["a"].sf(a) * plain.margins["b"].sf(b), 1e-3, rtol=0.01)
    assert "replace the fitted" in repr(apart) and "AIC" not in repr(apart)
    refitted = dataclasses.replace(plain, fit=dataclasses.replace(plain.fit, copula=apart.copula))
    assert refitted.probability(event) == apart.probability(event)


def test_a_copula_takes_the_place_of_any_effects(seasonal):
    fixed = seasonal.with_copula(wc.Gumbel(3.0))
    assert fixed.at("2001-01-15").copula.alpha == fixed.at("2001-07-15").copula.alpha == 3


def test_what_is_not_one_copula_is_refused(plain):
    batch = jax.vmap(wc.Gumbel)(np.array([2.0, 3.0]))
    for other, message in [("gumbel", "takes a copula"), (batch, "jax.vmap")]:
        with pytest.raises(wc.InputError, match=message):
            plain.with_copula(other)
    each = jax.vmap(lambda copula: plain.with_copula(copula).probability("a>7 and b>6"))(batch)
    assert_allclose(each[1], plain.with_copula(wc.Gumbel(3.0)).probability("a>7 and b>6"))


@pytest.mark.parametrize("name", ["plain", "seasonal"])
def test_replaced_parameters_are_saved_and_are_not_assessed_as_the_fit(name, request, tmp_path):
    joint = request.getfixturevalue(name)
    moved = wc.constrain(jax.tree.map(lambda link: link + 0.05, wc.unconstrain(joint)))
    for model in (moved, joint.with_copula(wc.Frank(2.0))):
        wc.save(model, tmp_path / "model.json")
        for copy in (wc.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
            assert copy.probability("a>9 and b>8") == model.probability("a>9 and b>8")
            assert repr(copy) == repr(model)
        assert model.probability("a>9 and b>8") != joint.probability("a>9 and b>8")
        for assess in (wc.bootstrap, wc.diagnose, wc.goodness_of_fit):
            with pytest.raises(wc.InputError, match="have been replaced"):
                assess(model)
    assert_array_equal(eqx.filter_jit(lambda model: model)(joint).data, joint.data)


@pytest.mark.parametrize("model", ["gumbel", ["gumbel", "frank"]])
def test_an_optax_optimiser_fits_the_copula(plain, model):
    found = wc.fit_joint(FRAME, model, optimizer=optax.adam(0.05), progress=False)
    assert_allclose(found.copula.alpha, plain.copula.alpha, rtol=1e-3)
    assert found.fit.evaluations > 2 * plain.fit.evaluations
