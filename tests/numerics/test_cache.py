import os
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import wcjax as wc
from wcjax._numerics import cache

SCRIPT = """
import jax, wcjax as wc
compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: compiled.append(event.endswith("backend_compile_duration")))
wc.enable_cache()
print(float(wc.Gaussian(0.5).logpdf([0.2, 0.9])), sum(compiled))
"""


def start(folder):
    environment = {**os.environ, "WCJAX_CACHE_DIR": str(folder)}
    command = [sys.executable, "-c", SCRIPT]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def compilations(process):
    value, count = process.communicate()[0].split()
    scores = stats.norm.ppf([0.2, 0.9])
    joint = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).logpdf(scores)
    assert float(value) == pytest.approx(joint - stats.norm.logpdf(scores).sum(), rel=1e-13)
    return int(count)


def test_a_shared_cache_is_hit_and_a_damaged_one_is_mended(tmp_path):
    together = [start(tmp_path), start(tmp_path)]
    assert max([compilations(process) for process in together]) > 0
    assert compilations(start(tmp_path)) == 0

    (entry,) = tmp_path.glob("*/*")
    content = bytearray(entry.read_bytes())
    content[len(content) // 2] ^= 1
    entry.write_bytes(content)
    assert compilations(start(tmp_path)) > 0
    assert compilations(start(tmp_path)) == 0


def test_a_cache_that_cannot_be_written_changes_nothing(tmp_path):
    (tmp_path / "file").touch()
    assert compilations(start(tmp_path / "file" / "folder")) > 0


def test_a_users_class_is_never_stored(tmp_path, monkeypatch):
    class Tilted(wc.Copula):
        def log_density(self, u, v):
            return jnp.log1p(0.5 * (1 - 2 * u) * (1 - 2 * v))

    monkeypatch.setattr(cache, "_folder", tmp_path)
    assert wc.Rotated(Tilted(), 90).logpdf([0.25, 0.25]) == pytest.approx(np.log(0.875))
    assert not list(tmp_path.iterdir())
