"""The benchmark's baselines must be right, or beating them means nothing."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from benchmarks.baselines import numpy_grid, paper_method
from benchmarks.baselines.families import FAMILIES

REFERENCE = Path(__file__).parent / "reference"
SINGLES = json.loads((REFERENCE / "families.json").read_text())
BLENDS = json.loads((REFERENCE / "weighted.json").read_text())
MODEL, START = ("gumbel", "gaussian", "power"), [1.5, 0.2, 1.0]
NORMAL = stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).rvs(300, random_state=0)
UV = stats.rankdata(NORMAL, axis=0) / 301


def blend_error(baseline, case, **options):
    parameters = [*case["tail_parameters"], *case["body_parameters"], case["theta"]]
    model = case["tail"], case["body"], case["weight"]
    found = baseline.log_density(*model, parameters, np.array(case["points"]), **options)
    return np.abs(found - case["logpdf"])


@pytest.mark.parametrize("name", FAMILIES)
def test_families_match_the_reference(name):
    cases = [case for case in SINGLES if case["family"] == name]
    assert cases
    for case in cases:
        found = FAMILIES[name].log_density(*special.logit(case["points"]).T, *case["parameters"])
        assert_allclose(found, case["logpdf"], rtol=0, atol=1e-11)
        if name in paper_method.DENSITIES:
            density = paper_method.DENSITIES[name]
            scalar = [density(u, *case["parameters"])(v) for u, v in case["points"]]
            assert_allclose(scalar, np.exp(case["logpdf"]), rtol=1e-8)


@pytest.mark.parametrize("case", BLENDS, ids=lambda case: f"{case['tail']}+{case['body']}")
def test_grid_matches_the_reference(case):
    nodes, tolerance = (96, 2e-6) if case["kind"] == "ordinary" else (256, 1e-4)
    assert blend_error(numpy_grid, case, nodes=nodes).max() < tolerance


@pytest.mark.parametrize("case", BLENDS[:3], ids=lambda case: f"{case['tail']}+{case['body']}")
def test_paper_method_matches_the_reference_away_from_the_corners(case):
    inner = case | {"points": case["points"][:7], "logpdf": case["logpdf"][:7]}
    assert blend_error(paper_method, inner).max() < 5e-3


def test_grid_fit_ends_on_a_peak_within_its_bounds():
    bounds = np.array([(1.1, 5), (-0.5, 0.4), (0.5, 10)])
    parameters, height, evaluations = numpy_grid.fit(*MODEL, UV, START, bounds)
    assert_allclose(numpy_grid.log_density(*MODEL, parameters, UV).sum(), height)
    assert_allclose(parameters, np.clip(parameters, *bounds.T))
    for step in np.vstack([np.eye(3), -np.eye(3)]) / 100:
        nearby = np.clip(parameters + step, *bounds.T)
        assert numpy_grid.log_density(*MODEL, nearby, UV).sum() < height + 1e-7
    # Each gradient costs four likelihoods, and all of them count.
    assert evaluations > 4 and evaluations % 4 == 0


def test_paper_fit_climbs_and_stops_at_its_cap():
    uv = UV[:30]
    parameters, height, evaluations = paper_method.fit(*MODEL, uv, START, max_evaluations=6)
    assert evaluations == 6
    assert_allclose(numpy_grid.log_density(*MODEL, parameters, uv).sum(), height, atol=0.01)
    assert height > paper_method.log_density(*MODEL, START, uv).sum()
