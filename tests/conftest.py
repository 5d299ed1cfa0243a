import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from scipy import stats

import wcjax as wc

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session", autouse=True)
def shared_cache(tmp_path_factory):
    """Workers and subprocesses share compiled programs, and leave the user's cache alone."""
    base = tmp_path_factory.getbasetemp()
    run_folder = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ.setdefault("WCJAX_CACHE_DIR", str(run_folder / "programs"))


@pytest.fixture(autouse=True)
def every_warning_has_a_code(monkeypatch):
    uncoded = []

    def note(warning, message):
        UserWarning.__init__(warning, message)
        uncoded.extend([message] if warning.code == "other" else [])

    monkeypatch.setattr(wc.WcjaxWarning, "__init__", note)
    yield
    assert uncoded == []


@pytest.fixture(scope="session")
def frame():
    u, v = np.asarray(wc.Gumbel(1.8).sample(0, 500)).T
    return pd.DataFrame({"heat": stats.gumbel_r.ppf(u, 18, 2), "smog": stats.expon.ppf(v, 50, 15)})


@pytest.fixture(scope="session")
def joint(frame):
    return wc.fit_joint(frame, ["gumbel", "gaussian"])
