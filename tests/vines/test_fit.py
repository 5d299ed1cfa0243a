import numpy as np
import pandas as pd
import pytest
import pyvinecopulib as pv
from numpy.testing import assert_allclose
from scipy import special, stats

import wcjax as wc
from tests.vines.cases import gaussian_vine, one_factor
from wcjax._copulas.mixture import Mixture
from wcjax._inference.data.samples import as_rows
from wcjax._vines.candidates import Question, families, splines
from wcjax._vines.choices import Chooser, chooser_for
from wcjax._vines.columns import Column, conditioned, pair_sample
from wcjax._vines.fit import fit_sample, refitter
from wcjax._vines.structure import Edge, Piece

FEW = ["gaussian", "clayton"]
PATH = wc.Vine(
    {(2, 0): wc.Clayton(3.0), (0, 3): wc.Gaussian(0.7), (3, 1): wc.Gaussian(-0.8)}
    | {(2, 3, 0): wc.Gaussian(0.4), (0, 1, 3): wc.Independence()}
)
NORMAL = gaussian_vine(one_factor([0.9, 0.7, 0.8]), [0, 1, 2])


def fit(u, models=FEW, **options):
    return wc.fit_vine(u, models, progress=False, **options)


def correlations(vine):
    return np.corrcoef(special.ndtri(np.asarray(vine.sample(0, 16_000))).T)


def test_it_finds_the_trees_the_families_and_the_depth():
    found = fit(pd.DataFrame(np.asarray(PATH.sample(0, 1000)), columns=list("abcd")))
    assert {label: ranking.best.model for label, ranking in found.rankings.items()} == {
        "a, c": "clayton",
        "a, d": "gaussian",
        "b, d": "gaussian",
        "a, b | d": "independence",
        "c, d | a": "gaussian",
    }
    assert "fitted to 1,000 rows" in repr(found)
    assert fit(PATH.sample(0, 300), depth=1).copula.depth == 1


def test_its_estimates_are_pyvinecopulibs_on_the_same_trees():
    u = np.asfortranarray(gaussian_vine(one_factor([0.9, 0.8, 0.7, 0.6]), range(4)).sample(1, 800))
    ours = fit(u, ["gaussian"], depth=1).copula
    for edge, pair in zip(ours.edges, ours.pairs, strict=True):
        controls = pv.FitControlsBicop(family_set=[pv.families.gaussian])
        theirs = pv.Bicop.from_data(np.asfortranarray(u[:, edge.key]), controls=controls)
        assert_allclose(pair.rho, theirs.parameters.item(), atol=1e-3)


def test_independent_variables_stop_at_one_tree():
    vine = fit(np.random.default_rng(0).random((300, 8))).copula
    assert vine.depth == 1
    assert np.abs(correlations(vine) - np.eye(8)).max() < 0.2


def test_three_variables_find_their_centre_and_a_top_pair_that_varies():
    # The strongest pair is not in the first tree, so no spanning tree would find this vine.
    top = {0: wc.Gaussian(0.9), 0.9: wc.Gaussian(-0.5)}
    truth = wc.Vine({(0, 2): wc.Gaussian(0.4), (1, 2): wc.Gaussian(0.4), (0, 1, 2): top})
    vine = fit(truth.sample(0, 2000), ["gaussian"]).copula
    assert vine.edges[-1] == (0, 1, (2,), (0.9,))
    assert_allclose([own.rho for own in vine.pairs[-1]], [0.9, -0.5], atol=0.1)


@pytest.mark.parametrize("kind", ["ties", "censored", "limit"])
def test_coarse_values_do_not_weaken_the_dependence(kind):
    u = np.array(NORMAL.sample(2, 1200))
    if kind == "ties":
        rounded = np.c_[np.maximum(u[:, 0], 0.6), np.floor(4 * u[:, 1]), u[:, 2]]
        found = fit(wc.pseudo_observations(rounded), ["gaussian"])
    elif kind == "limit":
        limits = np.array([0.7, 0, 0])
        found = fit(np.maximum(u, limits), ["gaussian"], censored=-1 * (u < limits))
    else:
        limits = np.random.default_rng(0).uniform(0.6, 1.2, u.shape)
        found = fit(np.minimum(u, limits), ["gaussian"], censored=u > limits)
    assert_allclose(correlations(found.copula), np.corrcoef(special.ndtri(u).T), atol=0.04)


