"""A running service takes up a changed file."""

import json
import os

from tests.support.core import TWO_MACHINES
from tests.support.processes import eventually, run

TRIAL = '[batches.trial]\nobserved_from = "new"\nmtbf_norm = {}\n'
OTHER = '[batches.other]\nobserved_from = "new"\nmtbf_norm = 70\nmachines = ["O-*"]\n'
READING = {"type": "reading", "machine": "O-1", "time": "2026-01-05T00:00Z", "hours": 5}


def test_new_plans_hold_at_once_and_a_bad_file_changes_nothing(installation):
    installation.config.write_text(TRIAL.format(70))
    with installation.running(log_format="json") as service:
        service.post(TWO_MACHINES)
        eventually(lambda: service.alerts() == [("trial", "firing")])
        report = service.get("batches/trial")
        assert service.post([READING])["accepted"] == 0

        for bad, reason in [
            (TRIAL.format("70,5"), "not valid TOML"),
            (TRIAL.format(20) + "[batches.other]\nmtbf_norm = 70", "observed_from: is missing"),
            ('notify = "nonsense"\n' + TRIAL.format(20), "is not a URL that Apprise can use"),
            ("", "has no plan"),
            ("a = " + "[" * 5000, "RecursionError"),
        ]:
            service.config.write_text(bad)
            service.hang_up()
            eventually(lambda reason=reason: reason in service.log)
        service.config.unlink()
        eventually(lambda: "cannot be read" in service.log)
        assert (service.metric("config_refused"), service.metric("config_reloads_total")) == (1, 0)
        assert service.get("batches/trial") == report

        service.config.write_text("reading_interval_minutes = 5\n[service]\npartitions = 3\n" + OTHER)
        eventually(lambda: service.metric("config_refused") == 0)
        assert service.post([READING])["accepted"] == 1
        eventually(lambda: service.alerts() == [("trial", "firing"), ("trial", "resolved")])
        assert list(service.get("batches")["batches"]) == ["other"]

        service.config.write_text(TRIAL.format(70) + OTHER)
        eventually(lambda: service.get("batches/trial") == report and service.alerts()[2:])
        assert service.alerts()[2:] == [("trial", "firing")]
    said = [(entry["level"], entry["message"]) for entry in map(json.loads, service.log.splitlines())]
    assert (
        "info",
        f"Reloaded {service.config}. New batches: other. Batches no longer listed: trial.",
    ) in said
    waiting = {text.rpartition(": ")[2] for _, text in said if "at the next start" in text}
    assert waiting == {"partitions.", "reading_interval_minutes."}


def test_a_configmap_is_swapped_behind_its_links(installation):
    """As the kubelet does it. The two files have the same size and time."""
    folder = installation.folder
    for version, norm in (("..1", 70), ("..2", 20)):
        (folder / version).mkdir()
        (folder / version / "fleet.toml").write_text(TRIAL.format(norm))
        os.utime(folder / version / "fleet.toml", (0, 0))
    (folder / "..data").symlink_to("..1")
    installation.config.symlink_to("..data/fleet.toml")
    with installation.running() as service:
        service.post(TWO_MACHINES)
        eventually(service.alerts)
        (folder / "..data_tmp").symlink_to("..2")
        (folder / "..data_tmp").rename(folder / "..data")
        eventually(lambda: service.alerts() == [("trial", "firing"), ("trial", "resolved")])
        assert service.get("batches/trial")["sequential"]["verdict"] == "accept"
        service.hang_up()
        eventually(lambda: service.metric("config_reloads_total") == 2)
        assert len(service.alerts()) == 2


def test_the_error_that_stops_the_start_is_json_too(installation):
    installation.config.write_text("mtbf_norm = 70")
    result = run("serve", "--config", installation.config, "--log-format", "json")
    entry = json.loads(result.stderr)
    assert (result.returncode, result.stdout, entry["level"]) == (2, "", "critical")
    assert "mtbf_norm: unknown key" in entry["message"]
