import json
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
import pyvinecopulib as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import wcjax as wc
from tests.vines.cases import BLEND, MIXED, clayton_vine, gaussian_vine, one_factor
from wcjax._copulas.mixture import Mixture

POINTS = np.random.default_rng(0).uniform(0.02, 0.98, (20, 6))
THEIR_PAIRS = [
    ("gaussian", 0, [0.5]),
    ("indep", 0, []),
    ("student", 0, [-0.3, 4.5]),
    *(("clayton", rotation, [1.2]) for rotation in (0, 90, 180, 270)),
    ("gumbel", 90, [1.5]),
    ("frank", 0, [-3.0]),
    ("joe", 270, [1.4]),
]


def their_vine(d, depth, seed, pairs=THEIR_PAIRS):
    def bicop(family, rotation, parameters):
        options = {"parameters": np.reshape(parameters, (-1, 1))} if parameters else {}
        return pv.Bicop(family=getattr(pv.families, family), rotation=rotation, **options)

    choices = iter(np.random.default_rng(seed).integers(len(pairs), size=d * d))
    trees = [[bicop(*pairs[next(choices)]) for _ in range(d - 1 - t)] for t in range(depth)]
    structure = pv.RVineStructure.sample(d, seeds=[seed])
    structure.truncate(depth)
    return pv.Vinecop.from_structure(structure=structure, pair_copulas=trees)


@settings(max_examples=15)
@given(st.integers(2, 6), st.integers(0, 5), st.integers(0, 1000))
def test_any_converted_vine_has_their_density_and_draws_that_they_find_independent(d, depth, seed):
    theirs = their_vine(d, min(depth, d - 1), seed)
    ours = wc.Vine.from_pyvinecopulib(theirs)
    assert_allclose(ours.logpdf(POINTS[:, :d]), np.log(theirs.pdf(POINTS[:, :d])), atol=1e-7)
    residuals = theirs.rosenblatt(np.asarray(ours.sample(seed, 4000)))
    assert np.abs(np.corrcoef(residuals.T) - np.eye(d)).max() < 0.07
    assert min(stats.kstest(column, "uniform").pvalue for column in residuals.T) > 1e-4


def test_conversion_names_what_it_cannot_take():
    with pytest.raises(wc.InputError, match="family 'tll'"):
        wc.Vine.from_pyvinecopulib(their_vine(3, 2, 0, [("tll", 0, [])]))
    with pytest.raises(wc.InputError, match="Give a pyvinecopulib"):
        wc.Vine.from_pyvinecopulib(BLEND)
    discrete = their_vine(3, 2, 0)
    discrete.var_types = ["c", "d", "c"]
    with pytest.raises(wc.InputError, match="discrete"):
        wc.Vine.from_pyvinecopulib(discrete)


def test_a_gaussian_vine_has_the_normal_density_far_into_the_tails():
    correlation = one_factor([0.9, -0.5, 0.7, 0.3])
    u = np.vstack([POINTS[:, :4], [1e-30, 1 - 1e-12, 1e-20, 0.5]])
    z = stats.norm.ppf(u)
    expected = stats.multivariate_normal(cov=correlation).logpdf(z) - stats.norm.logpdf(z).sum(1)
    assert_allclose(gaussian_vine(correlation, [2, 0, 3, 1]).logpdf(u), expected, rtol=1e-9)


def test_a_tabulated_and_varying_vine_has_the_density_of_its_pairs():
    a, b, c = POINTS[:, :3].T
    first, second, (below, above) = MIXED.pairs
    ab, cb = np.c_[a, b], np.c_[c, b]
    top = np.c_[first.conditional_cdf(ab, "v"), second.conditional_cdf(cb, "v")]
    expected = np.where(b > 0.7, above.logpdf(top), below.logpdf(top))
    expected += first.logpdf(ab) + second.logpdf(cb)
    assert_allclose(MIXED.logpdf(POINTS[:, :3]), expected, atol=1e-4)


def test_shapes_follow_the_points_and_draws_follow_the_seed():
    assert MIXED.logpdf(POINTS.reshape(4, 10, 3)).shape == (4, 10)
    assert MIXED.logpdf([0.5] * 3).shape == MIXED.cdf([0.5] * 3).shape == ()
    assert MIXED.logpdf(np.empty((0, 3))).shape == MIXED.sf(np.empty((0, 3))).shape == (0,)
    assert MIXED.sample(0, 0).shape == (0, 3)
    draws = np.asarray(MIXED.sample(1, 20_000))
    assert_array_equal(draws, MIXED.sample(jax.random.key(1), 20_000))
    assert len(np.unique(draws)) == draws.size
    assert_allclose(MIXED.logpdf(draws)[-5:], MIXED.logpdf(draws[-5:]), rtol=1e-12)


