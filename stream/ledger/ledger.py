"""Holds the events that a batch has received. Merging is idempotent, commutative and independent of the plan.

Readings are kept in arrays, thinned as `stream.ledger.thinning` describes. Each machine's newest reading
among those left out is kept as a spare, and readings that were entered or corrected by hand are all kept.
Only a machine that has such readings or other events has a `MachineLog`.
"""

from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Sequence
from itertools import count, filterfalse
from typing import NamedTuple

import numpy as np

from stream.events import NO_EVIDENCE
from stream.ledger import series
from stream.ledger.block import VOID, Block, meter_value
from stream.ledger.deduplication import identity, settle, with_version
from stream.ledger.machine_log import MachineLog, SpareReading
from stream.ledger.open_refusals import OpenRefusals
from stream.ledger.points import PackedPoints, bounds_of
from stream.ledger.records import Record
from stream.ledger.series import LATEST, Series, SeriesGroup, by_group, sort_keys
from stream.ledger.thinning import Marks, by_machine_and_time, starts_run, thin
from stream.ledger.time_units import HOUR, NEVER, YEAR, Integers
from stream.ledger.to_blocks import KeptLog, in_blocks


class GroupChanges(NamedTuple):
    """Records what has changed in one group of machines, by slot."""

    since: Integers
    """The earliest time that changed, or NEVER."""
    logs: set[int]
    """The machines whose `MachineLog` changed."""


