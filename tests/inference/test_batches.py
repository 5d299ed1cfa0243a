import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import wcjax as wc
from wcjax._inference import engines
from wcjax._inference.likelihood import GRIDS, padded
from wcjax._inference.optimiser import begin
from wcjax._inference.problem import make_problem

TRUTH = wc.WeightedCopula(wc.Gumbel(2.0), wc.Clayton(1.0), wc.PowerWeight(0.8))

ON_DEVICES = """
import json, sys, jax, numpy as np, wcjax as wc
assert jax.local_device_count() == 3
fits = wc.fit_many("gumbel+clayton:power", np.load(sys.argv[1]).values(), starts=2)
rows = [[f.log_likelihood, *f.parameters.values(), *f.standard_errors.values()] for f in fits]
print(json.dumps(rows))
"""


@pytest.fixture(scope="module")
def datasets():
    return [np.asarray(TRUTH.sample(seed, 900 + seed)) for seed in range(5)]


def test_a_batch_split_over_devices_matches_single_fits(datasets, tmp_path):
    np.savez(tmp_path / "data.npz", *datasets)
    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", ON_DEVICES, tmp_path / "data.npz"]
    found = json.loads(subprocess.check_output(command, env=environment))
    singles = [wc.fit(TRUTH.name, uv, starts=2) for uv in datasets]
    expected = [
        [f.log_likelihood, *f.parameters.values(), *f.standard_errors.values()] for f in singles
    ]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("method", ["loop", "vmap"])
def test_bad_data_fail_alone_and_in_place(datasets, method):
    stream = iter([datasets[0], datasets[1] * 5, datasets[2]])
    with pytest.warns(wc.WcjaxWarning, match="1 of 3 fits.*data set 1"):
        fits = wc.fit_many("gumbel", stream, method=method)
    assert [fit.status for fit in fits] == ["converged", "failed", "converged"]
    assert fits[2].log_likelihood == pytest.approx(wc.fit("gumbel", datasets[2]).log_likelihood)
    assert np.isnan(fits[1].aic) and "pseudo_observations" in str(fits[1])


def test_one_data_set_is_refused(datasets):
    with pytest.raises(wc.InputError, match="For one, use fit"):
        wc.fit_many("gumbel", datasets[0])


def assert_stays_on_a_gpu(program, *arguments):
    module = jax.export.export(program, platforms=["cuda"])(*arguments).mlir_module()
    assert "stablehlo.while" in module
    assert not any(word in module for word in ("callback", "stablehlo.send", "outfeed", "lapack"))


@pytest.mark.parametrize("model", ["student_t+coles_tawn:exponential", "husler_reiss+frank:power"])
def test_the_likelihood_sampler_and_batched_optimiser_lower_for_cuda(datasets, model):
    problem = make_problem(model)
    blend = problem.copula
    assert_stays_on_a_gpu(jax.jit(lambda c, key: c.logpdf(c.sample(key, 100)).sum()), blend, 0)
    lane = padded(datasets[0], 1024), begin(problem.starts(datasets[0])[0])
    lanes = jax.tree.map(lambda leaf: np.stack([leaf] * 4), lane)
    program = engines.batched(engines.climb_on_device, problem.layout, GRIDS[0])
    assert_stays_on_a_gpu(program, lanes, (problem.box, 1e-6))