def test_an_interval_passes_up_as_a_ratio_of_masses():
    copula, own, other = wc.Clayton(2.0), np.array([0.0, 0.3, 0.8]), np.array([0.0, 0.2, 0.4])
    columns = [
        Column(special.logit(ends[1:2]), special.logit(ends[::2, None])) for ends in (own, other)
    ]
    found = conditioned(copula, columns, 0)
    expected = copula.cdf([[0.3, 0.4], [0.8, 0.4]]) / 0.4
    assert_allclose(special.expit([found.middles[0], found.ends[1, 0]]), expected, rtol=1e-5)
    assert found.ends[0, 0] == -np.inf
    assert as_rows(pair_sample([found, columns[1]], np.array([3.0]))).weights == 3


def test_weights_count_as_repeated_rows_in_every_tree():
    u = np.vstack([NORMAL.sample(3, 300), gaussian_vine(np.eye(3), range(3)).sample(4, 300)])
    order = np.random.default_rng(0).permutation(600)
    found = fit(u[order], ["gaussian"], weights=np.repeat([1e3, 1e-3], 300)[order])
    assert_allclose(correlations(found.copula), np.corrcoef(special.ndtri(u[:300]).T), atol=0.03)


def test_models_that_the_data_cannot_tell_apart_are_mixed(tmp_path):
    u, mixing = np.asarray(wc.Gaussian(0.2).sample(0, 400)), chooser_for(FEW).rounds
    vine = fit_sample(u, Chooser(mixing, mixes=True), None, 1).copula
    (pair,) = vine.pairs
    assert isinstance(pair, Mixture)
    parts = list(zip(pair.shares, pair.copulas, strict=True))
    assert_allclose(np.exp(vine.logpdf(u)), sum(share * own.pdf(u) for share, own in parts))
    corner = [1e-9, 1e-8]
    expected = sum(share * own.cdf(corner) for share, own in parts)
    assert_allclose([vine.cdf(corner), pair.cdf(corner)], expected, rtol=5e-3)
    wc.save(vine, tmp_path / "vine.json")
    assert wc.load(tmp_path / "vine.json").pairs[0].shares == pair.shares


def test_a_spline_is_tried_only_where_the_families_leave_something():
    x, noise = np.random.default_rng(0).normal(size=(2, 800))
    for y, count in ((x**2 + noise, 1), (noise, 0)):
        question = Question(Piece(Edge(0, 1)), wc.pseudo_observations(np.c_[x, y]))
        assert len(splines(question, wc.Independence())) == count


def test_a_negative_pair_gets_the_rotation_that_it_has():
    u = np.asarray(wc.Rotated(wc.Clayton(2.0), 270).sample(0, 500))
    names = [problem.copula.name for problem in families(Question(None, u), None)]
    (pair,) = fit(u, [name for name in names if "clayton" in name]).copula.pairs
    assert pair.name == "clayton_270"
    assert_allclose(pair.copula.alpha, 2, rtol=0.15)


def test_refits_to_resamples_choose_their_own_trees():
    u = np.asarray(gaussian_vine(one_factor([0.7] * 4), range(4)).sample(0, 300))
    refit, generator = refitter(fit(u)), np.random.default_rng(0)
    vines = [refit(u[generator.integers(300, size=300)]).copula for _ in range(4)]
    assert len({vine.edges[:3] for vine in vines}) > 1
    assert_allclose(correlations(vines[0]), one_factor([0.7] * 4), atol=0.2)


def test_doubts_are_warned_of_and_kept():
    z = np.random.default_rng(0).normal(size=(200, 2))
    with pytest.warns(wc.WcjaxWarning, match=r"\(0, 1\): Its variables are so nearly one"):
        assert fit(stats.norm.cdf(z @ [[1, 1], [0, 0.01]])).warnings


U = np.random.default_rng(0).random((50, 3))


@pytest.mark.parametrize(
    ("u", "options", "message"),
    [
        (U[:, 0], {}, "two or more"),
        (np.full((200, 101), np.nan), {}, "at most 100 variables"),
        (U[:5], {}, "at least 10 rows"),
        (U * 3, {}, "pseudo_observations"),
        (np.where(U > 0.99, np.nan, U), {}, "NaN"),
        (U, {"weights": np.zeros(50)}, "positive"),
        (U, {"censored": np.full((50, 3), 2)}, "censored must"),
        (U, {"depth": 0}, "depth"),
        (U, {"ties": "first"}, "ties"),
        (U, {"models": ["gumble"]}, "Did you mean"),
    ],
)
def test_bad_input_is_refused(u, options, message):
    with pytest.raises(wc.InputError, match=message):
        fit(u, **options)
