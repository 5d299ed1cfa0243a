import subprocess
import sys
import time

import pandas as pd
import pytest

import wcjax as wc

STUDY = """\
seed = 7
replicates = 60
chunk_size = 4
n = [60, 120]
fit = ["gumbel", "joe"]

[[scenarios]]
truth = "gumbel"
parameters = { alpha = 2 }
"""


@pytest.fixture(scope="session")
def study_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.toml"
    path.write_text(STUDY)
    return path


@pytest.fixture(scope="session")
def study(study_file):
    return wc.Study.from_file(study_file)


@pytest.fixture(scope="session")
def reference_folder(study, tmp_path_factory):
    """The study, run in one process without a break."""
    folder = tmp_path_factory.mktemp("reference")
    wc.run_study(study, folder, workers=1, progress=False)
    return folder


@pytest.fixture(scope="session")
def reference(reference_folder):
    return wc.load_study(reference_folder)


@pytest.fixture(scope="session")
def assert_is_reference(reference):
    def check(results):
        pd.testing.assert_frame_equal(results.table, reference.table, check_exact=True)

    return check


@pytest.fixture(scope="session")
def wait_for():
    def wait(condition):
        deadline = time.monotonic() + 300
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.002)

    return wait


@pytest.fixture
def start_command():
    """Start `wcjax study` in a process and a process group of its own."""
    started = []

    def start(*arguments):
        program = "import sys; from wcjax._cli import main; sys.exit(main())"
        command = [sys.executable, "-c", program, "study", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(command, start_new_session=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
