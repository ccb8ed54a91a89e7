"""Notices that a batch's plan has changed, and makes the event that puts the change on record."""

import hashlib
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple

from stream.config.batch import BatchPlan
from stream.events import PlanChange
from stream.report.verdicts import TestVerdict


class PlanAuthor(NamedTuple):
    """Who changes a plan on the pages, and why."""

    by: str | None
    why: str | None


def keys_of(plan: BatchPlan) -> dict[str, Any]:
    """The plan's keys as JSON, with the defaults filled in."""
    return plan.model_dump(mode="json")


def plan_change(
    before: Mapping[str, Any],
    after: Mapping[str, Any],
    verdict: TestVerdict | None,
    author: PlanAuthor | None,
    serial: int,
    now: float,
) -> PlanChange | None:
    """The event for the keys that differ, if any do. A key that only one release knows is no change.

    Args:
        serial: that of the stored state which has the old keys, so that a crash records no change twice.
    """
    if not (changed := [name for name in after if name in before and before[name] != after[name]]):
        return None
    old, new = ({name: keys[name] for name in changed} for keys in (before, after))
    return PlanChange(
        id="plan-" + hashlib.blake2b(repr((serial, old, new)).encode(), digest_size=8).hexdigest(),
        time=datetime.fromtimestamp(now, UTC),
        by=author.by if author else None,
        note=author.why if author else None,
        source="page" if author else "file",
        before=old,
        after=new,
        verdict_before=verdict,
    )
