import ast
import re
from pathlib import Path

import pytest

import wcjax as wc

PACKAGE = Path(wc.__file__).parent


def private_uses(tree):
    """Underscored attributes of objects other than `self`, and underscored keywords and imports."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "sys", "os"):
            yield node.attr
        elif isinstance(node, ast.keyword) and node.arg:
            yield node.arg
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield from (alias.name for alias in node.names)


def definitions(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield getattr(node, "id", None) or node.attr


@pytest.mark.parametrize(
    "layer", sorted(PACKAGE.glob("*/__init__.py")), ids=lambda p: p.parent.name
)
def test_a_layer_uses_no_other_layers_underscored_names(layer):
    trees = [ast.parse(source.read_bytes()) for source in layer.parent.rglob("*.py")]
    own = {name for tree in trees for name in definitions(tree)} | {"_replace", "_asdict"}
    used = {name for tree in trees for name in private_uses(tree) if re.match("_[a-zA-Z]", name)}
    assert used - own == set()


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    for module in (wc, wc.plot):
        for name in module.__all__:
            assert getattr(module, name).__doc__, name
            assert f"`{name}" in manual, name
