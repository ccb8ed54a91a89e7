"""The data folder is private, has one user at a time, and cannot vanish unnoticed."""

import shutil
import stat

import pytest

from tests.support.core import TWO_MACHINES, reading
from tests.support.processes import free_port, run
from tests.support.web import Server, lines

PLAN = '[defaults]\nobserved_from = "new"\nmtbf_norm = 70\n'


@pytest.fixture
def data(installation):
    installation.config.write_text(PLAN)
    return installation.folder / "data"


def test_only_the_owner_may_read_the_files_even_if_they_were_open_before(installation, data):
    for _ in range(2):
        with installation.running() as service:
            service.post(TWO_MACHINES)
            modes = {each.name: stat.S_IMODE(each.stat().st_mode) for each in data.iterdir()}
            assert len(modes) == 4 and set(modes.values()) == {0o600}, modes
            service.process.kill()
        for each in data.iterdir():
            each.chmod(0o644)
    assert stat.S_IMODE(data.stat().st_mode) == 0o700


@pytest.mark.parametrize("gone", ["", "fleetverdict.sqlite3", "fleetverdict.sqlite3-wal"])
def test_nothing_is_acknowledged_once_the_store_is_deleted(installation, data, gone):
    client = Server(installation.port, None)
    with installation.running():
        client.send(TWO_MACHINES)
        (data / gone).unlink() if gone else shutil.rmtree(data)
        answer = client.post(lines([reading("A", 0, 0)]))
        assert answer.status == 503 and "was deleted, moved or replaced" in answer.text
        assert client.get("/healthz").status == 503
        assert client.get("/api/v1/export?batch=trial").text.count("\n") == len(TWO_MACHINES)


def test_a_folder_that_is_put_back_serves_again(installation, data):
    client = Server(installation.port, None)
    with installation.running():
        away = data.rename(data.with_name("away"))
        assert client.post(lines(TWO_MACHINES)).status == 503
        away.rename(data)
        client.send(TWO_MACHINES)
    with installation.running() as service:
        assert service.get("batches/trial")["failures"] == 17


def test_a_second_service_is_refused_even_without_the_lock_file(installation, data):
    with installation.running():
        (data / "lock").unlink()
        second = run("serve", "--config", installation.config, "--data-dir", data, "--port", free_port())
        assert second.returncode == 1 and "another fleetverdict process" in second.stderr
