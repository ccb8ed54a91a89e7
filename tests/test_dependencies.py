"""pyproject.toml declares just what the source imports, in ranges that hold the pinned versions."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from stream.kafka.client.private_apis import PRIVATE_APIS
from tests.support.paths import ROOT

PACKAGES = ("fleetverdict", "stream")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
FOR_USERS = [each for name, each in PROJECT["optional-dependencies"].items() if name not in ("test", "lint")]
DECLARED = {
    canonicalize_name(each.name): each.specifier
    for group in (PROJECT["dependencies"], *FOR_USERS)
    for each in map(Requirement, group)
}
PINNED = {
    canonicalize_name(name): version
    for name, version in (line.split("==") for line in (ROOT / "constraints.txt").read_text().split())
}


def imports(node):
    """The top-level modules that are imported when the code runs."""
    if isinstance(node, ast.Import):
        yield from (each.name.split(".")[0] for each in node.names)
    elif isinstance(node, ast.ImportFrom) and not node.level:
        yield node.module.split(".")[0]
    for_types = isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")
    for child in node.orelse if for_types else ast.iter_child_nodes(node):
        yield from imports(child)


def test_what_is_imported_is_declared_and_nothing_else():
    sources = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    modules = {name for path in sources for name in imports(ast.parse(path.read_bytes()))}
    # The standard library reads time zones from tzdata where the system has none.
    providers = packages_distributions() | {"zoneinfo": ["tzdata"]}
    foreign = modules - {*PACKAGES} - (sys.stdlib_module_names - {"zoneinfo"})
    assert {canonicalize_name(each) for name in foreign for each in providers[name]} == DECLARED.keys()


@pytest.mark.parametrize("name", sorted(DECLARED.keys() - {"tzdata"}))
def test_a_range_has_both_ends_and_holds_the_pinned_version(name):
    operators = {each.operator for each in DECLARED[name]} - {"!="}
    assert operators == ({"=="} if name in PRIVATE_APIS else {">=", "<"})
    assert PINNED[name] in DECLARED[name]
