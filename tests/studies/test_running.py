import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, KilledWorker, LocalCluster

import wcjax as wc
from wcjax._cli import main
from wcjax._copulas.registry import FAMILIES


@pytest.fixture(scope="module")
def client(reference):
    """Two worker processes. With the reference run first, they find its programs in the cache."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    loopback = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, scheduler_kwargs=loopback, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        processes = map(psutil.Process, [os.getpid(), *client.run(os.getpid).values()])
        sockets = (socket for process in processes for socket in process.net_connections())
        assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        yield client


@pytest.fixture
def own_families():
    before = dict(FAMILIES)
    yield
    FAMILIES.clear()
    FAMILIES.update(before)


def stored(folder):
    return len(list((folder / "chunks").glob("*.csv")))


def test_threads_and_other_chunks_give_the_same_table(study, assert_is_reference, capsys):
    assert_is_reference(wc.run_study(study.replace(chunk_size=7)))
    assert "240/240" in capsys.readouterr().err


def test_three_shards_in_any_order_give_the_same_table(study, tmp_path, assert_is_reference):
    for done, index in enumerate((3, 1, 2), 1):
        results = wc.run_study(study, tmp_path, shard=(index, 3), progress=False)
        assert results.missing == 240 - 80 * done
    assert_is_reference(results)


def test_shards_can_start_a_folder_at_the_same_moment(study, tmp_path, assert_is_reference):
    def run(index):
        own = study.replace(chunk_size=index + 2)
        wc.run_study(own, tmp_path / "new", shard=(index, 3), workers=1, progress=False)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(run, (1, 2, 3)))
    assert_is_reference(wc.load_study(tmp_path / "new"))


def test_dask_gives_the_same_table(study, client, assert_is_reference):
    assert_is_reference(wc.run_study(study, scheduler=client.scheduler.address, progress=False))


def test_a_class_from_a_notebook_reaches_dask_workers(client, own_families):
    def mixture(strength, u, v):
        return jnp.log1p(strength * (1 - 2 * u) * (1 - 2 * v))

    class Morgenstern(wc.Copula):
        strength: float = wc.parameter(-1, 1, start=lambda tau: tau / 2)
        sign: int = eqx.field(static=True, default=1)

        def log_density(self, u, v):
            return mixture(self.sign * self.strength, u, v)

    class Mirrored(Morgenstern):
        def log_density(self, u, v):
            return super().log_density(1 - u, v)

    study = wc.Study(wc.Gumbel(1.1), fit="mirrored", n=60, replicates=4, seed=1, summaries="aic")
    here, there = (wc.run_study(study, scheduler=s, progress=False).table for s in (None, client))
    pd.testing.assert_frame_equal(there, here, check_exact=True)
    assert here["estimate.strength"].mean() < 0


FAMILY = """\
import jax.numpy as jnp
import wcjax as wc
import uploaded_helper

class Uploaded(wc.Copula):
    strength: float = wc.parameter(-1, 1, start=0.0)

    def log_density(self, u, v):
        return jnp.log1p({sign} * uploaded_helper.SIGN * self.strength * (1 - 2 * u) * (1 - 2 * v))