class Ledger:
    """Holds the deduplicated evidence of one batch."""

    def __init__(self, batch: str, reading_interval: int = HOUR) -> None:
        self.batch = batch
        self.interval = reading_interval
        self.machines: dict[str, int] = {}
        """The row of each, in the order of their arrival."""
        self.names: list[str] = []
        self.readings: list[SeriesGroup] = []
        """The readings as their sources sent them, by group of machines."""
        self.logs: dict[str, MachineLog] = {}
        self.statements = MachineLog("")
        """The events about the whole batch, except `RefusedRecord`s."""
        self.refusals = OpenRefusals()
        self.systems: set[str] = set()
        """Every system that a failure has named."""
        self.edited: set[str] = set()
        """The machines that have had a correction by hand."""
        self.events_by_year: Counter[int] = Counter()
        self.rows = 0
        self._changes: dict[int, GroupChanges] = {}
        self._corrected: dict[int, dict[int, MachineLog]] = {}
        """By group and slot, the machines with a reading that was revised, withdrawn or entered by hand."""

    def merge(self, block: Block) -> None:
        """Add a block's events."""
        self.merge_readings(self.numbered(block))
        self.merge_records(block.records)

    def numbered(self, block: Block) -> Integers:
        """A block's readings with each machine as its row. New machines are added."""
        try:
            rows = np.fromiter(map(self.machines.__getitem__, block.names), np.int64, len(block.names))
        except KeyError:
            self._add_machines(block.names)
            return self.numbered(block)
        readings = block.readings.copy()
        readings[0] = rows[readings[0]]
        return readings

    def reserve(self, block: Block) -> None:
        """Count a block's machines and systems toward the batch's limits, without merging its events."""
        self._add_machines(sorted(block.machines))
        self.systems.update(each.facts.system for each in block.records if each.facts.system)

    def merge_readings(self, readings: Integers) -> Marks:
        """Add readings that are `numbered`, and mark those that were new."""
        needed = np.empty(readings.shape[1], bool)
        if readings.size:
            order = by_machine_and_time(*readings[:2])
            rows, times, values, revisions = readings.take(order, axis=1)
            times = np.minimum(np.maximum(times, -LATEST), LATEST)
            for group, part, slots in by_group(rows):
                needed[order[part]] = self._merge_group(
                    group, slots, times[part], values[part], revisions[part]
                )
        return needed

    @property
    def has_evidence(self) -> bool:
        """Whether the batch exists. Refused records alone do not count: they may have misspelt its name.

        Nor does an import that is still on its way.
        """
        own = self.statements.records
        return bool(self.machines) or any(each.facts.type != "import" or each.revision for each in own())

    def refused(self) -> tuple[Record, ...]:
        """The `RefusedRecord`s whose records have been neither sent again nor dismissed."""
        return self.refusals.among(self.logs)

    def records_of(self, machine: str) -> list[Record]:
        """All kept versions of its events but plain readings. The batch's own are under the empty name."""
        if not machine:
            return [*self.statements.records(), *self.refusals.records()]
        return self.logs[machine].records() if machine in self.logs else []

    def readings_of(self, machine: str) -> Series:
        """A machine's readings as its source sent them, without corrections by hand."""
        group, slot = divmod(self.machines[machine], series.GROUP_SIZE)
        return self.readings[group].series(slot)

    def readings_from(self, group: int, slots: Integers, starts: Integers) -> PackedPoints:
        """Each machine's corrected readings from its start, and one before. Withdrawn ones are `VOID`."""
        readings = self.readings[group].around(slots, starts, NEVER)
        if logs := self._corrected.get(group):
            own = {index: logs[slot] for index, slot in enumerate(slots.tolist()) if slot in logs}
            return readings.replacing(
                {index: log.corrected(readings.of(index), int(starts[index])) for index, log in own.items()}
            )
        return readings

    def take_changes(self, *, everything: bool = False) -> dict[int, GroupChanges]:
        """By group, what has changed since the last call, or else all that there is."""
        if everything:
            self._touch_rows(np.arange(len(self.names)))
            for log in self.logs.values():
                self._touch(log, -NEVER)
        changes, self._changes = self._changes, {}
        return changes

    def blocks(self, machines: Collection[str] | None = None) -> Iterator[Block]:
        """All that is kept now, in blocks of a bounded size. Later merges do not change it."""
        chosen = self.machines.keys() if machines is None else self.machines.keys() & set(machines)
        rows = np.array(sorted(map(self.machines.__getitem__, chosen)), np.int64)
        logs = {
            name: KeptLog(log.contests.copy(), log.spare, log.records())
            for name, log in self.logs.items()
            if name in chosen
        }
        own = self.records_of("") if machines is None or "" in machines else []
        return in_blocks(self.batch, self.names, rows, self.readings.copy(), logs, own)

    def _add_machines(self, names: Sequence[str]) -> None:
        if new := list(filterfalse(self.machines.__contains__, names)):
            first = len(self.names)
            self.machines.update(zip(new, count(first)))
            self.names += new
            self.readings += [SeriesGroup()] * (-(-len(self.names) // series.GROUP_SIZE) - len(self.readings))
            self._touch_rows(np.arange(first, len(self.names)))

    def _log(self, name: str) -> MachineLog:
        if not name:
            return self.statements
        if name not in self.logs:
            self._add_machines([name])
            name = self.names[self.machines[name]]
            self.logs[name] = MachineLog(name)
        return self.logs[name]

    def _changes_of(self, group: int) -> GroupChanges:
        if group not in self._changes:
            self._changes[group] = GroupChanges(np.full(series.GROUP_SIZE, NEVER), set())
        return self._changes[group]

    def _touch_rows(self, rows: Integers) -> None:
        for group, _, slots in by_group(rows):
            self._changes_of(group).since[slots] = -NEVER

    def _touch(self, log: MachineLog, time: int) -> None:
        if time < NEVER and log is not self.statements:
            group, slot = divmod(self.machines[log.name], series.GROUP_SIZE)
            since, logs = self._changes_of(group)
            since[slot] = min(since[slot], time)
            logs.add(slot)
            if log.contests or log.by_hand:
                self._corrected.setdefault(group, {})[slot] = log

    def _merge_group(
        self, group: int, slots: Integers, times: Integers, values: Integers, revisions: Integers
    ) -> Marks:
        """Merge sorted readings with the kept ones that they can displace, and thin the whole."""
        heads = starts_run(slots).nonzero()[0]
        machines, start, end = slots[heads], times[heads] - self.interval, np.maximum.reduceat(times, heads)
        # A reading can displace those of its interval, and the next one if that was the first of its year.
        held = self.readings[group].around(machines, start, end, margin=2)
        known = len(held.times)
        all_slots, all_times = (
            np.concatenate([machines.repeat(held.counts), slots]),
            np.append(held.times, times),
        )
        order = (keys := sort_keys(all_slots, all_times)).argsort(kind="stable")
        is_first = starts_run(keys[order])

        # A point is one machine's time. It begins as the kept reading, or else as the first new one.
        firsts, point_of = order[is_first], (is_first.cumsum() - 1)[order >= known]
        owners, moments, current = (
            all_slots[firsts],
            all_times[firsts],
            np.append(held.values, values)[firsts],
        )
        was_kept = firsts < known
        counted, revised = was_kept & (current != VOID), np.zeros(len(firsts), bool)
        needed = is_first[order >= known]
        for row in (
            ((revisions != 0) | (values == VOID) | (values != current[point_of])).nonzero()[0].tolist()
        ):
            log, point, time = self._log_at(group, int(slots[row])), point_of[row], int(times[row])
            value = log.add_version(time, int(current[point]), int(values[row]), int(revisions[row]))
            if value is not None:
                current[point], needed[row], revised[point] = value, True, True
                self._touch(log, time)

        kept, spares = thin(owners, moments, self.interval)
        if len(spares):
            needed &= kept[point_of]
            better = [
                point
                for point, slot in zip(spares.tolist(), owners[spares].tolist(), strict=True)
                if self._offer(self._log_at(group, slot), int(moments[point]), int(current[point]))
            ]
            needed |= np.isin(point_of, better)
            for point in (~kept & (was_kept | revised)).nonzero()[0].tolist():
                log, time = self._log_at(group, int(owners[point])), int(moments[point])
                if log.contests.pop(time, None):
                    log.conflicts.pop(time, None)
                    self._touch(log, time)
        if (changed := (kept != was_kept) | revised).any():
            np.minimum.at(self._changes_of(group).since, owners[changed], moments[changed])
            self._count(moments[changed], (kept & (current != VOID))[changed].astype(int) - counted[changed])
            self.rows += int(np.count_nonzero(kept)) - known
            bounds = bounds_of(np.bincount(owners[kept])[machines])
            points = PackedPoints(moments[kept], current[kept], bounds)
            start, end = points.times[bounds[:-1]], points.times[bounds[1:] - 1]
            self.readings[group] = self.readings[group].replaced(machines, start, end, points)
        return needed

    def _log_at(self, group: int, slot: int) -> MachineLog:
        return self._log(self.names[group * series.GROUP_SIZE + slot])

    def _count(self, times: Integers, signs: Integers) -> None:
        years = times // YEAR
        first = int(years.min())
        for year, number in enumerate(np.bincount(years - first, signs).tolist(), first):
            if number:
                self.events_by_year[year] += int(number)

    def _offer(self, log: MachineLog, time: int, value: int) -> bool:
        """Keep a reading that its interval has no room for, if it is the newest such."""
        before, spare = log.spare, SpareReading(time, log.revision_at(time), value)
        if before and spare <= before:
            return False
        log.spare = spare
        self.rows += before is None
        if log.contests or log.by_hand:
            self._touch(log, before.time if before else spare.time)
        return True

    def merge_records(self, records: list[Record]) -> list[Record]:
        """Add events other than plain readings, and return those that were new."""
        fresh = []
        earlier: dict[tuple[MachineLog, Hashable], Sequence[Record]] = {}
        for sent in records:
            if sent.facts.type == "refused_record":
                fresh += self._merge_refusal(sent)
                continue
            log = self._log(sent.machine)
            record = sent.compact(log.name)
            key, facts = identity(record), record.facts
            before = log.versions_of(key)
            if (versions := with_version(before, record)) is None:
                continue
            log.versions[key] = record if len(versions) == 1 else versions
            self.rows += len(versions) - len(before)
            fresh.append(record)
            if facts.type == "reading":
                self._read_by_hand(log, versions)
            else:
                earlier.setdefault((log, key), before)
                self.refusals.note_change(log.name)
            if facts.edit:
                self.edited.add(log.name)
            if facts.system:
                self.systems.add(facts.system)
        for (log, key), before in earlier.items():
            self._settle(log, key, settle(before)[0] if before else [])
        return fresh

    def _merge_refusal(self, record: Record) -> list[Record]:
        before = self.refusals.rows
        if not self.refusals.merge(record):
            return []
        self.rows += self.refusals.rows - before
        if record.facts.edit:
            self.edited.add("")
        return [record]

    def _read_by_hand(self, log: MachineLog, versions: Sequence[Record]) -> None:
        time, value = versions[0].time, max(meter_value(each.hours, each.facts.void) for each in versions)
        by_hand = log.by_hand = log.by_hand or {}
        self.events_by_year[time // YEAR] += (value != VOID) - (by_hand.get(time, (0, VOID))[1] != VOID)
        by_hand[time] = versions[0].revision, value
        self._touch(log, min(time, log.spare.time if log.spare else NEVER))

    def _settle(self, log: MachineLog, key: Hashable, gone: list[Record]) -> None:
        come, conflict = settle(log.versions_of(key))
        for record in gone:
            log.remove(record)
        for record in come:
            log.insert(record)
        for records, sign in ((gone, -1), (come, 1)):
            for record in records:
                if log.name and record.facts.type not in NO_EVIDENCE:
                    self.events_by_year[record.time // YEAR] += sign
                self._touch(log, record.time)
        for each in (log.conflicts.pop(key, None), conflict):
            self._touch(log, each.time if each else NEVER)
        if conflict:
            log.conflicts[key] = conflict
