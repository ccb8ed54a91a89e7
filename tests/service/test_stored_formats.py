"""What an earlier release stored must open whole. Add a dump for each new format, and change none."""

import json
import sqlite3
from contextlib import closing

from stream.service.sqlite_store import FILE_NAME, FORMAT_VERSION, open_store
from tests.support import second_release
from tests.support.core import TWO_MACHINES, Service, configure
from tests.support.paths import CASES
from tests.support.processes import eventually, run
from tests.support.receivers import Webhook


def test_format_1_opens_whole(tmp_path):
    """The dump holds two-machines.jsonl, a voided failure, a revised reading, its alert and a dead letter.

    Kafka's state topic holds the same entries.
    """
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as database:
        database.executescript((CASES / "format-1.sql").read_text())
    with open_store(tmp_path) as store:
        stored = {(batch, key): value for batch, key, value in store.entries()}
        ((_, letter),) = store.dead_letters(0, 10)
    service = Service(configure(), stored).send()
    report = service.report()
    assert (report.failures, report.operating_hours, report.sequential.decided_at.operating_hours) == (
        17,
        775,
        345,
    )
    assert [alert.data.status for alert in service.fleet.recent_alerts()] == ["firing"]
    assert service.alerts == []
    assert letter.record == b"garbage"


def test_format_1_is_upgraded_whole_and_no_standing_alert_is_raised_again(installation):
    """The service of commit 2b0d9e4 wrote the dump from format-1-fleet.jsonl, three events at a time.

    The batch `quiet` has a machine that has been silent for 18 days, and `mended` lost its failures again.
    """
    (installation.folder / "data").mkdir()
    path = installation.folder / "data" / FILE_NAME
    with closing(sqlite3.connect(path)) as database:
        database.executescript((CASES / "format-1-fleet.sql").read_text())
        assert database.execute("PRAGMA user_version").fetchone() == (1,)
    installation.config.write_text(
        'alert_settle_seconds = 0\n[defaults]\nobserved_from = "first_reading"\nmtbf_norm = 70'
    )
    events = [json.loads(line) for line in (CASES / "format-1-fleet.jsonl").read_text().splitlines()]
    anew = Service(configure()).send(events)
    # As that commit's service gave them.
    totals = {"bad": (2, 59, 703), "quiet": (3, 22, 312), "mended": (1, 0, 40), "good": (2, 4, 474)}
    raised = [
        ("mended", "firing"),
        *[("quiet", "firing")] * 3,
        *[("bad", "firing")] * 3,
        ("mended", "resolved"),
    ]

    with Webhook() as webhook:
        for turn, new in enumerate(("first", "second"), 1):
            with installation.running(notify=webhook.url) as service:
                for batch, figures in totals.items():
                    report = service.get(f"batches/{batch}")
                    assert (report["machines"], report["failures"], report["operating_hours"]) == figures
                    assert report == anew.report(batch).model_dump(mode="json")
                assert len(service.get("dead-letters")["dead_letters"]) == 1
                # A source that sends its history again adds nothing to what was stored.
                service.post([*events, *({**event, "batch": new} for event in TWO_MACHINES)])
                eventually(lambda count=turn: len(webhook.messages) >= count)
                raised.append((new, "firing"))
                assert service.alerts() == raised
    assert webhook.titles() == ["first is rejected", "second is rejected"]
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (FORMAT_VERSION,)
        assert database.execute("SELECT * FROM outbox").fetchall() == []


def test_format_2_is_upgraded_whole_and_pages_nobody(installation):
    """The service of commit 4494efa wrote the dump. `tests/support/second_release.py` says what is in it."""
    (installation.folder / "data").mkdir()
    with closing(sqlite3.connect(installation.folder / "data" / FILE_NAME)) as database:
        database.executescript((CASES / "format-2-fleet.sql").read_text())
        assert database.execute("PRAGMA user_version").fetchone() == (2,)
    installation.config.write_text(second_release.CONFIG)

    with Webhook() as webhook:
        for _ in range(2):
            with installation.running(notify=webhook.url) as service:
                second_release.check_reports(service.url)
                assert service.alerts() == [("bad", "firing")] * 3
        with installation.running(notify=webhook.url) as service:
            second_release.carry_on(
                service.url, lambda: run("dead-letters", "resend", "--url", service.url).stdout
            )
            eventually(lambda: webhook.messages)
    assert webhook.titles() == ["mended is rejected"]