@pytest.mark.parametrize(
    "answer",
    [
        lambda vine: vine.logpdf(POINTS[:, :2]).sum(),
        lambda vine: vine.sample(0, 100).prod(axis=1).mean(),
        lambda vine: vine.cdf([1e-6, 2e-6]) * 1e6,
    ],
    ids=["logpdf", "sample", "cdf"],
)
def test_gradients_match_differences(answer):
    def of(alpha):
        return answer(clayton_vine(alpha, [1, 0]))

    assert_allclose(jax.grad(of)(2.0), (of(2.0001) - of(1.9999)) / 2e-4, rtol=3e-3)


def test_a_table_has_gradients_under_jit():
    def of(alpha):
        pair = Mixture((wc.Clayton(alpha), wc.Independence()), (0.7, 0.3))
        vine = wc.Vine({(0, 1): pair, (1, 2): wc.Independence(), (0, 2, 1): wc.Gaussian(0.5)})
        return vine.logpdf(POINTS[:, :3]).sum()

    assert_allclose(jax.jit(jax.grad(of))(2.5), (of(2.501) - of(2.499)) / 2e-3, rtol=1e-4)


def test_training_keeps_parameters_in_range():
    again = wc.constrain(wc.unconstrain(MIXED))
    assert_allclose(jax.tree.leaves(again), jax.tree.leaves(MIXED))
    with pytest.raises(wc.InputError, match=r"\(wind, surge\).alpha"):
        eqx.tree_at(lambda vine: vine.pairs[1].alpha, MIXED, -1.0).logpdf([0.5] * 3)


def test_a_pair_too_narrow_for_its_table_warns():
    narrow = wc.WeightedCopula(wc.Gumbel(40.0), wc.Gaussian(0.2), wc.PowerWeight(1.0))
    with pytest.warns(wc.WcjaxWarning, match="too strongly dependent"):
        wc.Vine({(0, 1): narrow}).sample(0, 10)


FREE = wc.Independence()
PATH = {(0, 1): FREE, (1, 2): FREE, (2, 3): FREE}


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ({}, "takes a dict"),
        ({(0, 0): FREE}, "all different"),
        ({(0, -1): FREE}, "A variable must be"),
        ({(0, 1): "gumbel"}, "must be a copula"),
        ({(0, 2): FREE}, "needs 2 pairs"),
        ({(0, 1): FREE, (1, 0): FREE, (2, 3): FREE}, "no cycle"),
        (PATH | {(0, 2, 1): FREE}, "Tree 2"),
        (PATH | {(0, 2, 1): FREE, (0, 3, 1): FREE}, r"\(0, 3 \| 1\) does not belong"),
        ({(0, 1): {0: FREE, 0.5: FREE}}, "can vary only"),
        ({(0, 1): FREE, (1, 2): FREE, (0, 2, 1): {0.5: FREE}}, "from 0"),
        ({(0, j): FREE for j in range(1, 101)}, "at most 100 variables"),
    ],
)
def test_what_is_not_a_vine_is_refused(pairs, message):
    with pytest.raises(wc.InputError, match=message):
        wc.Vine(pairs)


@pytest.mark.parametrize("u", [[0.5, 0.5], [0.5, 0.5, 1.0], [0.5, np.nan, 0.5], 0.5])
def test_bad_points_are_refused(u):
    with pytest.raises(wc.InputError):
        MIXED.logpdf(u)


def test_it_prints_each_pair():
    lines = [" ".join(line.split()) for line in repr(MIXED).splitlines()]
    assert lines[0] == "A vine of 3 variables, with 2 of their 2 trees"
    assert lines[-1] == "wave, wind | surge from 0.7 to 1 1.00 clayton_180 alpha 2"


def test_a_saved_vine_loads_as_it_was(tmp_path):
    wc.save(MIXED, path := tmp_path / "vine.json")
    fixture = Path(__file__).parents[1] / "storage" / "version_3" / "vine.json"
    assert eqx.tree_equal(wc.load(path), wc.load(fixture), MIXED)
    document = json.loads(path.read_text())
    document["content"]["pairs"] += document["content"]["pairs"][:1]
    path.write_text(json.dumps(document))
    with pytest.raises(wc.InputError, match="twice"):
        wc.load(path)


@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
def test_the_bb_and_tawn_families_convert(rotation):
    pv = pytest.importorskip("pyvinecopulib")
    given = {"bb1": [0.8, 1.6], "bb7": [1.7, 0.9], "tawn": [0.4, 0.9, 2.5]}
    first, second, third = (
        pv.Bicop(getattr(pv.BicopFamily, name), rotation, np.array(values)[:, None])
        for name, values in given.items()
    )
    structure = pv.DVineStructure([2, 1, 3])
    theirs = pv.Vinecop.from_structure(structure, pair_copulas=[[third, second], [first]])
    u = np.random.default_rng(0).uniform(0.02, 0.98, (20, 3))
    assert_allclose(wc.Vine.from_pyvinecopulib(theirs).logpdf(u), np.log(theirs.pdf(u)), atol=1e-7)
