import json
import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wcjax as wc

VERSION_1 = Path(__file__).parent / "version_1"


@pytest.fixture
def folder(reference_folder, tmp_path):
    return shutil.copytree(reference_folder, tmp_path / "results")


def chunk_files(folder):
    return sorted((folder / "chunks").glob("*.csv"))


def test_plain_pandas_reads_the_chunks_exactly(study, reference, reference_folder):
    parts = [pd.read_csv(f, engine="pyarrow") for f in chunk_files(reference_folder)]
    plain = pd.concat(parts).sort_values(["n", "replicate", "model"], ignore_index=True)
    numbers = reference.table.select_dtypes(["number", "bool"])
    pd.testing.assert_frame_equal(plain[numbers.columns], numbers, check_exact=True)

    row = plain.iloc[-1]
    fit = wc.fit(row["model"], study.dataset(row["scenario"], row["n"], row["replicate"]))
    assert (row["estimate.alpha"], row["aic"]) == (fit.parameters["alpha"], fit.aic)
    assert row["se.alpha"] == fit.standard_errors["alpha"]
    assert (row["lower.alpha"], row["upper.alpha"]) == fit.confidence_intervals()["alpha"]


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content[: len(content) // 2],
        lambda content: content[:-3],
        lambda content: b"",
        lambda content: content.replace(b"converged", b"failed", 3),
        lambda content: content[:-40] + b"\0" * 40,
    ],
)
def test_a_damaged_chunk_is_noticed_and_redone(study, folder, assert_is_reference, damage):
    victim, *others = chunk_files(folder)
    victim.write_bytes(damage(victim.read_bytes()))
    stamps = [file.stat().st_mtime_ns for file in others]
    with pytest.warns(wc.WcjaxWarning, match="of the study's 240 fits"):
        assert 232 <= len(wc.load_study(folder).table) < 240
    with pytest.warns(wc.WcjaxWarning, match="1 of the files"):
        assert_is_reference(wc.run_study(study, folder, progress=False))
    assert stamps == [file.stat().st_mtime_ns for file in others]


def test_lost_lines_and_misplaced_files_are_redone(study, folder, assert_is_reference):
    first, second, third, *_ = chunk_files(folder)
    shutil.copy(first, second)
    first.write_bytes(b"".join(first.read_bytes().splitlines(keepends=True)[:3]))
    third.unlink()
    assert wc.load_study(folder).missing == 6 + 8 + 8
    with pytest.warns(wc.WcjaxWarning, match="cut short or damaged"):
        assert_is_reference(wc.run_study(study, folder, progress=False))


def test_random_damage_never_changes_a_number(reference, folder):
    files = [folder / "study.json", chunk_files(folder)[0], *(folder / "environments").iterdir()]
    expected = reference.table.set_index(["n", "replicate", "model"])

    @settings(max_examples=100)
    @given(st.sampled_from(files), st.floats(0, 1), st.integers(0, 9), st.binary(max_size=3))
    def check(file, place, length, patch):
        content = file.read_bytes()
        start = int(place * len(content))
        file.write_bytes(content[:start] + patch + content[start + length :])
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", wc.WcjaxWarning)
                table = wc.load_study(folder).table.set_index(expected.index.names)
        except wc.InputError:
            assert file.suffix == ".json"
        else:
            assert len(table) == len(expected) or caught
            pd.testing.assert_frame_equal(table, expected.loc[table.index], check_exact=True)
        finally:
            file.write_bytes(content)

    check()


def test_adding_replicates_keeps_the_finished_ones(study, tmp_path):
    timed = study.replace(summaries=["time"], replicates=6)
    before = wc.run_study(timed, tmp_path, progress=False).table
    after = wc.run_study(timed.replace(replicates=9, chunk_size=5), tmp_path, progress=False).table
    assert len(after) == 36
    assert after["seconds"].min() > 0
    kept = after[after["replicate"] <= 6].reset_index(drop=True)
    pd.testing.assert_frame_equal(kept, before, check_exact=True)
    with pytest.warns(wc.WcjaxWarning, match="9 replicates.*only the first 6"):
        assert len(wc.run_study(timed, tmp_path, progress=False).table) == 24
    assert len(wc.load_study(tmp_path).table) == 36


@pytest.mark.parametrize("change", [{"seed": 8}, {"margins": "ranks"}, {"fit": "joe"}, {"n": 60}])
def test_a_different_study_is_refused(study, folder, change):
    with pytest.raises(wc.InputError, match="holds a different study"):
        wc.run_study(study.replace(**change), folder)


def test_unusable_folders_are_refused(study, folder):
    record = json.loads((folder / "study.json").read_text())
    with pytest.raises(wc.InputError, match="Cannot keep results"):
        wc.run_study(study, folder / "study.json")
    (folder / "study.json").write_text(json.dumps({**record, "version": 2}))
    with pytest.raises(wc.InputError, match="newer wcjax"):
        wc.load_study(folder)
    (folder / "study.json").unlink()
    with pytest.raises(wc.InputError, match="has results but no"):
        wc.run_study(study, folder)
    with pytest.raises(wc.InputError, match="Give the folder"):
        wc.load_study(folder)


def test_mixed_library_versions_are_pointed_out(folder):
    (environment,) = wc.load_study(folder).environments
    assert environment["wcjax"] == wc.__version__
    (folder / "environments" / "other.json").write_text(json.dumps({**environment, "jax": "0.1"}))
    with pytest.warns(wc.WcjaxWarning, match="jax 0.1 and"):
        wc.load_study(folder).summary()


def test_version_1_results_still_open():
    results = wc.load_study(VERSION_1 / "results")
    plain = pd.concat(
        pd.read_csv(file, engine="pyarrow") for file in chunk_files(VERSION_1 / "results")
    )
    assert len(results.table) == 12
    for column in ("scenario", "seed", "aic", "estimate.tail.alpha", "chi.0.9", "seconds"):
        np.testing.assert_array_equal(results.table[column], plain[column])
    truths = results.summary().set_index(["scenario", "n", "quantity"]).sort_index()["truth"]
    assert truths["gumbel", 40, "kendall_tau"].item() == pytest.approx(0.5)


def test_a_version_1_study_still_resumes_its_folder_with_the_same_seeds(tmp_path):
    folder = shutil.copytree(VERSION_1 / "results", tmp_path / "results")
    for file in [folder / "study.json", *chunk_files(folder)]:  # As after a visit to Windows.
        file.write_bytes(b"\r\n".join(file.read_bytes().splitlines()))
    before = wc.load_study(folder).table
    chunk_files(folder)[0].unlink()
    shutil.rmtree(folder / "environments")
    after = wc.run_study(VERSION_1 / "study.toml", folder, progress=False).table
    pd.testing.assert_frame_equal(after[2:], before[2:], check_exact=True)
    assert after["seed"].tolist() == before["seed"].tolist()


def test_a_run_clears_abandoned_drafts_without_a_listing_for_each_chunk(
    study, tmp_path, monkeypatch
):
    names = ("study.json", "chunks/s001-n60-r0000001.csv", "environments/0123.json")
    for path in (tmp_path / name for name in names):
        path.parent.mkdir(exist_ok=True)
        path.with_name(f".{path.name}.0123456789ab.tmp").write_text("half")
    listed, listdir = [], os.listdir
    monkeypatch.setattr(os, "listdir", lambda path: listed.append(path) or listdir(path))
    wc.run_study(study, tmp_path, progress=False)
    assert listed.count(tmp_path / "chunks") == 1
    assert not list(tmp_path.rglob("*.tmp"))
