"""A joint model whose dependence is a vine."""

import io
import json
import pickle

import equinox as eqx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import wcjax as wc
from wcjax._cli import main
from wcjax._events.parser import parse_event

CORRELATIONS = np.array([[1, 0.7, 0.5], [0.7, 1, 0.3], [0.5, 0.3, 1]])
NORMAL = stats.multivariate_normal(cov=CORRELATIONS, seed=0)
DAYS = pd.date_range("2000", periods=1500, name="date")
FRAME = pd.DataFrame(NORMAL.rvs(len(DAYS), 1), DAYS, ["a", "b", "c"])
TRUE_VINE = wc.Vine(
    {
        (0, 1): wc.Gaussian(0.7),
        (0, 2): wc.Gaussian(0.5),
        (1, 2, 0): wc.Gaussian((0.3 - 0.35) / np.sqrt(0.51 * 0.75)),
    }
)


@pytest.fixture(scope="module")
def joint():
    return wc.fit_joint(FRAME, "gaussian", variables="all", progress=False)


@pytest.fixture(scope="module")
def normal():
    fitted = wc.fit_joint(FRAME, "gaussian", variables="all", margins=stats.norm(), progress=False)
    return fitted.with_copula(TRUE_VINE)


@pytest.fixture(scope="module")
def refits(joint):
    with pytest.warns(wc.WcjaxWarning, match="too few"):
        return wc.bootstrap(joint, replicates=19, block_length=2, progress=False)


def test_events_match_the_normal_distribution(normal):
    assert_allclose(
        normal.probability("a>2 and b>2 and c<0"),
        NORMAL.cdf([9, 9, 0], lower_limit=[2, 2, -9]),
        0.01,
    )
    assert_allclose(normal.probability("a>2 or b>2 or c>2"), 1 - NORMAL.cdf([2, 2, 2]), 0.01)
    rows = NORMAL.rvs(400_000, 2)
    assert_allclose(
        normal.probability("2 of (a>1, b>1, c>1)"), np.mean((rows > 1).sum(1) >= 2), 0.02
    )
    assert_allclose(normal.logpdf(rows[:5]), NORMAL.logpdf(rows[:5]), rtol=1e-6)


def test_conditions_match_the_normal_distribution(normal):
    slopes = np.linalg.solve(CORRELATIONS[:2, :2], CORRELATIONS[:2, 2])
    given = stats.norm(slopes @ [3, 2], np.sqrt(1 - slopes @ CORRELATIONS[:2, 2]))
    assert_allclose(normal.probability("c>2", given="a=3 and b=2"), given.sf(2), rtol=0.01)
    assert_allclose(normal.conditional_quantile("c", 0.9, "a=3 and b=2"), given.ppf(0.9), atol=0.01)
    draws = normal.sample(0, 500, given="a=3 and b=2")
    assert stats.kstest(draws["c"], given.cdf).pvalue > 0.01 and (draws["a"] == 3).all()


def test_some_of_a_list():
    names, rows = ("a", "b", "c"), NORMAL.rvs(2000, 3)
    a, b, c = (rows > 0).T
    cases = {
        "at least 2 of (a>0, b>0, c>0)": a * 1 + b + c >= 2,
        "1 of (a>0 and b>0, c>0)": a & b | c,
        "a<=0, 2 OF (a>0 or b>0, c>0)": ~a & b & c,
    }
    for text, expected in cases.items():
        assert_array_equal(parse_event(text, names).mask(rows), expected)
    for text, message in {"3 of (a>0, b>0)": "from 1 to", "2 of (a>0, b>0": "Cannot read"}.items():
        with pytest.raises(wc.InputError, match=message):
            parse_event(text, names)


def test_the_fit_is_near_the_truth_and_has_a_gradient(joint):
    assert "A vine of 3 variables" in repr(joint) and joint.copula.names == ("a", "b", "c")
    event = "a>1.5 and b>1.5 and c>1.5"
    assert_allclose(joint.probability(event), NORMAL.cdf([-1.5] * 3), rtol=0.3)
    assert_allclose(joint.return_period(event, per_year=10), 0.1 / joint.probability(event))
    assert joint.return_period(event, episodes="48h") > 1 / 365.25 / joint.probability(event)
    slopes = eqx.filter_grad(lambda model: model.probability(event))(joint)
    assert slopes.copula.pairs[0].rho > 0
    trained = wc.constrain(wc.unconstrain(joint))
    assert_allclose(trained.probability(event), joint.probability(event), rtol=0.01)


def test_a_season_and_ties_carry_through():
    shift = 0.8 * np.cos(2 * np.pi * DAYS.day_of_year.to_numpy() / 365.25)
    frame = FRAME.add(shift, axis=0).round({"b": 1})
    joint = wc.fit_joint(frame, "gaussian", variables="all", season=True, progress=False)
    event, truth = "a>2 and b>1.95 and c>2", lambda x: NORMAL.cdf([x - 2, x - 1.95, x - 2])
    assert_allclose(joint.probability(event), np.mean([truth(x) for x in shift[:365:15]]), rtol=0.3)
    assert_allclose(joint.at("2002-01-01").probability(event), truth(0.8), rtol=0.35)
    assert not joint.at("2002-01-01").exceedance_counts()["is_out"].any()


