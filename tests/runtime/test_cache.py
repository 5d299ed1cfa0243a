import json
import os
import stat
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import wcjax as wc
from wcjax._cli import main
from wcjax._runtime import cache, programs

SCRIPT = """
import jax, wcjax as wc
compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: compiled.append(event.endswith("backend_compile_duration")))
print(float(wc.Gaussian(0.5).logpdf([0.2, 0.9])), sum(compiled))
"""


def start(folder, before="", **variables):
    environment = {**os.environ, "WCJAX_CACHE_DIR": str(folder), **variables}
    command = [sys.executable, "-c", before + SCRIPT]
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
    class Leaning(wc.Copula):
        def log_density(self, u, v):
            return jnp.log1p(0.5 * (1 - 2 * u) * (1 - 2 * v))

    monkeypatch.setattr(cache, "_choice", tmp_path)
    assert wc.Rotated(Leaning(), 90).logpdf([0.25, 0.25]) == pytest.approx(np.log(0.875))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("namespace", [{}, {"__name__": "wcjax._copulas.families.archimedean"}])
def test_an_edited_class_gives_its_new_answer_whatever_module_it_claims(
    namespace, tmp_path, monkeypatch
):
    source = """
import jax.numpy as jnp, wcjax as wc
class _Edited(wc.Copula):
    def log_density(self, u, v):
        return jnp.log1p({} * (1 - 2 * u) * (1 - 2 * v))
"""
    monkeypatch.setattr(cache, "_choice", tmp_path)
    for slope in (0.4, 0.8):
        exec(source.format(slope), namespace)
        assert namespace["_Edited"]().pdf([0.25, 0.25]) == pytest.approx(1 + slope / 4)
    assert not list(tmp_path.iterdir())


def test_it_works_beside_jaxs_own_cache(tmp_path):
    both = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    compilations(start(tmp_path / "ours", WCJAX_CACHE_MB="0", **both))
    assert list((tmp_path / "jax").iterdir()) and not (tmp_path / "ours").exists()
    for _ in range(2):
        compilations(start(tmp_path / "ours", **both))  # Which checks the value.


def fresh_square(monkeypatch, folder):
    """A program that this process has not compiled, and that counts as the package's."""

    def square(x):
        return x * x

    square.__module__ = "wcjax._numerics.trial"
    monkeypatch.setattr(cache, "_choice", folder)
    return programs.compiled(square)


def test_an_entry_that_fails_when_called_is_replaced(tmp_path, monkeypatch):
    fresh_square(monkeypatch, tmp_path)(2.0)
    (entry,) = cache.entries(tmp_path)
    before = entry.stat().st_ino

    def lacking_kernels(*_):
        raise jax.errors.JaxRuntimeError("NOT_FOUND: Function exp.0_kernel not found")

    monkeypatch.setattr(cache, "load", lambda *_: lacking_kernels)
    assert fresh_square(monkeypatch, tmp_path)(3.0) == 9
    assert entry.stat().st_ino != before


def test_a_failure_to_store_does_not_fail_the_call(tmp_path, monkeypatch):
    monkeypatch.setattr("jax.experimental.serialize_executable.serialize", lambda _: 1 / 0)
    assert fresh_square(monkeypatch, tmp_path)(3.0) == 9
    assert not cache.entries(tmp_path)


def test_entries_are_private_and_one_that_others_can_write_is_not_run(tmp_path, monkeypatch):
    fresh_square(monkeypatch, tmp_path / "new")(2.0)
    (entry,) = cache.entries(tmp_path / "new")
    modes = [stat.S_IMODE(path.stat().st_mode) for path in (entry, *entry.parents[:2])]
    assert modes == [0o600, 0o700, 0o700]
    assert cache.load(entry, jax.local_devices()[0]) is not None
    entry.chmod(0o666)
    assert cache.load(entry, jax.local_devices()[0]) is None


def test_the_least_recently_used_entries_make_way(tmp_path, monkeypatch):
    fresh_square(monkeypatch, tmp_path)(np.ones(2))
    ((first, status),) = cache.entries(tmp_path).items()
    monkeypatch.setenv("WCJAX_CACHE_MB", str(3.5 * status.st_size / 1e6))
    monkeypatch.setattr(cache, "_room", {})
    for size in range(3, 8):
        for age, path in enumerate(cache.entries(tmp_path)):
            os.utime(path, (age, age))
        square = fresh_square(monkeypatch, tmp_path)
        square(np.ones(2)), square(np.ones(size))
    kept = cache.entries(tmp_path)
    assert len(kept) == 3 and kept[first].st_ino == status.st_ino


def test_it_can_be_switched_off(tmp_path, monkeypatch):
    square = fresh_square(monkeypatch, tmp_path)
    assert wc.enable_cache(False) is None
    assert square(2.0) == 4 and not list(tmp_path.iterdir())
    assert wc.enable_cache(tmp_path) == tmp_path
    monkeypatch.setenv("WCJAX_CACHE_MB", "lots")
    with pytest.raises(wc.InputError, match="WCJAX_CACHE_MB must be"):
        square(np.ones(2))


def test_the_command_shows_and_clears_programs_only(tmp_path, monkeypatch, capsys):
    fresh_square(monkeypatch, tmp_path)(2.0)
    (entry,) = cache.entries(tmp_path)
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "draft.tex").touch()
    assert main(["cache", "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert (shown["programs"], shown["bytes"]) == (1, entry.stat().st_size)
    assert main(["cache", "--clear"]) == 0
    assert "0 programs" in capsys.readouterr().out
    assert [path.name for path in sorted(tmp_path.rglob("*"))] == ["thesis", "draft.tex"]


@pytest.mark.parametrize("model", ["gumbel", "gumbel+clayton:power"])
def test_the_first_fit_of_a_process_with_no_cache_is_like_any_other(model):
    uv = wc.pseudo_observations(np.random.default_rng(0).normal(size=(400, 3)) @ np.tri(3)[:, :2])
    script = (
        f"import wcjax as wc; f = wc.fit({model!r}, {uv.tolist()}); print(f.aic, f.evaluations)"
    )
    environment = {**os.environ, "WCJAX_CACHE_MB": "0"}
    found = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    expected = wc.fit(model, uv)
    assert found.split() == [str(expected.aic), str(expected.evaluations)]


def test_a_user_with_no_home_goes_without(monkeypatch):
    monkeypatch.setattr(cache, "_choice", None)
    monkeypatch.setenv("WCJAX_CACHE_DIR", "~no-such-user/programs")
    assert cache.entry_for("signature") is None
