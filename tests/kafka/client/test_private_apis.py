"""The check at the start knows every part of a library that the source replaces, overrides or pries into."""

import ast
import importlib
import inspect
import pkgutil
import re
import subprocess
import sys
from importlib.metadata import version

import pytest

from stream.errors import FleetverdictError
from stream.kafka.client.private_apis import PRIVATE_APIS, has_private_api, require_private_apis
from tests.support.paths import ROOT
from tests.support.processes import free_port

SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text())
    for path in (ROOT / "stream" / "kafka").rglob("*.py")
}
LISTED = {path: set(names.split()) for parts in PRIVATE_APIS.values() for path, names in parts.items()}
LIBRARIES = ("aiokafka", "faust", "kafka", "mode")


def attributes(tree):
    return [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in ("_asdict", "_replace")


def test_every_override_is_listed():
    checked = []
    for stem, tree in SOURCES.items():
        for node in (each for each in tree.body if isinstance(each, ast.ClassDef)):
            ours = getattr(importlib.import_module(stem), node.name)
            for base in ours.__bases__:
                # An abstract class is an interface that its library offers.
                if base.__module__.split(".")[0] not in LIBRARIES or inspect.isabstract(base):
                    continue
                own = {each.name for each in node.body if hasattr(each, "name")} - {"__init__"}
                own |= {each.targets[0].id for each in node.body if isinstance(each, ast.Assign)}
                used = {each.attr for each in attributes(node) if is_private(each.attr)}
                listed = {
                    name
                    for path, names in LISTED.items()
                    if ":" in path and pkgutil.resolve_name(path) in (base, ours)
                    for name in names
                }
                assert {name for name in own | used if has_private_api(base, name)} <= listed, ours
                checked.append(node.name)
    assert {"App", "Unpacker", "_Consumer", "_ConsumerThread", "_Daemon", "_OAuthAuthenticator"} <= {*checked}


def test_every_patch_is_listed():
    stored = [
        each
        for each in attributes(SOURCES["stream.kafka.client.aiokafka_patches"])
        if isinstance(each.ctx, ast.Store)
    ]
    listed = {f"{path.replace(':', '.')}.{name}" for path, names in LISTED.items() for name in names}
    assert stored and set(map(ast.unparse, stored)) <= listed


@pytest.mark.parametrize("stem", sorted(SOURCES.keys() - {"private_parts"}))
def test_every_private_name_that_is_read_is_our_own_or_listed(stem):
    nodes = list(ast.walk(SOURCES[stem]))
    read = {each.attr for each in attributes(SOURCES[stem]) if ast.unparse(each.value) != "self"}
    read |= {
        each.args[1].value
        for each in nodes
        if isinstance(each, ast.Call) and ast.unparse(each.func) == "getattr"
        if isinstance(each.args[1], ast.Constant)
    }
    fields = {ast.unparse(each.target) for each in nodes if isinstance(each, ast.AnnAssign)}
    listed = {word for path, names in LISTED.items() for word in (*names, *path.split("."))}
    assert set(filter(is_private, read)) <= fields | listed


@pytest.mark.parametrize(
    ("distribution", "owner", "name"),
    [
        ("aiokafka", "aiokafka.consumer.fetcher.Fetcher", "_set_error"),
        ("aiokafka", "aiokafka.record._crecords.default_records", "zstd_decode"),
        ("mode-streaming", "mode.threads", "WorkerThread"),
    ],
)
def test_a_part_that_is_gone_is_named(monkeypatch, distribution, owner, name):
    monkeypatch.delattr(pkgutil.resolve_name(owner), name)
    with pytest.raises(FleetverdictError, match=re.escape(f"lacks {owner}.{name},")):
        require_private_apis(distribution)


def test_an_attribute_that_a_constructor_no_longer_sets_is_named(monkeypatch):
    monkeypatch.setattr("aiokafka.consumer.fetcher.Fetcher.__init__", lambda self: None)
    with pytest.raises(FleetverdictError, match=r"Fetcher\._prefetch_backoff"):
        require_private_apis("aiokafka")


@pytest.mark.parametrize(
    ("distribution", "module", "name"),
    [
        ("aiokafka", "aiokafka.conn", "OAuthAuthenticator"),
        ("faust-streaming", "faust.transport.drivers.aiokafka", "AIOKafkaConsumerThread"),
    ],
)
def test_serve_says_so_before_it_connects(tmp_path, distribution, module, name):
    (tmp_path / "fleet.toml").write_text('[defaults]\nobserved_from = "new"\nmtbf_norm = 70\n')
    program = f"import {module} as library, stream.cli.main as cli; del library.{name}; cli.main()"
    arguments = ["serve", "--config", tmp_path / "fleet.toml", "--broker", f"127.0.0.1:{free_port()}"]
    result = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True)
    (line,) = result.stderr.splitlines()
    installed = version(distribution)
    assert result.returncode == 1 and line.startswith(
        f"Error: {distribution} {installed} lacks {module}.{name}"
    )
    assert re.search(rf"pip install '{distribution}(\[.*\])?=={installed}'$", line)
