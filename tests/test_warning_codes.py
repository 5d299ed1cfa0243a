import ast
from pathlib import Path

import wcjax as wc
from wcjax._warning_codes import PHRASES

PACKAGE = Path(wc.__file__).parent


def test_every_code_is_in_the_manual_and_matches_a_message():
    manual = (PACKAGE.parent / "docs/warnings.md").read_text(encoding="utf-8")
    sources = (own for own in PACKAGE.rglob("*.py") if own.name != "_warning_codes.py")
    texts = [
        node.value
        for source in sources
        for node in ast.walk(ast.parse(source.read_bytes()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    written = {code for code, own in PHRASES.items() if any(p in t for p in own for t in texts)}
    # These three are put together from parts. Their warnings are raised, and so coded, elsewhere.
    assert set(PHRASES) - written <= {"ignored-season", "ignored-trend", "impossible-event"}
    assert [code for code in PHRASES if f"`{code}`" not in manual] == []
