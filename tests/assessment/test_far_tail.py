import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import wcjax as wc
from wcjax._margins.pareto.margin import posterior_of

pytestmark = pytest.mark.filterwarnings("ignore:.*replicates are too few")


def fitted(copula, shape, model, seed=0, n=1000, **options):
    rows = stats.genpareto.ppf(copula.sample(seed, n), shape)
    joint = wc.fit_joint(rows, model, **options)
    return joint, wc.bootstrap(joint, replicates=99, progress=False)


@pytest.fixture(scope="module")
def light():
    return fitted(wc.Gumbel(2.0), -0.3, "gumbel", quantile=0.9)


@pytest.mark.parametrize(
    ("shape", "n", "inflation"), [(-0.3, 600, 1), (0.3, 1000, 2), (0, 20_000, 1)]
)
def test_the_posterior_matches_a_plain_grid(shape, n, inflation):
    values = stats.genpareto.rvs(shape, size=n, random_state=1)
    margin = wc.fit_margin(values)
    excesses = values[values > margin.threshold] - margin.threshold
    reach = 9 * np.sqrt(inflation / len(excesses))
    shapes = np.linspace(max(margin.shape - reach, -1), margin.shape + reach, 161)
    scales = margin.scale * np.exp(np.linspace(-reach, reach, 161))
    logs = np.array(
        [stats.genpareto.logpdf(excesses, x, 0, scales[:, None]).sum(axis=1) for x in shapes]
    )
    weights, levels = (
        np.exp((logs - logs.max()) / inflation),
        np.random.default_rng(0).random((2, 4000)),
    )
    for draws, grid, own in zip(
        posterior_of(margin, inflation).drawn(*levels),
        (shapes, scales),
        (weights.sum(1), weights.sum(0)),
        strict=True,
    ):
        expected = np.interp([0.05, 0.5, 0.95], (own.cumsum() - own / 2) / own.sum(), grid)
        assert_allclose(
            np.quantile(draws, [0.05, 0.5, 0.95]), expected, atol=0.03 * np.ptp(expected)
        )


def test_an_event_past_the_end_point_has_a_positive_upper_limit(light):
    joint, refits = light
    end = joint.margins["x"].isf(0.0)
    with pytest.warns(wc.WcjaxWarning, match="past the end of the fitted tail"):
        estimate, lower, upper = refits.probability(f"x>{1.01 * end} and y>2")
    assert estimate == lower == 0 < upper < 3.69 / 1000
    with pytest.warns(wc.WcjaxWarning) as caught:
        period = refits.return_period("x>1000")
    assert "wider event" in str(caught[-1].message)
    assert 1000 / 3.69 < period.lower < period.upper == np.inf


def test_periods_and_quantiles_agree_with_probabilities(light):
    _, refits = light
    probability = refits.probability("x>2.5 or y>2.5")
    period = refits.return_period("x>2.5 or y>2.5", per_year=10)
    assert_allclose(period, 0.1 / np.array(probability)[[0, 2, 1]])
    _, lower, upper = refits.conditional_quantile("y", 0.95, given="x>2")
    assert_allclose(refits.probability(f"y>{upper}", given="x>2").upper, 0.05, rtol=0.02)
    assert_allclose(refits.probability(f"y>{lower}", given="x>2").lower, 0.05, rtol=0.02)


@pytest.mark.parametrize("kind", ["and", "or"])
@pytest.mark.filterwarnings("ignore:Part of the event")
def test_a_bands_edges_are_where_the_interval_of_the_period_ends(light, kind):
    joint, refits = light
    curve, inner, outer = refits.return_curve(300, kind=kind)
    assert curve.equals(joint.return_curve(300, kind=kind))
    for edge, end in ((inner, "lower"), (outer, "upper")):
        for x, y in edge.to_numpy()[[10, 20, 30]]:
            assert_allclose(
                getattr(refits.probability(f"x>{x} {kind} y>{y}"), end), 1 / 300, rtol=0.06
            )


@pytest.fixture(scope="module")
def drought():
    """Low flows come with heat, and floods lie a hundred times as far from zero."""
    u, v = np.asarray(wc.Gumbel(10.0).sample(0, 3000)).T
    rows = {"flow": stats.lognorm.isf(u, 0.7, 0, 20), "heat": stats.norm.ppf(v, 15, 4)}
    joint = wc.fit_joint(rows, "gumbel", tail={"flow": "lower"})
    return joint, wc.bootstrap(joint, replicates=59, progress=False)


@pytest.mark.parametrize("kind", ["and", "or"])
def test_a_design_event_is_as_uncertain_as_each_of_its_variables(drought, kind):
    """The two rise almost as one, so the event is close to each variable's own level."""
    _, refits = drought
    _, inner, outer = refits.return_curve(3000, kind=kind)
    for name, level, given in (("flow", 1 / 3000, "heat>-99"), ("heat", 1 - 1 / 3000, "flow<1e9")):
        _, *own = refits.conditional_quantile(name, level, given=given)
        ends = [edge.attrs["design_event"][name] for edge in (inner, outer)]
        assert_allclose(ends[:: -1 if name == "flow" else 1], own, atol=0.15 * np.ptp(own))


