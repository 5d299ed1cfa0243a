import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wcjax as wc
from benchmarks.baselines import numpy_grid
from tests.support import CORNERS, EXAMPLES, central_differences, name_of
from wcjax._inference.data.binning import merge
from wcjax._inference.data.samples import Rows, as_rows
from wcjax._inference.likelihood.constant import ConstantLikelihood, Resolution
from wcjax._inference.likelihood.launches import trial_at
from wcjax._inference.optimise import loop as engine
from wcjax._inference.optimise.trust_region import begin
from wcjax._inference.problem import make_problem

DATA = np.vstack([np.random.default_rng(0).uniform(size=(200, 2)), [[0.5, 0.5], [0.5, 0.9]]])
WEIGHTS = [wc.PowerWeight(1.3), wc.ExponentialWeight(4.0)]
# Every family appears once as a tail and once as a body.
BLENDS = [
    wc.WeightedCopula(tail, EXAMPLES[i - 3], WEIGHTS[i % 2]) for i, tail in enumerate(EXAMPLES)
]


def objective(copula, data=DATA, grid=1):
    """The problem, and a function of links that gives the value, gradient and information."""
    problem = make_problem(copula)
    likelihood = ConstantLikelihood(problem.layout, [data])
    evaluate = likelihood.bind([0], Resolution(grid))

    def at(links):
        sums = np.asarray(evaluate(trial_at([links], likelihood.width.lanes)))[0]
        return sums[0, 0], sums[1:, 0], sums[1:, 1:]

    return problem, at


@pytest.mark.parametrize("blend", BLENDS, ids=name_of)
def test_value_matches_an_independent_implementation(blend):
    problem, likelihood = objective(blend, grid=2)
    names = blend.tail.name, blend.body.name, blend.weight.name
    expected = numpy_grid.log_density(
        *names, list(blend.parameters.values()), DATA, nodes=256
    ).sum()
    assert likelihood(problem.given_start)[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("copula", [*EXAMPLES, *BLENDS], ids=name_of)
def test_gradient_and_hessian_match_finite_differences(copula):
    problem, likelihood = objective(copula)
    at = problem.given_start
    gradient = central_differences(lambda x: likelihood(x)[0], at)
    np.testing.assert_allclose(likelihood(at)[1], gradient, rtol=1e-5, atol=1e-5)
    hessian = central_differences(lambda x: likelihood(x)[1], at)
    own = ConstantLikelihood(problem.layout, [DATA])
    (curvature,) = engine.curvatures(own, [(0, begin(at))], Resolution(1), problem.box)
    np.testing.assert_allclose(-curvature, hessian, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("grid", [0, 1])
@pytest.mark.parametrize("blend", BLENDS, ids=name_of)
def test_finite_at_every_corner_of_the_bounds_and_the_square(blend, grid):
    problem, likelihood = objective(blend, CORNERS, grid)
    for links in itertools.product(*np.linspace(*problem.box, 3).T):
        assert all(np.isfinite(part).all() for part in likelihood(np.array(links))), links


def test_many_pages_add_up():
    problem, once = objective(BLENDS[5])
    _, many_times = objective(BLENDS[5], np.tile(DATA, (90, 1)))
    for one, many in zip(once(problem.given_start), many_times(problem.given_start), strict=True):
        np.testing.assert_allclose(many, 90 * one, rtol=1e-11)


def test_a_rows_weight_counts_as_so_many_copies():
    copies = np.random.default_rng(0).integers(1, 4, len(DATA))
    problem, repeated = objective(BLENDS[5], DATA.repeat(copies, axis=0))
    weighted = ConstantLikelihood(problem.layout, [DATA])
    weighted._rows = [Rows(as_rows(DATA).logits, copies.astype(float))]
    sums = weighted.bind([0], Resolution(1))(trial_at([problem.given_start], weighted.width.lanes))[
        0
    ]
    found = sums[0, 0], sums[1:, 0], sums[1:, 1:]
    for own, expected in zip(found, repeated(problem.given_start), strict=True):
        np.testing.assert_allclose(own, expected, rtol=1e-11)


@settings(max_examples=30)
@given(st.integers(257, 5000), st.floats(-1, 1), st.integers(0, 99))
def test_cells_keep_the_rows_mass_and_centre(n, rho, seed):
    a, b = np.random.default_rng(seed).normal(size=(2, n))
    rows = as_rows(wc.pseudo_observations(np.column_stack([a, rho * a + (1 - rho**2) * b])))
    cells = merge(rows, 256)
    assert len(cells.weights) <= 256 and cells.weights.sum() == n
    np.testing.assert_allclose(cells.logits @ cells.weights, rows.logits.sum(axis=1), atol=1e-8)


def test_many_cells_keep_the_rows_covariance_too():
    rows = as_rows(np.asarray(wc.Gumbel(2.0).sample(0, 30_000)))
    merged = merge(rows, 4096)
    points, weights = merged.logits, merged.weights
    assert len(weights) <= 4096
    np.testing.assert_allclose(
        np.cov(points, aweights=weights, bias=True), np.cov(rows.logits, bias=True), rtol=1e-5
    )