def test_counts_show_a_missing_dependence(joint):
    counts, is_high = joint.exceedance_counts(0.9), FRAME.rank() / 1501 > 0.9
    assert list(counts.index) == ["a, b", "a, c", "b, c", "a, b, c"] and not counts["is_out"].any()
    assert_allclose(
        counts["seen"].iloc[[0, 3]],
        [(is_high.a & is_high.b).sum(), is_high.all(axis=1).sum()],
        atol=3,
    )
    assert_allclose(counts["expected"].iloc[3], 1500 * NORMAL.cdf([stats.norm.ppf(0.1)] * 3), 0.15)
    with pytest.warns(wc.WcjaxWarning, match="does not fit the record.*for a, b, c, against"):
        wc.fit_joint(FRAME, "independence", variables="all", progress=False)


def test_replicates_choose_their_own_vines_and_are_saved(joint, refits, tmp_path):
    event, path = "a>1.5 and b>1.5 and c>1.5", tmp_path / "model.json"
    estimate, lower, upper = found = refits.probability(event, level=0.8)
    assert estimate / 2 < lower < estimate < upper < 2 * estimate
    assert sum(refits.choices.values()) == 19 and "a–b, a–c" in refits.choices
    assert_allclose(refits.map(lambda model: model.probability(event), level=0.8), found, 0.01)
    wc.save(refits, path)
    for loaded in (wc.load(path), pickle.loads(pickle.dumps(refits))):
        assert loaded.probability(event, level=0.8) == found
    for model in (joint.predictive(), joint.with_copula(TRUE_VINE), joint):
        wc.save(model, path)
        assert wc.load(path).probability(event) == model.probability(event)
    with pytest.warns(wc.WcjaxWarning, match="too few"):
        again = wc.bootstrap(wc.load(path), replicates=19, block_length=2, progress=False)
    assert_allclose(again.probability(event, level=0.8), found, rtol=0.01)


def test_a_pair_has_curves(joint):
    pair = joint.predictive().pair("c", "a")
    assert pair.names == ("c", "a") and "predictive" in repr(pair)
    assert pair.margins["a"].isf(1e-4) == joint.predictive().margins["a"].isf(1e-4)
    c, a = pair.return_curve(years=1).attrs["design_event"].values()
    assert_allclose(joint.probability(f"a>{a} and c>{c}"), 1 / 365.25, rtol=0.5)


def test_the_plots_and_the_report(joint, refits, tmp_path):
    panels = wc.plot.pairs(joint).child_axes
    assert_array_equal(panels[2].lines[0].get_xydata(), FRAME[["a", "b"]])
    first, _ = wc.plot.trees(joint.with_copula(TRUE_VINE)).child_axes
    assert "gaussian\nτ 0.49" in [text.get_text() for text in first.texts]
    wc.write_report(joint, tmp_path / "page.html", bootstrap=refits, events="2 of (a>2, b>2, c>2)")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "each on its own" in page and "<td>a, b, c</td>" in page and "Your questions" in page


def test_the_command_line(joint, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("data.csv")
    variables = "--variables a --variables b --variables c"
    assert not main(f"fit data.csv {variables} --model gaussian --json --save m.json".split())
    assert json.loads(capsys.readouterr().out)["vine"]["names"] == ["a", "b", "c"]
    assert not main(["probability", "m.json", "2 of (a>2, b>2, c>2)"])
    assert_allclose(float(capsys.readouterr().out), joint.probability("2 of (a>2, b>2, c>2)"), 1e-4)
    assert main(["curve", "m.json", "5"]) == 3 and "--pair a b" in capsys.readouterr().err
    assert not main(["sample", "m.json", "-n", "5"])
    assert pd.read_csv(io.StringIO(capsys.readouterr().out)).shape == (5, 3)


def test_errors_name_their_causes(joint):
    cases = {
        "at most 100 variables": lambda: wc.fit_joint(np.zeros((20, 101)), variables="all"),
        "starts= is for the copula of two": lambda: wc.fit_joint(FRAME, variables="all", starts=2),
        r"has 3. Take two of them, with pair\('a', 'b'\)": lambda: joint.contour(5),
        "diagnose needs two": lambda: wc.diagnose(joint),
        "two different variables": lambda: joint.pair("a", "A"),
        "Only a fitted model has pairs": lambda: joint.with_copula(TRUE_VINE).pair("a", "b"),
        "takes a wc.Vine of 3": lambda: joint.with_copula(wc.Gumbel(2.0)),
        "use wc.plot.pairs": lambda: wc.plot.data(joint),
    }
    for message, ask in cases.items():
        with pytest.raises(wc.InputError, match=message):
            ask()
