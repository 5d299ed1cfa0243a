import ast
from pathlib import Path

import pytest

import wcjax as wc

PACKAGE = Path(wc.__file__).parent
LAYERS = [
    "_runtime",
    "_numerics",
    "_copulas",
    "_inference",
    "_analysis",
    "_studies",
    "plot",
    "_edges",
]


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_layer_imports_no_later_one(layer):
    later = set(LAYERS[LAYERS.index(layer) + 1 :])
    for source in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not later & set((node.module or "").split(".")), source


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    for module in (wc, wc.plot):
        for name in module.__all__:
            assert getattr(module, name).__doc__, name
            assert f"`{name}" in manual, name
