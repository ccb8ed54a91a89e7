"""Refused failures hold an acceptance in the same way in both services."""

import json

from tests.support.core import daily, failure
from tests.support.processes import eventually, fetch_json

PLAN = 'observed_from = "first_reading"\nmtbf_norm = 70\n'


def accepted(batch, machine):
    """Enough failure-free days for a confirmed acceptance."""
    return [{**each, "batch": batch} for each in daily(machine, [8 * day for day in range(100)])]


def late_failure(batch, machine, **fields):
    """It comes after the acceptance, which so stands whether it counts or not."""
    return {**failure(machine, 24 * 50, id="WO-1"), "batch": batch, **fields}


def lines(records):
    return [each if isinstance(each, bytes) else json.dumps(each).encode() for each in records]


def wait_for(url, held=(), confirmed=()):
    """Until these batches' acceptances are held by refused records, and those are confirmed."""

    def check():
        for batch in (*held, *confirmed):
            test = fetch_json(f"{url}/api/v1/batches/{batch}")["sequential"]
            reasons = [each["code"] for each in (test["waiting"] or {"reasons": []})["reasons"]]
            assert (test["verdict"], reasons) == ("accept", ["records_refused"] * (batch in held)), batch
        return True

    eventually(check, 120)
