"""The product as it is installed outside the checkout."""

import json
import subprocess
import sys

import pytest

from tests.sources.connectors import test_feeds_manual
from tests.sources.formats import test_file_formats, test_markup
from tests.support.inputs import write
from tests.support.paths import CASES, ROOT, program
from tests.support.processes import eventually, fetch, fetch_json, free_port, running

pytestmark = pytest.mark.timeout(600)

_PLAN = ["--mtbf-norm", "70", "--observed-from", "first_reading"]
_MAPPED = ["examples/mapping/telemetry.jsonl", "--config", "examples/mapping/fleet.toml"]
_READS = """
import contextlib, importlib, io, json, pkgutil, sys
import stream
from stream.cli.main import main
assert stream.__file__.startswith(sys.prefix)
for module in pkgutil.walk_packages(stream.__path__, "stream."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
for arguments in json.loads(sys.argv[1]):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert not main(["evaluate", "--json", *arguments], standalone_mode=False), arguments
    print(json.dumps(json.loads(output.getvalue())))
"""
_USES_THE_API = """
import sys
from pathlib import Path
import fleetverdict
report = fleetverdict.evaluate(sys.argv[1], mtbf_norm=70, observed_from="first_reading")["trial"]
print(report.sequential.verdict, len(report.to_dicts("failures")))
print(*("svg" in each._repr_html_() for each in (report, fleetverdict.plan(70))))
typed = Path(fleetverdict.__file__).with_name("py.typed")
print(typed.exists() and typed.is_relative_to(sys.prefix))
"""


def call(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module", params=["newest from a wheel", "pinned from git"])
def scripts(request, tmp_path_factory):
    """The programs of a new environment, which has only the product and what it declares."""
    folder, pip = tmp_path_factory.mktemp("install"), [sys.executable, "-m", "pip", "--quiet"]
    if request.param == "newest from a wheel":
        call(*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
        wanted = list(folder.glob("*.whl"))
    else:
        program("git")
        if not (ROOT / ".git").exists():
            pytest.skip("this is no git checkout")
        wanted = ["--constraint", ROOT / "constraints.txt", f"git+{ROOT.as_uri()}"]
    call(sys.executable, "-m", "venv", "--without-pip", folder / "venv")
    scripts = folder / "venv" / "bin"
    call(*pip, "--python", scripts / "python", "install", "--no-compile", *wanted)
    return scripts


def test_every_module_loads_and_every_format_is_read(scripts, tmp_path):
    logs = {
        "csv": test_file_formats.PLAIN,
        "cp1251.csv": test_file_formats.FORMS["Russian"],
        "tsv": test_file_formats.FORMS["Unicode text"],
        "xlsx": test_file_formats.xlsx(
            {"Log": test_file_formats.CELLS}, lambda book: book["Log"].merge_cells("A2:A3")
        ),
        "xls": test_file_formats.xls(test_file_formats.CELLS),
        "ods": test_file_formats.ods(test_file_formats.CELLS),
        "xml": test_markup.FORMS["Excel 2003"],
        "html": test_markup.FORMS["pandas"],
        "mhtml": test_markup.FORMS["quoted archive"],
    }
    jobs = [([write(tmp_path, content, f"log.{end}"), *_PLAN], (1, 12, 1)) for end, content in logs.items()]
    jobs += [(arguments[1:], totals) for arguments, totals in test_feeds_manual.FILES]
    jobs += [(_MAPPED, (2, 32, 1)), ([CASES / "two-machines.jsonl", *_PLAN], (2, 776, 17))]
    for_each = [list(map(str, arguments)) for arguments, _ in jobs]
    lines = call(scripts / "python", "-I", "-c", _READS, json.dumps(for_each), cwd=ROOT).splitlines()
    for (arguments, totals), line in zip(jobs, lines, strict=True):
        (report,) = json.loads(line)["batches"].values()
        found = report["machines"], report["operating_hours"], report["failures"]
        assert found == totals, arguments


def test_the_installed_demo_shows_an_accepted_and_a_rejected_batch(scripts, tmp_path):
    answer = call(scripts / "python", "-I", "-c", _USES_THE_API, CASES / "two-machines.jsonl", cwd=tmp_path)
    assert answer.split() == ["reject", "17", "True", "True", "True"]

    port, log = free_port(), tmp_path / "log"
    with running([scripts / "fleetverdict", "demo", "--port", port], log, cwd=tmp_path) as demo:
        eventually(lambda: "Ctrl-C" in log.read_text())
        batches = fetch_json(f"http://127.0.0.1:{port}/api/v1/batches")["batches"]
        assert "skidders-bad" in fetch(f"http://127.0.0.1:{port}/")[1]
    assert demo.returncode == 0
    verdicts = {
        name: (each["sequential"]["verdict"], each["sequential"]["confirmed"])
        for name, each in batches.items()
    }
    assert verdicts == {
        "skidders-bad": ("reject", True),
        "trucks-good": ("accept", True),
        "loaders-ageing": ("accept", True),
        "excavators-retrofit": ("reject", True),
    }
    assert batches["loaders-ageing"]["drift"]["alarm"] and not batches["trucks-good"]["drift"]["alarm"]
    assert "skidders-bad: Rejected at failure" in log.read_text()
