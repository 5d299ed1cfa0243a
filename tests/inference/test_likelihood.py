import itertools

import numpy as np
import pytest

import wcjax as wc
from benchmarks.baselines import numpy_grid
from tests.support import CORNERS, EXAMPLES, central_differences, name_of
from wcjax._inference.likelihood import GRIDS, evaluate, in_blocks
from wcjax._inference.problem import make_problem

DATA = np.vstack([np.random.default_rng(0).uniform(size=(200, 2)), [[0.5, 0.5], [0.5, 0.9]]])
WEIGHTS = [wc.PowerWeight(1.3), wc.ExponentialWeight(4.0)]
# Every family appears once as a tail and once as a body.
BLENDS = [
    wc.WeightedCopula(tail, EXAMPLES[i - 3], WEIGHTS[i % 2]) for i, tail in enumerate(EXAMPLES)
]


def objective(copula, data=DATA):
    problem, blocks = make_problem(copula), in_blocks(data)
    return problem, lambda links, order=1, grid=GRIDS[0]: evaluate(
        problem.layout, links, blocks, grid, order
    )


@pytest.mark.parametrize("blend", BLENDS, ids=name_of)
def test_value_matches_an_independent_implementation(blend):
    problem, likelihood = objective(blend)
    names = blend.tail.name, blend.body.name, blend.weight.name
    expected = numpy_grid.log_density(
        *names, list(blend.parameters.values()), DATA, nodes=256
    ).sum()
    assert likelihood(problem.given_start, grid=GRIDS[1]).value == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("copula", [*EXAMPLES, *BLENDS], ids=name_of)
def test_gradient_and_hessian_match_finite_differences(copula):
    problem, likelihood = objective(copula)
    at = problem.given_start
    gradient = central_differences(lambda x: likelihood(x).value, at)
    hessian = central_differences(lambda x: likelihood(x).gradient, at)
    np.testing.assert_allclose(likelihood(at).gradient, gradient, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(-likelihood(at, 2).curvature, hessian, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("blend", BLENDS, ids=name_of)
def test_finite_at_every_corner_of_the_bounds_and_the_square(blend):
    problem, likelihood = objective(blend, CORNERS)
    for links in itertools.product(*np.linspace(*problem.box, 3).T):
        assert all(np.isfinite(part).all() for part in likelihood(np.array(links))), links


def test_many_blocks_add_up():
    problem, once = objective(BLENDS[5])
    _, twelve_times = objective(BLENDS[5], np.tile(DATA, (12, 1)))
    for one, many in zip(once(problem.given_start), twelve_times(problem.given_start), strict=True):
        np.testing.assert_allclose(many, 12 * np.asarray(one), rtol=1e-11)
