import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import wcjax as wc

BLEND = wc.WeightedCopula(wc.Gumbel(2.0), wc.Clayton(1.0), wc.PowerWeight(1.5))


@pytest.fixture
def ax():
    return Figure().subplots()


def test_data_plots_show_the_data(joint, frame, ax):
    assert wc.plot.data(joint, ax=ax) is ax
    assert_array_equal(ax.lines[0].get_xydata(), frame)
    assert ax.lines[1].get_xdata()[0] == joint.margins["heat"].threshold
    assert_array_equal(
        wc.plot.uniform_data(joint, ax=ax).lines[-1].get_xydata(), joint.uniform_data
    )
    wc.plot.return_curves(joint, [10, 100], per_year=92, ax=ax)
    assert_array_equal(ax.lines[-1].get_xydata(), joint.return_curve(9200, points=25))


def test_contours_lie_at_their_levels(ax):
    copula = wc.Rotated(wc.Gumbel(2.0), 90)
    contours = wc.plot.density(copula, ax=ax).collections[0]
    edge = contours.get_paths()[-2].vertices  # The band from 4 to 10.
    inner = edge[((edge > 0.02) & (edge < 0.98)).all(axis=1)]
    assert len(inner) and np.all(np.asarray(copula.pdf(inner)) > 3.8)


def test_the_weight_is_drawn_on_the_copulas_scale(ax):
    edge = wc.plot.weight(BLEND, ax=ax).collections[0].get_paths()[-1].vertices
    weights = BLEND.weight(*np.asarray(BLEND.star_marginal_ppf(edge)).T)
    assert_allclose(np.min(weights), 0.9, atol=0.002)


def test_components_are_coloured_apart(ax):
    points, from_tail = map(np.asarray, BLEND.sample_with_components(0, 500))
    body, tail = wc.plot.components(BLEND, n=500, ax=ax).lines
    assert_array_equal(tail.get_xydata(), points[from_tail])
    assert body.get_color() != tail.get_color()


def test_margin_plots(frame, ax):
    margin = wc.fit_joint(frame, variables="smog", quantile=0.9).margins["smog"]
    model, observed = wc.plot.qq(margin, ax=ax).lines[-1].get_data()
    assert_allclose(observed, np.sort(frame.smog)[-50:])
    assert_allclose(margin.sf(model), 0.1 * np.arange(50, 0, -1) / 51)
    ax.clear()
    wc.plot.threshold_stability(margin, quantiles=[0.8, 0.9], ax=ax)
    assert_allclose(ax.lines[0].get_xydata()[1], [margin.threshold, margin.shape])


def test_curves_have_a_line_for_each_model(joint, ax):
    diagnostics = wc.diagnose(joint, replicates=99)
    r, values = wc.plot.eta(diagnostics, ax=ax).lines[2].get_data()
    assert_allclose(values, joint.ranking[1].copula.eta(np.asarray(r)))


@pytest.mark.parametrize("name", ["weight", "components", "chi", "qq", "data", "return_curves"])
def test_the_wrong_object_is_refused(name):
    with pytest.raises(wc.InputError, match="This plot"):
        getattr(wc.plot, name)(wc.Gumbel(2.0), *[10] * (name == "return_curves"))
