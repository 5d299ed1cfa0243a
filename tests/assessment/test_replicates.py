"""A bootstrap's replicates as one stack: its answers, `map`, and keeping it."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import wcjax as wc
from wcjax._margins.empirical import empirical_margin

pytestmark = pytest.mark.filterwarnings("ignore:.*(replicates are too few|disagree)")

DAYS = pd.date_range("2000", periods=1500)
UV = np.vstack([wc.Gaussian(0.5).sample(0, 750), wc.Gumbel(1.5).sample(1, 750)])
FRAME = pd.DataFrame(stats.gamma.ppf(np.random.default_rng(0).permutation(UV), 3), DAYS, ["b", "a"])
SEASON = np.exp(0.3 * np.cos(2 * np.pi * np.asarray(DAYS.day_of_year) / 365))[:, None]
EVENT = "a>7 and b>6"
MODELS = {
    "search": lambda: wc.fit_joint(FRAME, ["gumbel", "gaussian", "frank"], tail="both"),
    "blend": lambda: wc.fit_joint(FRAME.round(1), "gumbel+gaussian:power"),
    "effects": lambda: wc.fit_joint(FRAME * SEASON, "gumbel", effects={"alpha": "season"}),
    "known": lambda: wc.fit_joint(FRAME, "gumbel", margins={"a": stats.gamma(3), "b": "ranks"}),
}


@pytest.fixture(scope="module", params=MODELS)
def refits(request):
    return wc.bootstrap(MODELS[request.param](), replicates=24, progress=False)


@pytest.fixture(scope="module")
def plain():
    joint = wc.fit_joint(FRAME, "gumbel")
    return joint, wc.bootstrap(joint, replicates=39, block_length=1, progress=False)


def test_a_stack_answers_as_its_replicates_do_one_by_one(refits):
    def questions(model):
        found = [model.probability(EVENT), model.probability("a>7", given="b=6.55")]
        return [*found, model.conditional_quantile("a", 0.95, given="b>6")]

    assert_allclose(np.transpose(questions(refits)), refits.map(questions), rtol=1e-3)


def test_a_band_ends_where_the_replicates_own_curves_do(plain):
    _, refits = plain
    alone = refits.map(
        lambda model: model.return_curve(1000, per_year=1).to_numpy()[[0, -1], [1, 0]]
    )
    stacked = [edge.to_numpy()[[0, -1], [1, 0]] for edge in refits.return_curve(1000, per_year=1)]
    assert_allclose(stacked, alone, rtol=2e-3)


def test_map_sees_each_replicates_own_parameters(plain):
    joint, refits = plain
    alpha = refits.confidence_intervals()["alpha"]
    for function in (lambda m: m.copula.alpha, lambda m: m.fit.parameters["alpha"]):
        assert_allclose(refits.map(function), [joint.copula.alpha, *alpha])
    estimate, lower, upper = refits.map(lambda m: m.margins["a"].isf([[0.5], [1e-3]]))
    assert estimate.shape == (2, 1) and (lower < estimate).all() and (estimate < upper).all()
    # The median's interval is about ± 1.96 / (2 f √n).
    width = 1.96 / stats.gamma.pdf(stats.gamma.median(3), 3) / np.sqrt(len(FRAME))
    assert_allclose((upper - lower)[0], width, rtol=0.35)


def test_map_counts_replicates_without_an_answer_and_refuses_what_has_no_interval(plain):
    joint, refits = plain

    def only_if_weaker(model):
        if model.copula.alpha > joint.copula.alpha:
            raise wc.InputError("Too strong.")
        return model.copula.alpha

    stronger = (refits.parameters["alpha"] > float(joint.copula.alpha)).sum()
    with pytest.warns(wc.WcjaxWarning, match=f"In {stronger} of 39 refits.*Too strong"):
        assert refits.map(only_if_weaker).upper == joint.copula.alpha
    for function, message in [
        (lambda m: np.nan, "NaN for the fitted model"),
        (lambda m: "wide", "real numbers"),
        (lambda m: np.ones(1 + (m.copula.alpha != joint.copula.alpha)), "same numbers for each"),
    ]:
        with pytest.raises(wc.InputError, match=message):
            refits.map(function)


def answers(refits):
    band = [edge.to_numpy().tolist() for edge in refits.return_curve(500, per_year=1, points=5)]
    return repr(refits), refits.choices, refits.probability(EVENT), refits.chi(0.9), band


def test_a_bootstrap_is_saved_and_pickled_with_the_same_answers(refits, tmp_path):
    expected = answers(refits)
    wc.save(refits, tmp_path / "refits.json")
    for copy in (wc.load(tmp_path / "refits.json"), pickle.loads(pickle.dumps(refits))):
        assert answers(copy) == expected
        assert copy.parameters.equals(refits.parameters)


def test_fixed_conditions_and_a_bare_fit_are_saved(tmp_path):
    january = wc.bootstrap(MODELS["effects"](), replicates=19, progress=False).at("2001-01-15")
    uv = wc.pseudo_observations(UV)
    bare = wc.bootstrap(wc.fit("gumbel", uv), uv, replicates=19, method="parametric")
    for refits, event in ((january, EVENT), (bare, "u>0.9999 and v>0.9")):
        wc.save(refits, tmp_path / "refits.json")
        assert wc.load(tmp_path / "refits.json").probability(event) == refits.probability(event)


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content["margins"][0].pop("scale"),
        lambda content: content["margins"][0].update(shape=content["margins"][0]["body.knots"]),
        lambda content: content["margins"][1].update(scale=content["margins"][1]["scale"][:-9]),
        lambda content: content["margins"].pop(),
        lambda content: content["estimates"][0][3].__setitem__(0, 0.5),
        lambda content: content["choices"].__setitem__(0, 1),
        lambda content: content.update(failed=1),
        lambda content: content.update(lost_variance=0.0),
        lambda content: content.update(is_bare_fit=True),
    ],
)
def test_a_damaged_bootstrap_is_refused(plain, damage, tmp_path):
    wc.save(plain[1], path := tmp_path / "refits.json")
    damage((document := json.loads(path.read_text()))["content"])
    path.write_text(json.dumps(document))
    with pytest.raises(wc.InputError, match="damaged"):
        wc.load(path)


@settings(max_examples=20)
@given(st.integers(0, 1000), st.sampled_from([300, 5000, 80_000]), st.integers(1, 6))
def test_a_replicates_knots_lose_a_small_part_of_a_standard_error(seed, n, decimals):
    values = np.maximum(np.random.default_rng(seed).gumbel(size=n), -0.3).round(decimals)
    whole, cut = empirical_margin(values), np.quantile(values, 0.9)
    short, x = (
        whole.condensed([cut]),
        np.quantile(values, np.linspace(0, 0.999, 700), method="lower"),
    )
    p = whole.cdf(x)
    errors = (short.cdf(x) - p) / np.sqrt(p * (1 - p) / n + 1e-300)
    assert np.sqrt(np.mean(errors**2)) < 0.15
    assert_array_equal(short.cdf([-0.31, -0.3, cut, 99]), whole.cdf([-0.31, -0.3, cut, 99]))
    assert_allclose(short.ppf(short.cdf(x[1:-1]) - 1e-12), x[1:-1], atol=1e-6)
    assert (short.ppf(0.1), short.isf(0.0)) == (-0.3, values.max())
