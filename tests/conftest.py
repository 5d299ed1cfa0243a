import os

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session", autouse=True)
def shared_cache(tmp_path_factory):
    """Workers and subprocesses share compiled programs, and leave the user's cache alone."""
    base = tmp_path_factory.getbasetemp()
    run_folder = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ.setdefault("WCJAX_CACHE_DIR", str(run_folder / "programs"))
