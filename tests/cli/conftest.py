import pandas as pd
import pytest

from wcjax._cli import main


@pytest.fixture
def folder(tmp_path, monkeypatch, frame):
    monkeypatch.chdir(tmp_path)
    dates = pd.date_range("2001-07-01", periods=len(frame))
    frame.assign(date=dates).to_csv("data.csv", index=False)
    return tmp_path


@pytest.fixture
def run(capsys):
    def call(line, *more, code=0):
        assert main([*line.split(), *more]) == code
        return capsys.readouterr()

    return call