def test_a_band_keeps_its_width_along_a_flat_arm(drought):
    _, refits = drought
    curve, inner, outer = refits.return_curve(3000)
    for edge in (inner, outer):
        assert_allclose(edge.heat[:4], edge.heat[0], rtol=1e-3)
        assert_allclose(edge.flow[-4:], edge.flow.iloc[-1], rtol=1e-3)
    assert inner.heat[0] < curve.heat[0] < outer.heat[0]


@pytest.mark.parametrize("kind", ["and", "or"])
@pytest.mark.filterwarnings("ignore:.*past the end")
def test_a_band_counts_every_replicate_to_the_ends_of_its_curve(drought, kind):
    """Along an "or" curve's arm, flows lie nearer the fitted floor than most replicates reach."""
    _, refits = drought
    *_, outer = refits.return_curve(3000, kind=kind)
    for flow, heat in outer.to_numpy()[[0, -1]]:
        found = refits.probability(f"flow<{flow} {kind} heat>{heat}")
        assert_allclose(found.upper, 1 / 3000, rtol=0.1)


@pytest.mark.filterwarnings("ignore:These extremes come in spells")
def test_an_or_bands_arms_show_the_limits_of_both_variables():
    """The waves seem to end, and the surges may not: rays along the fitted tails pass one arm."""
    joint = wc.fit_joint(wc.load_example("wave_surge"), "gumbel")
    refits = wc.bootstrap(joint, replicates=99, progress=False)
    _, inner, outer = refits.return_curve(58_400, kind="or")
    for name, end, given in (("wave", 0, "surge>-99"), ("surge", -1, "wave>-99")):
        _, *own = refits.conditional_quantile(name, 1 - 1 / 58_400, given=given)
        ends = [edge[name].iloc[end] for edge in (inner, outer)]
        assert_allclose(ends, own, atol=0.3 * np.ptp(own))


@pytest.mark.parametrize("kind", ["and", "or"])
@pytest.mark.filterwarnings("ignore:.*past the end")
def test_a_plot_shades_where_the_interval_of_the_period_holds_it(drought, kind):
    _, refits = drought
    (band,) = wc.plot.return_curves(refits, 300, kind=kind, ax=Figure().subplots()).patches
    points = [(flow, heat) for flow in (0.8, 2.7, 3.15, 20) for heat in (15, 26, 32.5)]
    found = [refits.probability(f"flow<{flow} {kind} heat>{heat}") for flow, heat in points]
    expected = [own.lower < 1 / 300 < own.upper for own in found]
    assert band.get_path().contains_points(points).tolist() == expected
    assert sum(expected) >= 4


def test_the_report_keeps_the_figures_of_a_low_design_value(drought, tmp_path):
    joint, _ = drought
    wc.write_report(joint, tmp_path / "report.html", per_year=30)
    (shown, _) = re.findall(r"flow below ([\d.]+)", (tmp_path / "report.html").read_text("utf-8"))
    assert_allclose(float(shown), joint.return_curve(3000).attrs["design_event"]["flow"], rtol=0.02)


@pytest.mark.parametrize("method", ["iform", "isorm", "density"])
def test_a_contours_band_holds_the_true_ellipse(method):
    joint = wc.fit_joint(stats.norm.ppf(wc.Gaussian(0.5).sample(1, 3000)), "gaussian", tail="both")
    band = wc.bootstrap(joint, replicates=59, progress=False).contour(
        1, method=method, per_year=500
    )
    _, inner, outer = (np.sqrt((own.x**2 - own.x * own.y + own.y**2) / 0.75) for own in band)
    radius = stats.norm.isf(1 / 500) if method == "iform" else np.sqrt(2 * np.log(500))
    assert ((inner < radius) & (radius < outer)).mean() > 0.75
    assert 0.1 < np.median(outer - inner) < 1


@pytest.mark.parametrize("criterion", ["cv", "aic"])
def test_replicates_choose_again_and_a_disagreement_is_named(criterion):
    """These rows are a mixture of the two models, so neither is ruled out."""
    uv = np.vstack([wc.Gaussian(0.4).sample(0, 200), wc.Gumbel(1.35).sample(1, 200)])
    rows = np.random.default_rng(0).permutation(uv)
    joint = wc.fit_joint(
        rows, ["gaussian", "gumbel", "clayton"], margins=stats.uniform(), criterion=criterion
    )
    both, alone = (
        wc.bootstrap(joint, replicates=99, reselect=own, progress=False) for own in (True, False)
    )
    assert min(both.choices["gaussian"], both.choices["gumbel"]) > 5 and alone.choices == {
        joint.fit.model: 99
    }
    assert both.parameters.equals(alone.parameters)
    event = "x>0.9999 and y>0.9999"
    with pytest.warns(wc.WcjaxWarning, match=r"disagree.*\(gaussian\) to .*\(gumbel\)"):
        wide = both.probability(event)
    narrow = alone.probability(event)
    assert wide.estimate == narrow.estimate
    assert wide.upper / wide.lower > 3 * narrow.upper / narrow.lower


def test_a_clear_winner_is_not_chosen_again():
    _, refits = fitted(wc.Gumbel(2.0), 0.0, ["gumbel", "clayton"])
    assert refits.choices == {"gumbel": 99}