"""


def test_dask_workers_follow_a_mended_family(client, own_families, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())  # Uploading adds the scheduler's folder.

    def upload(name, source):
        (tmp_path / name).write_text(source)
        client.upload_file(str(tmp_path / name))

    def estimates():
        options = {"n": 100, "replicates": 4, "seed": 1, "chunk_size": 1}
        study = wc.Study(wc.Gumbel(1.1), fit="uploaded", **options)
        table = wc.run_study(study, scheduler=client, progress=False).table
        return table["estimate.strength"].to_numpy()

    upload("uploaded_helper.py", "SIGN = 1")
    upload("uploaded_family.py", FAMILY.format(sign="1"))
    first = estimates()
    assert first.mean() > 0.1
    upload("uploaded_family.py", FAMILY.format(sign="-1"))
    assert estimates() == pytest.approx(-first, abs=1e-3)
    upload("uploaded_helper.py", "SIGN = -1")  # The family's class stays the same object.
    assert estimates() == pytest.approx(first, abs=1e-3)


def test_killing_a_dask_worker_loses_nothing(
    study, client, tmp_path, assert_is_reference, wait_for
):
    victim = next(iter(client.run(os.getpid).values()))
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(wc.run_study, study, tmp_path, scheduler=client, progress=False)
        wait_for(lambda: stored(tmp_path) or run.done())
        os.kill(victim, signal.SIGKILL)
        assert stored(tmp_path) < 30
        assert_is_reference(run.result())
    assert client.status == "running"


def test_a_task_that_dask_gives_up_on_says_how_to_resume(study):
    cluster = Mock(nthreads=dict)
    cluster.get_executor().submit.side_effect = KilledWorker("task", Mock(), 3)
    with pytest.raises(ChildProcessError, match="running again resumes"):
        wc.run_study(study, scheduler=cluster, progress=False)


def test_a_killed_run_resumes_and_leaves_no_workers(
    study, study_file, tmp_path, assert_is_reference, start_command, wait_for
):
    driver = start_command(study_file, "--out", tmp_path, "--workers", 2)
    wait_for(lambda: stored(tmp_path) >= 3 or driver.poll() is not None)
    workers = psutil.Process(driver.pid).children()
    driver.kill()
    driver.communicate(timeout=60)  # The pipes close only once every worker has gone.
    assert len(workers) >= 2
    assert 3 <= stored(tmp_path) < 30
    assert_is_reference(wc.run_study(study, tmp_path, progress=False))


def test_ctrl_c_is_clean(study_file, reference, tmp_path, start_command, wait_for):
    driver = start_command(study_file, "--out", tmp_path, "--workers", 2, "--replicates", 5000)
    wait_for(lambda: stored(tmp_path) or driver.poll() is not None)
    os.killpg(driver.pid, signal.SIGINT)
    _, errors = driver.communicate(timeout=60)
    assert driver.returncode == 130
    assert "Traceback" not in errors


def test_a_failed_fit_is_a_row_with_its_reason(tmp_path, own_families):
    class Faulty(wc.Copula):
        a: float = wc.parameter(0, 1, start=0.5)

        def log_density(self, u, v):
            raise type("=SUM", (Exception,), {})('one,\r\n"two"')

    study = wc.Study(wc.Gumbel(2.0), fit=["faulty", "gumbel"], n=60, replicates=3, seed=1)
    with pytest.warns(wc.WcjaxWarning, match="3 of 6 fits failed"):
        wc.run_study(study, tmp_path, progress=False)
    del FAMILIES["faulty"]  # Results open without the classes that made them.
    results = wc.load_study(tmp_path)
    assert results.table["status"].tolist() == ["failed", "converged"] * 3
    assert results.table["message"][0] == '\'=SUM: one,  "two"'
    assert results.summary()[["fits", "failed"]].to_numpy().tolist() == [[0, 3], [3, 0]]
    assert results.wins()["share"].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shard": (0, 3)}, "from 1 to 3"),
        ({"shard": "1/3"}, "is a pair"),
        ({"workers": 0}, "workers must be"),
        ({"workers": 2, "scheduler": object()}, "not both"),
    ],
)
def test_bad_options_are_refused_before_any_work(study, tmp_path, options, message):
    with pytest.raises(wc.InputError, match=message):
        wc.run_study(study, tmp_path / "new", **options)
    assert not (tmp_path / "new").exists()


def test_the_command_runs_shards_and_then_summarises(study_file, reference, tmp_path, capsys):
    command = ["study", str(study_file), "--out", str(tmp_path), "--quiet"]
    assert main([*command, "--shard", "0/2"]) == 2
    assert main([*command, "--shard", "2/2"]) == 0
    assert not (tmp_path / "summary.csv").exists()
    assert main(command) == 0
    assert "240 fits" in capsys.readouterr().out
    written = pd.read_csv(tmp_path / "summary.csv")
    assert written["mean"].tolist() == pytest.approx(reference.summary()["mean"].tolist())


def test_the_command_checks_a_study_with_the_users_family(
    study_file, tmp_path, capsys, own_families
):
    (tmp_path / "own.py").write_text("import wcjax as wc\nclass MyJoe(wc.Joe): pass\n")
    (tmp_path / "own.toml").write_text(study_file.read_text().replace('"joe"', '"my_joe"'))
    command = ["study", str(tmp_path / "own.toml"), "--check"]
    assert main(command) == 3
    assert "Unknown family 'my_joe'" in capsys.readouterr().err
    assert main([*command, "--define", str(tmp_path / "own.py")]) == 0
    assert "gumbel, my_joe" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("jax_threefry_partitionable", False),
        ("jax_default_prng_impl", "rbg"),
        ("jax_random_seed_offset", 5),
    ],
)
def test_jaxs_settings_do_not_change_the_table(study, assert_is_reference, setting, value):
    before = jax.config.values[setting]
    jax.config.update(setting, value)
    try:
        assert_is_reference(wc.run_study(study, workers=1, progress=False))
    finally:
        jax.config.update(setting, before)


def test_a_replicates_data_are_the_truths_draws_from_its_seed(study, reference):
    row = reference.table.iloc[0]
    expected = wc.Gumbel(2.0).sample(int(row["seed"]), row["n"])
    np.testing.assert_array_equal(study.dataset(row["scenario"], row["n"], 1), expected)
