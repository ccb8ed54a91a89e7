"""Running the product and other servers as real processes on 127.0.0.1."""

import json
import os
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import contextmanager

FLEETVERDICT = [sys.executable, "-m", "stream"]
_OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def run(*arguments, env=None, timeout=120):
    """Run a fleetverdict command to its end."""
    return subprocess.run(
        [*FLEETVERDICT, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=timeout,
        env={**os.environ, **(env or {})},
    )


@contextmanager
def running(command, log, env=None, cwd=None):
    """A process with its output in the file `log`, ended on leaving."""
    with log.open("ab") as output:
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=output, env={**os.environ, **(env or {})}, cwd=cwd
        )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(15)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def fetch(url, data=None, headers=None):
    """The status and text of a GET, or of a POST if there is data."""
    try:
        with _OPENER.open(urllib.request.Request(url, data, headers or {}), timeout=60) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def fetch_json(url):
    status, text = fetch(url)
    assert status == 200, (status, text)
    return json.loads(text)


def eventually(check, seconds=60):
    """The first true result of `check`. Refused connections and failed assertions count as "not yet"."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            result = check()
            assert result, f"still {result!r} after {seconds} s"
            return result
        except (OSError, AssertionError, KeyError):
            if time.monotonic() > deadline:
                raise
        time.sleep(0.1)
