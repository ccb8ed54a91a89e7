"""Running the product as processes that can be measured, and printing the figures."""

import compileall
import io
import json
import os
import subprocess
import tarfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from tests.support.paths import ROOT
from tests.support.processes import FLEETVERDICT, fetch, free_port, running
from tools.benchmarks.workload import CONFIG

RELEASE, SECOND_RELEASE = "2b0d9e4", "4494efa"
PATIENCE_SECONDS = 3600


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float


def released(folder, commit=RELEASE):
    """The source of a release. `python -m stream` runs it when this is the working folder."""
    tree = folder / commit
    if not tree.exists():
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(tree, filter="data")
        # As an installation would, and for both alike, since starts are compared.
        for each in (tree, ROOT):
            compileall.compile_dir(each / "stream", quiet=1)
    return tree


def trees(folder):
    """Today's source and the second release's, by the names that they are shown under."""
    return {f"Commit {SECOND_RELEASE}": released(folder, SECOND_RELEASE), "Today": ROOT}


def configured(folder, more=""):
    (folder / "fleet.toml").write_text(CONFIG + more)
    return folder / "fleet.toml"


def write_lines(path, rounds):
    with path.open("wb") as file:
        file.writelines(b"\n".join(lines) + b"\n" for lines in rounds)
    return path


def evaluate(folder, *paths):
    """The reports that `evaluate` gives, its cost, and its peak memory in bytes."""
    command = [*FLEETVERDICT, "evaluate", *paths, "--config", configured(folder), "--json"]
    with (folder / "report.json").open("wb") as output:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, cwd=ROOT)
        peak = 0
        while (ended := os.wait4(process.pid, os.WNOHANG))[0] == 0:
            peak = max(peak, memory(process, peak=True))
            time.sleep(0.02)
        seconds, process.returncode = time.perf_counter() - started, ended[1]
    assert process.returncode == 0
    reports = json.loads((folder / "report.json").read_text())["batches"]
    return reports, Cost(seconds, ended[2].ru_utime + ended[2].ru_stime), peak


@contextmanager
def starting(config, *arguments, env=None, tree=ROOT, port=None):
    """A `fleetverdict serve` process, with its `url`, its `log` and the time at which it `started`."""
    port, started = port or free_port(), time.perf_counter()
    log = config.with_name(f"serve-{port}-{started}.log")
    command = [*FLEETVERDICT, "serve", "--config", config, "--port", port, *arguments]
    with running(command, log, env, tree) as process:
        process.url, process.log, process.started = f"http://127.0.0.1:{port}", log, started
        yield process


def wait_until_ready(process):
    """Returns the seconds since its start."""
    while True:
        check_running(process)
        with suppress(OSError):
            if fetch(process.url + "/readyz")[0] == 200:
                return time.perf_counter() - process.started
        time.sleep(0.02)


def check_running(process):
    in_time = time.perf_counter() - process.started < PATIENCE_SECONDS
    assert process.poll() is None and in_time, process.log.read_text()[-3000:]


@contextmanager
def embedded(config, data, tree=ROOT):
    """The embedded service, once it is ready, with the `start_seconds` that this took."""
    with starting(config, "--data-dir", data, tree=tree) as process:
        process.start_seconds = wait_until_ready(process)
        yield process


def post(process, lines):
    status, text = fetch(process.url + "/api/v1/events", b"\n".join(lines))
    assert status == 200 and json.loads(text)["accepted"] == len(lines), text[:1000]


def cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory(process, peak=False):
    """Its resident bytes."""
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    name = "VmHWM" if peak else "VmRSS"
    return next((int(line.split()[1]) * 1024 for line in lines if line.startswith(name)), 0)


def show(what, figure, target="", met=None):
    verdict = "" if met is None else "met" if met else "MISSED"
    print(f"{what:<62} {figure:>34}  {target:<10} {verdict}".rstrip(), flush=True)


def compare(name, small, large, unit, scale=1, most=None):
    """Show the second figure as a multiple of the first."""
    figure = f"{small * scale:,.2f} to {large * scale:,.2f} {unit}: {large / small:.2f} x"
    show(name, figure, *((f"<= {most:.3g} x", large <= most * small) if most else ()))
