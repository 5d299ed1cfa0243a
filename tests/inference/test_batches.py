import dataclasses
import itertools
import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import wcjax as wc
from tests.support import Launches, at_gpu_width
from wcjax._copulas.names import PAPER_FAMILIES
from wcjax._inference.data.pseudo_observations import as_sample
from wcjax._inference.fit import fit_checked
from wcjax._inference.problem import make_problem

TRUTH = wc.WeightedCopula(wc.Gumbel(2.0), wc.Clayton(1.0), wc.PowerWeight(0.8))

ON_DEVICES = """
import json, sys, jax, numpy as np, wcjax as wc
assert jax.local_device_count() == 3
fits = wc.fit_many("gumbel+clayton:power", [*np.load(sys.argv[1]).values()] * 7, starts=2)
assert len({device for f in fits for device in f.copula.tail.alpha.devices()}) == 3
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
    np.testing.assert_allclose(found, expected * 7, rtol=1e-6)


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


def outcome(fit):
    return fit.log_likelihood, fit.parameters, fit.covariance.tolist(), fit.evaluations


@pytest.mark.parametrize(("model", "starts"), [("gumbel", None), (TRUTH.name, 2), (TRUTH.name, 19)])
def test_a_fit_does_not_depend_on_its_neighbours_to_the_bit(model, starts):
    sizes = [300, 17000, 700, 1100, 256, 257, 5000, 400, 500, 600]
    datasets = [np.asarray(TRUTH.sample(seed, n)) for seed, n in enumerate(sizes)]
    alone = [outcome(wc.fit(model, uv, starts=starts)) for uv in datasets]
    assert list(map(outcome, wc.fit_many(model, datasets, starts=starts))) == alone
    assert list(map(outcome, wc.fit_many(model, datasets[::-1], starts=starts))) == alone[::-1]


def assert_lowers_for_cuda(program, *arguments):
    module = jax.export.export(program, platforms=["cuda"])(*arguments).mlir_module()
    assert not any(word in module for word in ("callback", "stablehlo.send", "outfeed", "lapack"))


def test_a_host_callback_would_be_noticed():
    with pytest.raises((AssertionError, NotImplementedError, ValueError)):
        assert_lowers_for_cuda(jax.jit(lambda x: jax.pure_callback(np.sin, x, x)), 1.0)


def test_a_gpus_width_gives_the_same_fit_in_few_launches(datasets):
    expected = wc.fit(TRUTH.name, datasets[0])
    with at_gpu_width():
        wc.fit(TRUTH.name, datasets[0])
        with Launches() as launches:
            found = wc.fit(TRUTH.name, datasets[0])
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-6)
    assert found.standard_errors == pytest.approx(expected.standard_errors, rel=1e-3)
    assert 0 < launches.count <= 200 and 0 < launches.reads <= 20


def test_every_program_of_a_search_and_a_study_lowers_for_cuda(datasets):
    tails, bodies = [*PAPER_FAMILIES[:5], "huser_wadsworth"], [*PAPER_FAMILIES[5:], "gumbel_90"]
    blends = map("{}+{}:{}".format, tails, bodies, ["power", "exponential"] * 3)
    # Only shapes matter here, so nothing is compiled or run at that width.
    with at_gpu_width(), Launches(run=False) as launches:
        for model in ["student_t", "coles_tawn", *blends]:
            fit_checked(make_problem(model), datasets[:1], standard_errors=True)
    study = wc.Study([TRUTH], n=200, replicates=1, seed=0, summaries=["tau", "chi"])
    with Launches() as of_study:
        wc.run_study(study, workers=1, progress=False)
    programs = launches.programs | of_study.programs
    assert {"_step", "margin_share", "_draw_block", "_star_on_tile"} <= {
        own.name for own in programs
    }
    for program, arguments in programs.items():
        assert_lowers_for_cuda(program.jitted, *arguments)


def test_splines_and_rectangles_work_at_a_gpus_width_and_lower_for_cuda(datasets):
    samples = [
        as_sample(wc.pseudo_observations(np.round(np.asarray(own) * 8)), "interval")[0]
        for own in datasets[:2]
    ]
    spline = dataclasses.replace(make_problem("gumbel+spline:power", starts=1), penalty=1.0)
    expected = [fit_checked(own, samples, False) for own in (spline, make_problem("gumbel"))]
    with at_gpu_width(), Launches() as launches:
        found = [fit_checked(own, samples, False) for own in (spline, make_problem("gumbel"))]
    for ours, theirs in zip(*(itertools.chain(*own) for own in (found, expected)), strict=True):
        assert ours.log_likelihood == pytest.approx(theirs.log_likelihood, abs=0.01)
    assert {"add_tile", "single_sums"} <= {own.name for own in launches.programs}
    for program, arguments in launches.programs.items():
        assert_lowers_for_cuda(program.jitted, *arguments)


@pytest.mark.parametrize("model", ["student_t+coles_tawn:exponential", "husler_reiss+frank:power"])
def test_the_likelihood_and_the_sampler_lower_for_cuda(model):
    program = jax.jit(lambda c, key: c.logpdf(c.sample(key, 100)).sum())
    assert_lowers_for_cuda(program, make_problem(model).copula, 0)
