import os
import stat
import subprocess
import sys

import pytest

import wcjax as wc
from wcjax._files import write_atomically


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("kept", [0o600, 0o640, 0o664])
def test_saving_over_a_file_keeps_its_mode(tmp_path, kept):
    path, link = tmp_path / "model.json", tmp_path / "link.json"
    path.touch()
    path.chmod(kept)
    link.symlink_to(path)
    wc.save(wc.Gumbel(2.0), link)
    assert mode(path) == kept and wc.load(path).parameters == {"alpha": 2}


def test_a_new_file_follows_the_umask_and_a_draft_is_never_more_open(tmp_path, monkeypatch):
    (tmp_path / "plain").touch()
    write_atomically(tmp_path / "new", "text")
    assert mode(tmp_path / "new") == mode(tmp_path / "plain")
    (tmp_path / "new").chmod(0o600)
    drafts = []
    monkeypatch.setattr(os, "fsync", lambda file: drafts.append(os.fstat(file).st_mode & 0o777))
    write_atomically(tmp_path / "new", "secret")
    assert drafts == [0o600]


def test_the_next_save_clears_the_draft_of_a_killed_one(tmp_path):
    path, bystander = tmp_path / "model [1].json", tmp_path / ".model [1].json.notes.tmp"
    program = (
        "import os, sys; from wcjax._files import write_atomically;"
        "os.fsync = lambda _: os.kill(os.getpid(), 9); write_atomically(sys.argv[1], 'half')"
    )
    subprocess.run([sys.executable, "-c", program, path], check=False)
    assert len(list(tmp_path.iterdir())) == 1 and not path.exists()
    bystander.touch()
    wc.save(wc.Gumbel(2.0), path)
    assert set(tmp_path.iterdir()) == {path, bystander}


@pytest.mark.parametrize("moment", ["fsync", "replace"])
def test_the_draft_of_a_running_writer_is_left_alone(tmp_path, monkeypatch, moment):
    path, usual = tmp_path / "file", getattr(os, moment)

    def after_another_writer(*arguments):
        monkeypatch.undo()
        (draft,) = tmp_path.iterdir()
        write_atomically(path, "quick")
        assert draft.read_text() == "slow"
        usual(*arguments)

    monkeypatch.setattr(os, moment, after_another_writer)
    write_atomically(path, "slow")
    assert path.read_text() == "slow" and list(tmp_path.iterdir()) == [path]


def test_a_writer_that_loses_its_draft_writes_another(tmp_path, monkeypatch):
    def remove_the_draft(_):
        monkeypatch.undo()
        next(tmp_path.iterdir()).unlink()

    monkeypatch.setattr(os, "fsync", remove_the_draft)
    write_atomically(tmp_path / "file", "text")
    assert (tmp_path / "file").read_text() == "text"
