import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import wcjax as wc
from wcjax._copulas.evaluation.masses import ROUGH
from wcjax._events.parser import parse_query

SMOOTH = np.random.default_rng(1).gumbel(10, 3, 1000)
QUERIES = [
    "heat>=22 and smog>=80",
    "heat>22 and smog>=80",
    "heat<=18 and smog>=60",
    "19<=heat<23 and 55<smog<=70",
    "heat=20",
    "smog>=100 given 25<=heat<=26",
    "smog>=70 given heat=22",
    "heat<=19 given smog<55",
    "heat>=24 given heat>=22 and smog>70",
]


def assert_matches_simulation(joint):
    rows = joint.sample(1, 10**6).to_numpy()
    for text in QUERIES:
        event, given = parse_query(text, joint.names)
        hits = event.mask(rows if given is None else rows[given.mask(rows)])
        p = joint.probability(event, given)
        assert abs(hits.mean() - p) < 4 * np.sqrt(p * (1 - p) / len(hits)), text


@pytest.fixture(scope="module")
def normal_joint():
    """A bivariate normal, whose answers are known."""
    rows = stats.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]]).rvs(300, random_state=0)
    return wc.fit_joint(rows, "gaussian", margins=stats.norm(), fixed={"rho": 0.6})


@pytest.mark.filterwarnings("ignore:.*are tied")
def test_a_blend_agrees_with_a_million_of_its_rows_and_survives_saving(frame, tmp_path):
    joint = wc.fit_joint(frame, "gumbel+clayton:power")
    assert_matches_simulation(joint)
    queries = [parse_query(text, joint.names) for text in [*QUERIES, "heat>=22 and smog>500"]]
    exact = [joint.probability(*query) for query in queries]
    assert_allclose(
        dataclasses.replace(joint._distribution, tolerance=ROUGH).probabilities(queries),
        exact,
        rtol=1e-4,
    )
    wc.save(joint, tmp_path / "model.json")
    loaded = wc.load(tmp_path / "model.json")
    assert [loaded.probability(*query) for query in queries] == exact


@pytest.mark.filterwarnings("ignore:.*are tied")
def test_low_extremes_mirror_high_ones(frame, gumbel_joint):
    mirrored = wc.fit_joint(
        frame * [-1, 1], "gumbel", tail={"Heat": "lower"}, ties="midrank", quantile=0.9
    )
    assert_allclose(
        mirrored.probability("heat<=-22 and smog>80"),
        gumbel_joint.probability("heat>=22 and smog>80"),
    )
    assert_allclose(
        mirrored.conditional_quantile("heat", 0.01, "smog>100"),
        -gumbel_joint.conditional_quantile("heat", 0.99, "smog>100"),
    )
    assert_allclose(mirrored.return_curve(500), gumbel_joint.return_curve(500) * [-1, 1])


def test_an_inclusive_bound_includes_its_ties(frame, gumbel_joint):
    for text, rows in (("heat>=22", frame.heat >= 22), ("heat>22", frame.heat > 22)):
        assert_allclose(gumbel_joint.probability(text), rows.mean())


def test_far_beyond_the_data(normal_joint):
    assert_allclose(normal_joint.probability("y>12", given="x=9"), stats.norm.sf(12, 5.4, 0.8))
    assert_allclose(normal_joint.probability({"x": (10, None)}), stats.norm.sf(10))
    assert normal_joint.probability("x>1", given="x=2") == 1
    assert normal_joint.probability("x>3", given="x=2") == 0


def test_conditional_quantiles(normal_joint):
    levels = np.array([1e-9, 0.3, 0.5, 0.99, 1 - 1e-12])
    found = normal_joint.conditional_quantile("y", levels, {"x": 2})
    assert_allclose(found, stats.norm.ppf(levels, 1.2, 0.8), atol=1e-7)
    for given in ("y>1", "y>1 and 0<x<3"):
        x = normal_joint.conditional_quantile("x", 0.8, given)
        assert_allclose(normal_joint.probability({"x": (None, x)}, given), 0.8)


def test_return_curves_have_their_period(normal_joint):
    curve = normal_joint.return_curve(100, per_year=92, points=9)
    assert curve.x.is_monotonic_increasing and curve.y.is_monotonic_decreasing
    for x, y in curve.to_numpy():
        event = {"x": (x, None), "y": (y, None)}
        assert_allclose(normal_joint.return_period(event, per_year=92), 100, rtol=1e-6)


