import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wcjax as wc
from wcjax._events.parser import parse_event

RHO, PER_YEAR = 0.7, 1000
BLEND = wc.WeightedCopula(wc.Gumbel(2.0), wc.Gaussian(-0.3), wc.PowerWeight(2.0))


def known(copula, margins):
    """A joint model that is exactly this copula on these margins."""
    rows = np.column_stack(
        [m.ppf(u) for m, u in zip(margins, np.asarray(copula.sample(0, 200)).T, strict=True)]
    )
    return wc.fit_joint(rows, copula, margins=margins, fixed=list(copula.parameters))


@pytest.fixture(scope="module")
def normal():
    return known(wc.Gaussian(RHO), [stats.norm(10, 2), stats.norm(-3, 5)])


@pytest.fixture(scope="module")
def skewed():
    joint = known(BLEND, [stats.gamma(2), stats.lognorm(0.5)])
    return joint, joint.sample(0, 2_000_000).to_numpy()


@pytest.mark.parametrize("years", [0.1, 100])
@pytest.mark.parametrize("method", ["iform", "isorm", "density"])
def test_a_normals_contours_are_ellipses(normal, method, years):
    contour, p = normal.contour(years, method=method, per_year=PER_YEAR), 1 / (years * PER_YEAR)
    x, y = ((contour - [10, -3]) / [2, 5]).to_numpy().T
    radius = stats.norm.isf(p) if method == "iform" else np.sqrt(-2 * np.log(p))
    assert_allclose(np.sqrt((x**2 - 2 * RHO * x * y + y**2) / (1 - RHO**2)), radius, rtol=3e-3)
    assert_allclose(
        [x.min(), x.max(), y.min(), y.max()], radius * np.array([-1, 1, -1, 1]), rtol=4e-3
    )
    assert contour.iloc[0].equals(contour.iloc[-1].rename(0))


def test_a_symmetric_models_design_event_is_on_its_diagonal(normal):
    for kind in ("and", "or", "kendall"):
        x, y = normal.return_curve(1e4, kind=kind).attrs["design_event"].values()
        assert_allclose((x - 10) / 2, (y + 3) / 5, atol=0.02)


def test_the_design_event_is_the_densest_point(skewed):
    joint, _ = skewed
    curve = joint.return_curve(1000, points=2001)
    x, y = curve.to_numpy()[1:-1].T
    first, second = stats.gamma(2), stats.lognorm(0.5)
    density = (
        BLEND.pdf(np.column_stack([first.cdf(x), second.cdf(y)])) * first.pdf(x) * second.pdf(y)
    )
    density = density * (x > first.median()) * (y > second.median())
    found = list(joint.return_curve(1000).attrs["design_event"].values())
    assert_allclose(found, [x[density.argmax()], y[density.argmax()]], rtol=0.01)


@pytest.mark.parametrize("counting", [{}, {"per_year": 100, "episodes": 2}])
@pytest.mark.parametrize("kind", ["and", "or", "kendall"])
def test_the_design_event_does_not_depend_on_the_points_asked_for(skewed, kind, counting):
    joint, _ = skewed
    events = [
        joint.return_curve(1000, kind=kind, points=points, **counting).attrs["design_event"]
        for points in (3, 4, 41, 100)
    ]
    assert events == [events[0]] * 4


@pytest.mark.parametrize(
    "copula", [BLEND, wc.Gumbel(8.0), wc.Gaussian(0.97), wc.Gaussian(-0.6), wc.ColesTawn(0.3, 4.0)]
)
def test_the_design_event_has_the_curves_period(copula):
    joint = known(copula, [stats.gamma(2), stats.lognorm(0.5)])
    for period in (20, 1e6):
        x, y = joint.return_curve(period, points=4).attrs["design_event"].values()
        assert_allclose(joint.probability(f"x>{x} and y>{y}") * period, 1, rtol=0.01)


