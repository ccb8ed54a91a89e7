"""What an earlier release stored must open whole. Add a dump for each new format, and change none."""

import sqlite3
from contextlib import closing

from stream.embedded.store import FILE_NAME, open_store
from tests.support.core import Service, configure
from tests.support.paths import CASES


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
