"""These need several devices, so each runs in a process of its own."""

import os
import subprocess
import sys

PRELUDE = """
import jax, numpy as np, wcjax as wc
from wcjax._runtime import devices, programs
first, second = jax.local_devices()
uv = np.asarray(wc.Gumbel(2.0).sample(0, 300))

used, call = set(), programs.Program.__call__
def spy(program, arrays):
    result = call(program, arrays)
    used.update(leaf.device for leaf in jax.tree.leaves(result) if isinstance(leaf, jax.Array))
    return result
programs.Program.__call__ = spy

def runs_on(device, function):
    used.clear()
    result = function()
    assert used == {device}, used
    return result
"""

PLACED = """
copula = wc.Gumbel(2.0)
blend = wc.WeightedCopula(copula, wc.Clayton(1.0), wc.PowerWeight(1.0))
for model, method in [(copula, "logpdf"), (copula, "cdf"), (blend, "sf")]:
    for moves_model in (True, False):
        model = jax.tree.map(lambda value: 1.01 * value, model)  # So that no table is kept for it.
        expected = runs_on(first, lambda: getattr(model, method)(uv))
        own = jax.device_put(model, second) if moves_model else model
        points = uv if moves_model else jax.device_put(uv, second)
        found = runs_on(second, lambda: getattr(own, method)(points))
        assert found.devices() == {second} and np.array_equal(found, expected)
assert jax.device_put(copula, second).sample(0, 5).devices() == {second}
assert jax.device_put(copula, second).kendall_tau().devices() == {second}

expected = wc.fit("gumbel", uv).aic
with jax.default_device(second):
    assert runs_on(second, lambda: copula.logpdf(uv)).devices() == {second}
    assert runs_on(second, lambda: wc.fit("gumbel", uv)).aic == expected
    assert runs_on(second, lambda: wc.select(uv, ["gumbel"])).best.aic == expected
    assert runs_on(second, lambda: wc.fit_many("gumbel", [uv] * 20))[-1].aic == expected
assert runs_on(first, lambda: wc.fit("gumbel", uv)).aic == expected
"""

MESH = """
with jax.set_mesh(jax.make_mesh((2,), ("rows",))):
    inside = wc.fit("gumbel+clayton:power", uv, starts=1)
    density = inside.copula.logpdf(uv[:2])
outside = wc.fit("gumbel+clayton:power", uv, starts=1)
assert abs(inside.aic - outside.aic) < 1e-5
np.testing.assert_allclose(density, outside.copula.logpdf(uv[:2]), atol=1e-3)
np.testing.assert_allclose(inside.copula.logpdf(uv[:2]), density)
"""

WORKER = """
import os, sys, wcjax
from wcjax._runtime.devices import claimed_device
print(claimed_device().id, os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"], flush=True)
sys.stdin.read()
"""

TWO = {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}


def run(script):
    subprocess.run([sys.executable, "-c", PRELUDE + script], env=os.environ | TWO, check=True)


def test_work_follows_its_arguments_and_the_default_device():
    for _ in range(2):  # Compiled, and then from the cache.
        run(PLACED)


def test_a_mesh_neither_breaks_a_fit_nor_outlasts_its_block():
    run(MESH)


def test_workers_share_out_the_devices_and_take_over_from_one_that_ends(tmp_path):
    def start():
        environment = os.environ | TWO | {"WCJAX_CACHE_DIR": str(tmp_path)}
        environment.pop("XLA_PYTHON_CLIENT_PREALLOCATE", None)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        worker = subprocess.Popen([sys.executable, "-c", WORKER], env=environment, **pipes)
        return worker, worker.stdout.readline().split()

    workers, claims = zip(*(start() for _ in range(3)), strict=True)
    workers[1].communicate()
    successor, claim = start()
    for worker in (workers[0], workers[2], successor):
        worker.communicate()
    assert [*claims, claim] == [[number, "false"] for number in "0101"]
