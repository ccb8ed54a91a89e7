"""Gathers a batch's modifications into campaigns: which machines have each one, and since when."""

from typing import NamedTuple

import numpy as np

from stream.fields import label_key
from stream.ledger.records import Facts, Record
from stream.ledger.thinning import Marks
from stream.ledger.time_units import DAY, NEVER, Integers
from stream.timeline.renewals import commonest
from stream.timeline.snapshot import TimelineSnapshot
from stream.timeline.wrong_clocks import may_be_date_only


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
    strangers: list[str]
    """The machines that have it, and of which the batch has no reading and no failure."""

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
    return [_campaign(records, pairs, timeline) for records in reversed(by_name.values())]


def _campaign(records: list[Record], pairs: list[tuple[str, str]], timeline: TimelineSnapshot) -> Campaign:
    systems = {label_key(name): name for each in reversed(records) if (name := each.facts.system)}
    firsts = {each.machine: each.time for each in reversed(records)}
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
        records[0].time,
        max(firsts.values()),
        sorted(firsts.keys() - timeline.places.keys()),
    )
