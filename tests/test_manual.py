"""The code in the README, the docs and the notebooks runs."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

from wcjax._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_blocks(page):
    """Each block's language and text. Blocks of `text` are output."""
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    return [(language, text) for language, text in blocks if language != "text"]


def run_commands(script):
    """Each line, in this process. Studies are cut short, and `make` is what runs these tests."""
    script = script.replace("\\\n", "").replace("$SLURM_ARRAY_TASK_ID", "1")
    for program, *words in filter(None, (shlex.split(line, True) for line in script.splitlines())):
        if program == "make":
            assert re.search(rf"^{words[0]}:", (ROOT / "Makefile").read_text(), re.M)
        else:
            assert program == "wcjax"
            assert main([*words, *["--replicates", "2"] * (words[0] == "study")]) == 0


@pytest.mark.parametrize("page", list(filter(code_blocks, PAGES)), ids=lambda page: page.name)
@pytest.mark.filterwarnings("default::wcjax.WcjaxWarning")
def test_a_pages_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    runners = {
        "python": lambda text: exec(compile(text, str(page), "exec"), namespace),
        "sh": run_commands,
        "toml": Path("study.toml").write_text,
    }
    for language, text in code_blocks(page):
        runners[language](text)
    plt.close("all")


def test_the_architecture_names_files_that_exist():
    named = re.findall(r"`([\w/]+\.pyi?)`", (ROOT / "docs/architecture.md").read_text("utf-8"))
    assert len(named) > 30
    assert [
        name for name in named if not any(ROOT.glob(f"wcjax/**/{name.removeprefix('wcjax/')}"))
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_plots(path, tmp_path, monkeypatch):
    monkeypatch.setenv("WCJAX_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