def test_a_zero_from_a_margin_is_explained(frame, gumbel_joint):
    with pytest.warns(wc.WcjaxWarning, match="cannot extrapolate"):
        assert gumbel_joint.probability("smog<10") == 0
    with pytest.warns(wc.WcjaxWarning, match="past the end of the fitted tail"):
        assert gumbel_joint.return_period("heat>1000") == np.inf
    ranks = wc.fit_joint(frame + np.linspace(0, 0.1, 800)[:, None], "gumbel", margins="ranks")
    with pytest.warns(wc.WcjaxWarning, match="cannot extrapolate"):
        ranks.return_curve(1e5)


@pytest.mark.parametrize("given", ["heat>1000", "heat=1000", "20.2<heat<20.4", "smog=0"])
def test_an_impossible_condition_is_refused(gumbel_joint, given):
    with pytest.raises(wc.InputError, match="probability zero"):
        gumbel_joint.probability("smog>60", given=given)


@pytest.mark.filterwarnings("ignore:.*(are tied|heavy ties|left out)")
def test_incomplete_rows_are_dropped_and_counted(frame):
    gappy = frame.assign(site="A", day=pd.date_range("2000", periods=len(frame)))
    gappy.loc[[3, 4], "heat"] = gappy.loc[[4, 9], "smog"] = np.nan
    with pytest.warns(wc.WcjaxWarning, match="Dropped 3 of 800"):
        joint = wc.fit_joint(gappy, ["gaussian", "gumbel"], quantile={"smog": 0.8})
    assert_array_equal(joint.data, frame.drop([3, 4, 9]))
    assert joint.fit is joint.ranking.best and joint.fit.model == "gumbel"
    assert joint.margins["smog"].threshold == joint.data.smog.quantile(0.8)
    assert "Dropped 3" in repr(joint)
    assert "3 groups" in repr(wc.diagnose(joint, groups=gappy.day.dt.year, replicates=99))


def test_only_dates_are_left_out_in_silence(normal_joint):
    days = pd.date_range("2000", periods=300)
    dated = normal_joint.data.assign(day=days, text=days.astype(str), date=days.date)
    assert not wc.fit_joint(dated, "gaussian", margins="ranks").warnings
    with pytest.warns(wc.WcjaxWarning, match=r"left out \['site'\]"):
        assert wc.fit_joint(dated.assign(site="A"), "gaussian", margins="ranks").warnings
    with pytest.raises(wc.InputError, match="'y' holds numbers as text"):
        wc.fit_joint(dated.assign(year=days.year, y=["<0.5", *dated.y[1:]]), "gaussian")


def test_a_return_period_takes_no_condition(normal_joint):
    with pytest.raises(TypeError):
        normal_joint.return_period("x>1", "y>1")


def test_a_given_margin_that_misses_the_data_is_recorded(normal_joint):
    with pytest.warns(wc.WcjaxWarning):
        joint = wc.fit_joint(
            normal_joint.data, "gaussian", margins={"x": stats.norm(0.5), "y": "ranks"}
        )
    assert "distribution given for x" in joint.warnings[0]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda frame: frame.assign(third=1.0), {}, "exactly two numeric"),
        (lambda frame: frame.to_numpy().T, {}, r"shape \(n, 2\)"),
        (lambda frame: frame[:5], {}, "at least 10"),
        (lambda frame: frame.set_axis(["a", "a"], axis=1), {}, "different names"),
        (lambda frame: frame, {"quantile": 0.999}, "Too few exceedances"),
        (lambda frame: frame, {"threshold": {"rain": 1}}, "Unknown variable"),
        (lambda frame: frame, {"margins": {"smog": wc.fit_margin(SMOOTH)}}, "as quantile="),
        (lambda frame: frame, {"margins": "rank"}, "margins must be"),
        (lambda frame: frame, {"margins": "ranks", "threshold": {"heat": 22}}, "needs a GPD"),
    ],
)
def test_bad_input(frame, change, options, message):
    with pytest.raises(wc.InputError, match=message):
        wc.fit_joint(change(frame), "gumbel", **options)