@pytest.mark.parametrize("dry", [0.3, 0.7])
def test_a_design_event_is_never_a_dry_day(dry):
    u, v = np.asarray(wc.Gumbel(1.5).sample(1, 3000)).T
    rain = stats.expon.ppf((v - dry).clip(0) / (1 - dry), 0, 8)
    joint = wc.fit_joint({"wind": stats.norm.ppf(u), "rain": rain}, "gumbel", quantile=0.95)
    for period in (30, 100, 10_000):
        assert joint.return_curve(period).attrs["design_event"]["rain"] > 0


def test_or_and_kendall_curves_match_a_simulation(skewed):
    joint, rows = skewed
    for x, y in joint.return_curve(500, kind="or").to_numpy()[::10]:
        assert_allclose(((rows[:, 0] > x) | (rows[:, 1] > y)).mean(), 1 / 500, rtol=0.06)
    x, y = joint.return_curve(500, kind="kendall", points=201).to_numpy().T
    assert_allclose((rows[:, 1] > np.interp(rows[:, 0], x, y, np.inf)).mean(), 1 / 500, rtol=0.06)


def test_kendalls_level_has_its_closed_form():
    joint = known(wc.Gumbel(2.0), [stats.uniform()] * 2)
    t = wc.Gumbel(2.0).cdf(joint.return_curve(1e4, kind="kendall").to_numpy()[1:-1])
    assert_allclose(1 - t + t * np.log(t) / 2, 1e-4, rtol=0.01)


@pytest.mark.parametrize("method", ["isorm", "density"])
def test_contours_leave_out_their_probability(skewed, method):
    from matplotlib.path import Path

    joint, rows = skewed
    contour = joint.contour(0.2, method=method, per_year=PER_YEAR, points=721)
    assert_allclose(1 - Path(contour).contains_points(rows[:400_000]).mean(), 1 / 200, rtol=0.1)


@pytest.mark.parametrize("given", ["x>6", "x>7 or y>4", "(x<0.5 or x>6) and 1<y<2", "y>3 and x<2"])
def test_conditional_samples_match_a_simulation(skewed, given):
    joint, rows = skewed
    event, draws = parse_event(given, joint.names), joint.sample(1, 20_000, given=given).to_numpy()
    assert event.mask(draws).all()
    assert_allclose(event.mask(rows).mean(), joint.probability(given), rtol=0.08)
    for own, others in zip(draws.T, rows[event.mask(rows)].T, strict=True):
        assert stats.ks_2samp(own, others).pvalue > 1e-3


def test_samples_are_exact_however_rare_the_condition(normal):
    x, y = ((normal.sample(2, 20_000, given="x>28") - [10, -3]) / [2, 5]).to_numpy().T  # 1e-19
    assert stats.kstest(x, stats.truncnorm(9, np.inf).cdf).pvalue > 1e-3
    assert stats.kstest((y - RHO * x) / np.sqrt(1 - RHO**2), "norm").pvalue > 1e-3
    x, y = ((normal.sample(3, 20_000, given="y=22") - [10, -3]) / [2, 5]).to_numpy().T
    assert (y == 5).all() and stats.kstest(
        (x - RHO * y) / np.sqrt(1 - RHO**2), "norm"
    ).pvalue > 1e-3


def test_a_ridge_narrower_than_the_cells_is_sampled_exactly():
    joint = known(wc.Gaussian(0.98), [stats.norm()] * 2)
    x, y = joint.sample(0, 20_000, given="x>3.03").to_numpy().T
    assert stats.kstest((y - 0.98 * x) / np.sqrt(1 - 0.98**2), "norm").pvalue > 1e-3


def test_or_follows_inclusion_and_exclusion(skewed):
    p = skewed[0].probability
    assert_allclose(p("x>3 or y>2"), p("x>3") + p("y>2") - p("x>3 and y>2"), rtol=1e-6)
    assert_allclose(p("y>2", given="x<1 or x>5"), p("y>2 and (x<1 or x>5)") / p("x<1 or x>5"))
    quantile = skewed[0].conditional_quantile("y", 0.7, given="x>5 or y>3")
    assert_allclose(p(f"y<{quantile}", given="x>5 or y>3"), 0.7, rtol=1e-5)


