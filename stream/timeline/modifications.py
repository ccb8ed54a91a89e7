"""Gathers a batch's modifications into campaigns: which machines have each one, and since when."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from stream.fields import label_key
from stream.ledger.records import Facts, Record
from stream.ledger.thinning import Marks
from stream.ledger.time_units import DAY, NEVER, Integers
from stream.timeline.renewals import commonest
from stream.timeline.snapshot import TimelineSnapshot
from stream.timeline.wrong_clocks import may_be_date_only

_LEAST_LEAD = 14 * DAY


class Campaign(NamedTuple):
    """One modification across a batch. Its arrays are in the order of `timeline.names`."""

    name: str
    systems: dict[str, str]
    """By its key, each system or part that it is for. If there is none, it is for the whole machine."""
    parts: frozenset[str]
    """The keys of those, and of the parts that have failed in those systems."""
    times: Integers
    """When each machine got it, or NEVER. One that has only a date takes effect as that day ends."""
    lacking: Marks
    """The machine is in service without it."""
    first: int
    last: int
    """Both are NEVER while it is only planned."""
    strangers: list[str]
    """The machines that have it, and of which the batch has no reading and no failure."""
    planned: list[str]
    """The machines whose date for it lies too far after all evidence to have come."""
    stray_systems: list[str]
    """The systems that too few of its events name, which are taken for slips."""

    def covers(self, failure: Facts) -> bool:
        names = failure.system, failure.part
        return not self.systems or any(label_key(each) in self.systems for each in names if each)

    def concerns(self, part: str) -> bool:
        return not self.systems or part in self.parts

    def overlaps(self, other: "Campaign") -> bool:
        return not (self.systems and other.systems) or not self.parts.isdisjoint(other.parts)


def campaigns_of(timeline: TimelineSnapshot) -> list[Campaign]:
    """The batch's campaigns, the one that began last first."""
    by_name: dict[str, list[Record]] = {}
    for record in timeline.described("modification"):
        by_name.setdefault(label_key(record.facts.name or ""), []).append(record)
    if not by_name:
        return []
    failed = {(each.record.facts.system, each.record.facts.part) for each in timeline.failures}
    pairs = [(label_key(system), label_key(part)) for system, part in failed if system and part]
    latest = _latest_date(timeline)
    return [_campaign(records, pairs, latest, timeline) for records in reversed(by_name.values())]


def _latest_date(timeline: TimelineSnapshot) -> int:
    """The latest that today can be. Had two more rounds of readings been due, one would have come."""
    columns, newest = timeline.columns, timeline.watermark.newest_event
    if not (read := columns.read_before > -NEVER).any() or not timeline.dated:
        return NEVER
    return newest + max(2 * int(np.median(columns.read_at[read] - columns.read_before[read])), _LEAST_LEAD)


def _campaign(
    records: list[Record], pairs: list[tuple[str, str]], latest: int, timeline: TimelineSnapshot
) -> Campaign:
    named = {label_key(name): name for each in reversed(records) if (name := each.facts.system)}
    votes = Counter(
        key for key, _ in {(label_key(it.facts.system or ""), it.machine) for it in records} if key
    )
    most = max(votes.values(), default=0)
    systems = {key: name for key, name in named.items() if 2 * votes[key] >= most}
    firsts = {each.machine: each.time for each in reversed(records) if each.time <= latest}
    times = np.full(len(timeline.names), NEVER)
    for name, time in firsts.items():
        if name in timeline.places:
            times[timeline.places[name]] = time + (DAY - 1) * may_be_date_only(time, timeline.rules.zone)
    return Campaign(
        commonest(each.facts.name or "" for each in records),
        systems,
        frozenset([*systems, *(part for system, part in pairs if system in systems)]),
        times,
        timeline.columns.is_running & (times == NEVER),
        min(firsts.values(), default=NEVER),
        max(firsts.values(), default=NEVER),
        sorted(firsts.keys() - timeline.places.keys()),
        sorted({each.machine for each in records} - firsts.keys()),
        sorted(name for key, name in named.items() if key not in systems),
    )
