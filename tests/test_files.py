import os
import stat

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
