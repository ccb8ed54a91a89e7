"""The hold of a refused failure, and the ids of alerts, across restarts, an export and a restore."""

from tests.service.conftest import Installation
from tests.support.core import failure
from tests.support.processes import eventually, run
from tests.support.refusals import PLAN, accepted, late_failure, wait_for


def output(*words):
    result = run(*words)
    assert result.returncode == 0, result.stderr
    return result.stdout


def restored(installation, folder):
    """A new installation with the same configuration, and the file of the first one's export."""
    folder.mkdir()
    (folder / "export.jsonl").write_text(output("export", "--url", installation.url))
    other = Installation(folder)
    other.config.write_text(installation.config.read_text())
    return other, folder / "export.jsonl"


def test_failures_that_were_refused_while_the_table_was_misspelt_hold_the_batch(installation, tmp_path):
    installation.config.write_text(f"[batches.nroth]\n{PLAN}[batches.south]\n{PLAN}")
    with installation.running() as service:
        service.post([late_failure("north", "N-1"), late_failure("quarry", "Q-1"), *accepted("south", "S-1")])
    installation.config.write_text(f"[batches.north]\n{PLAN}[batches.south]\n{PLAN}")
    for events in (accepted("north", "N-1"), []):
        with installation.running() as service:
            assert not events or service.post(events)["refused"] == []
            wait_for(service.url, held=["north"], confirmed=["south"])

    with installation.running() as service:
        other, export = restored(service, tmp_path / "other")
        output("dead-letters", "resend", "--url", service.url)
        wait_for(service.url, confirmed=["north", "south"])
        assert service.get("batches/north")["failures"] == 1
    with other.running():
        output("publish", export, "--url", other.url, "--config", other.config)
        wait_for(other.url, held=["north"], confirmed=["south"])
        dismiss = ["dismiss", "--batch", "north", "--by", "tester", "--why", "A test record"]
        assert output("dead-letters", *dismiss, "--url", other.url) == "Dismissed 1 record.\n"
    with other.running():
        wait_for(other.url, confirmed=["north", "south"])


def test_a_row_that_publish_passes_over_holds_the_batch_until_the_mended_file_is_sent(installation, tmp_path):
    installation.config.write_text(f"[defaults]\n{PLAN}")
    table = "batch,machine,time,type,id\nnorth,N-1,2026-03-01,failure,WO-1\nnorth,N-1,{},failure,WO-2\n"
    path = tmp_path / "orders.csv"
    with installation.running() as service:
        service.post(accepted("north", "N-1"))
        path.write_text(table.format("2026-03-32"))
        output("publish", path, "--url", service.url, "--skip-invalid")
        wait_for(service.url, held=["north"])
        path.write_text(table.format("2026-03-23"))
        output("publish", path, "--url", service.url)
        wait_for(service.url, confirmed=["north"])


def test_a_new_rejection_after_a_restore_has_an_id_of_its_own(installation, tmp_path):
    installation.config.write_text(f"alert_settle_seconds = 0\n[defaults]\n{PLAN}")
    wrong = [failure("A", 20 + 10 * row, id=str(row)) for row in range(4)]
    with installation.running() as service:
        service.post([*accepted("b", "A"), *wrong])
        eventually(lambda: service.alerts())
        service.post([{**each, "void": True} for each in wrong])
        eventually(lambda: service.alerts()[-1] == ("b", "resolved"))
        seen = {each["id"] for each in service.get("alerts")["alerts"]}
        other, export = restored(service, tmp_path / "other")
    with other.running():
        output("publish", export, "--url", other.url)
        other.post([{**each, "id": f"new-{each['id']}"} for each in wrong])
        eventually(lambda: ("b", "firing") in other.alerts())
        assert seen.isdisjoint(each["id"] for each in other.get("alerts")["alerts"])
