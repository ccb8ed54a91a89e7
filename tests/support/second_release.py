"""The fleet that both services of commit 4494efa stored, and what it must show after an upgrade.

`early` was accepted and confirmed after a week. `flawed` was too, while its one failure was a dead letter
for its cost. `bad` has all three alerts firing. `mended` has a failure with no id whose hours were
corrected, an excluded work order, and a reading that was reported by hand.
"""

import json
from urllib.parse import urlencode

from tests.support.core import failure
from tests.support.paths import CASES
from tests.support.processes import eventually, fetch, fetch_json

CONFIG = (CASES / "format-2-fleet.toml").read_text()
# The machines, failures and hours, as that commit's services gave them.
_TOTALS = {"early": (2, 0, 464), "flawed": (1, 0, 632), "mended": (2, 2, 87), "bad": (2, 38, 304)}


def _report(url, batch):
    return fetch_json(f"{url}/api/v1/batches/{batch}")


def _totals(url, batch):
    report = _report(url, batch)
    return report["machines"], report["failures"], report["operating_hours"]


def check_reports(url):
    assert {batch: _totals(url, batch) for batch in _TOTALS} == _TOTALS
    early = _report(url, "early")["sequential"]
    assert (early["verdict"], [each["code"] for each in early["waiting"]["reasons"]]) == (
        "accept",
        ["events_due"],
    )
    assert _report(url, "bad")["norm_curve"]["by_system"]["engine"]["failures"] == 38
    return True


def carry_on(url, resend):
    """The dead letter comes to count, the old corrections are undone, and a new rejection is raised."""
    assert resend() == "Sent 1 record again.\n"
    eventually(lambda: _totals(url, "flawed") == (1, 1, 632))
    assert "records_refused" not in [each["code"] for each in _report(url, "flawed")["warnings"]]

    query = urlencode({"batch": "mended"})
    for mend in fetch_json(f"{url}/api/v1/history?{query}")["mends"]:
        body = json.dumps({"action": "undo", "at": mend["at"], "by": "tester", "why": "a test"}).encode()
        assert fetch(f"{url}/api/v1/mends?{query}", body, {"Content-Type": "application/json"})[0] == 200
    eventually(lambda: _totals(url, "mended") == (2, 3, 80))
    assert (
        fetch(f"{url}/api/v1/events", json.dumps({**failure("M1", 90), "batch": "mended"}).encode())[0] == 200
    )
