"""Every module says what it does, and a class's name has one meaning."""

import ast
from collections import Counter

from tests.support.paths import ROOT

MODULES = {path: ast.parse(path.read_bytes()) for path in (ROOT / "stream").rglob("*.py")}


def test_every_module_has_a_docstring():
    assert [path for path, module in MODULES.items() if not ast.get_docstring(module)] == []


def test_no_two_classes_share_a_name():
    classes = (each for module in MODULES.values() for each in module.body if isinstance(each, ast.ClassDef))
    counts = Counter(each.name for each in classes if not each.name.startswith("_"))
    # One `History` is in the published API schema, and the other in the public `stream.stats`.
    assert {name: count for name, count in counts.items() if count > 1} == {"History": 2}