def test_both_tails_extrapolate_and_are_saved(tmp_path):
    rows = stats.t.ppf(wc.Gaussian(RHO).sample(0, 20_000), 5)
    joint = wc.fit_joint(rows, "gaussian", tail="both", quantile=0.9)
    margin, far = joint.margins["x"], stats.t.isf(1e-4, 5)
    assert_allclose([margin.cdf(-far), margin.sf(far)], 1e-4, rtol=0.7)
    assert_allclose(margin.cdf(margin.ppf([1e-7, 0.01, 0.999])), [1e-7, 0.01, 0.999])
    assert margin.lower.shape == wc.fit_margin(rows[:, 0], tail="lower").shape
    assert joint.contour(1000, per_year=PER_YEAR).x.min() < rows[:, 0].min()
    wc.save(joint, tmp_path / "model.json")
    event = "x<-20 and y<-20"
    assert wc.load(tmp_path / "model.json").probability(event) == joint.probability(event) > 0


@pytest.mark.filterwarnings("ignore:This period is far beyond")
def test_a_lower_tail_stops_at_zero_and_an_atom_has_none():
    values = stats.expon.ppf(wc.Gaussian(RHO).sample(0, 3000))
    frame = pd.DataFrame({"x": values[:, 0] ** 0.3, "rain": np.maximum(values[:, 1] - 0.5, 0)})
    joint = wc.fit_joint(frame, "gaussian", tail="both")
    assert joint.margins["rain"].lower is None and "no lower tail" in joint.notes[-1]
    assert (joint.contour(1e4, per_year=PER_YEAR) >= 0).all().all()


@pytest.mark.parametrize("truth", [stats.gamma(4), stats.weibull_min(0.7), stats.lognorm(0.5)])
def test_a_positive_variable_has_no_false_floor(truth):
    values = truth.rvs(5000, 0)
    margin = wc.fit_margin(values, tail="both")
    levels = np.geomspace(1e-12, 0.05, 400)
    x = margin.ppf(levels)
    assert margin.ppf(0.0) == margin.cdf(0.0) == 0 < x[0] < values.min() / 2
    assert_allclose(margin.cdf(x), levels, rtol=1e-6)
    # The density does not jump where the GPD ends.
    slopes = np.diff(np.log(x[levels < 2e-3]))
    assert_allclose(slopes[1:], slopes[:-1], rtol=0.1)


def test_answers_that_rest_on_an_empirical_end_say_so():
    joint = wc.fit_joint(stats.norm.ppf(wc.Gaussian(RHO).sample(0, 1000)), "gaussian")
    calls = (
        lambda: joint.conditional_quantile("y", 1e-6, given="x>0"),
        lambda: joint.contour(100, per_year=PER_YEAR),
        lambda: joint.sample(0, 500, given="x<-3"),
    )
    for call in calls:
        with pytest.warns(wc.WcjaxWarning, match='its lowest.*tail="both"'):
            call()


def test_errors_name_their_remedies(normal):
    cases = {
        "give per_year= for a contour": lambda: normal.contour(10),
        "Use a longer period": lambda: normal.contour(1e-4, per_year=PER_YEAR),
        "longer than one row": lambda: normal.return_curve(0.5, kind="or"),
        '"iform", "isorm" or "density"': lambda: normal.contour(1, method="form", per_year=9),
        '"and", "or" or "kendall"': lambda: normal.return_curve(10, kind="xor"),
        "matching brackets": lambda: normal.sample(0, 1, given="(x>1 or y>1"),
        "two thresholds": lambda: wc.fit_joint(normal.data, tail="both", threshold={"x": 9}),
    }
    for message, call in cases.items():
        with pytest.raises(wc.InputError, match=message):
            call()
