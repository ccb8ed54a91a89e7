"""What a batch has received. Merging is idempotent and order-free, and knows no plan.

Of the readings that a machine's source sends, the ledger keeps the last of each interval (an hour, by
default), the first of each year, and the newest of the rest as a spare. Each is a maximum or a minimum, so
the order of arrival cannot matter. "First of each year" rather than "first" keeps the true first reading
beside one that a wrong clock dated 1970. Readings that were entered or corrected by hand are all kept.
"""

from array import array
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Sequence

import numpy as np

from stream.ledger.block import VOID, Block, meter_value
from stream.ledger.machine_log import MachineLog, ReadingVersions, SpareReading
from stream.ledger.open_refusals import OpenRefusals
from stream.ledger.paged_series import Points, Series
from stream.ledger.records import Conflict, Record, identity, settle, with_version
from stream.ledger.units import HOUR, NEVER, YEAR, Integers

_BLOCK_ROWS = 50_000


class Ledger:
    """The evidence of one batch."""

    def __init__(self, batch: str, reading_interval: int = HOUR) -> None:
        self.batch = batch
        self.interval = reading_interval
        self.machines: dict[str, MachineLog] = {}
        self.statements = MachineLog("")
        """The events about the whole batch, but for the notes of refused records."""
        self.refusals = OpenRefusals()
        self.systems: set[str] = set()
        """Every system that a failure has named."""
        self.edited: set[str] = set()
        """The machines that have had a correction by hand."""
        self.events_by_year: Counter[int] = Counter()
        self.rows = 0
        self._changed: list[MachineLog] = []

    def merge(self, block: Block) -> Block:
        """Add a block's events, and return those that were new."""
        block, spares = block.split(self.interval)
        known = self._merge_readings(block) if block.names else []
        records = self._merge_records(block.records) if block.records else []
        if not known and not spares.size:
            return Block(block.batch, block.names, block.readings, records)
        new = np.hstack([np.delete(block.readings, known, axis=1), self._merge_spares(block.names, spares)])
        return Block(block.batch, block.names, new).select(slice(None), records)

    @property
    def has_evidence(self) -> bool:
        """Refused records alone make no batch, since they may have misspelt its name."""
        return bool(self.machines or self.statements.versions)

    def refused(self) -> tuple[Record, ...]:
        """The notes of refused records that have been neither sent again nor dismissed."""
        return self.refusals.among(self.machines)

    def records_of(self, machine: str) -> list[Record]:
        """All kept versions of its events but plain readings. The batch's own are under the empty name."""
        return (
            self.machines[machine].records()
            if machine
            else [*self.statements.records(), *self.refusals.records()]
        )

    def take_changes(self) -> list[tuple[MachineLog, int]]:
        """Each machine that changed since the last call, with the earliest time that changed."""
        changes = [(log, log.changed_from) for log in self._changed]
        for log in self._changed:
            log.changed_from = NEVER
        self._changed = []
        return changes

    def blocks(self, machines: Collection[str] | None = None) -> Iterator[Block]:
        """All that is kept now, in blocks of a bounded size. Later merges do not change it."""
        names = self.machines if machines is None else [each for each in machines if each in self.machines]
        kept = [
            (log.name, log.readings, log.contests.copy(), log.spare, log.records())
            for log in map(self.machines.__getitem__, names)
        ]
        if machines is None or "" in machines:
            kept.insert(0, ("", self.statements.readings, {}, None, self.records_of("")))
        return _in_blocks(self.batch, kept)

    def _log(self, name: str) -> MachineLog:
        if not name:
            return self.statements
        return self.machines.get(name) or self.machines.setdefault(name, MachineLog(name))

    def _touch(self, log: MachineLog, time: int) -> None:
        if time < log.changed_from and log is not self.statements:
            if log.changed_from == NEVER:
                self._changed.append(log)
            log.changed_from = time

    def _merge_readings(self, block: Block) -> list[int]:
        """Each machine's rows are appended as far as they lie past all others. Returns the needless rows."""
        machine, time, value, revision = block.readings
        interval, count = self.interval, len(time)
        ends = np.flatnonzero(np.append(machine[1:] != machine[:-1], True)) + 1
        odd = (revision != 0) | (value == VOID)
        odd[1:] |= (machine[1:] == machine[:-1]) & (time[1:] // interval == time[:-1] // interval)
        plain_from = np.maximum.accumulate(odd * np.arange(1, count + 1))[ends - 1]
        times, values = array("q", time.tobytes()), array("q", value.tobytes())
        appended, known, start = np.ones(count, dtype=bool), [], 0
        for index, split, end in zip(
            machine[ends - 1].tolist(), plain_from.tolist(), ends.tolist(), strict=True
        ):
            log = self.machines.get(block.names[index]) or self._log(block.names[index])
            if split < start:
                split = start
            held = log.readings.times
            if held and times[start] // interval <= held[-1] // interval:
                split = bisect_left(times, (held[-1] // interval + 1) * interval, split, end)
            if split > start:
                appended[start:split] = False
                rows = list(
                    zip(times[start:split], values[start:split], revision[start:split].tolist(), strict=True)
                )
                known += [start + row for row in self._insert(log, rows)]
            if split < end:
                log.readings = log.readings.extended(times[split:end], values[split:end])
                self._touch(log, times[split])
            start = end
        years = time[appended] // YEAR
        if len(years):
            self.rows += len(years)
            first = int(years.min())
            for year, number in enumerate(np.bincount(years - first).tolist(), first):
                if number:
                    self.events_by_year[year] += number
        return known

    def _insert(self, log: MachineLog, rows: list[tuple[int, int, int]]) -> list[int]:
        """Merge readings, sorted by time, among the kept ones. Returns those that were not needed."""
        # The reach of a change is its interval, and the year's first reading if that is the next one.
        start, end = rows[0][0] - self.interval, rows[-1][0]
        points = log.readings.around(start, end)
        if points[0]:
            end = max(end, points[0][-1])
            points = log.readings.around(start, end)
        new = [self._insert_one(log, points, *row) for row in rows]
        times, values = points
        if any(new):
            inside = slice(bisect_left(times, start), bisect_right(times, end))
            log.readings = log.readings.replaced(start, end, times[inside], values[inside])
        kept = {*times, log.spare and log.spare.time}
        return [index for index, row in enumerate(rows) if not new[index] or row[0] not in kept]

    def _merge_spares(self, names: list[str], spares: Integers) -> Integers:
        """Returns those that were needed."""
        rows = spares.T.tolist()
        needed = [
            self._offer(self.machines[names[at]], SpareReading(time, rank, value))
            for at, time, value, rank in rows
        ]
        return spares[:, np.array(needed, dtype=bool)]

    def _offer(self, log: MachineLog, spare: SpareReading) -> bool:
        """Keep a reading that its interval has no room for, if it is the newest such."""
        before = log.spare
        if before and spare <= before:
            return False
        log.spare = spare
        self.rows += before is None
        if log.contests or log.by_hand:
            self._touch(log, before.time if before else spare.time)
        return True

    def _insert_one(self, log: MachineLog, points: Points, time: int, value: int, revision: int) -> bool:
        times, values = points
        index = bisect_left(times, time)
        contest = ReadingVersions(revision, value)
        if index < len(times) and times[index] == time:
            before = log.contests.get(time) or ReadingVersions(0, values[index])
            if revision < before.revision:
                return False
            if revision == before.revision:
                if before.lowest <= value <= values[index]:
                    return False
                contest, value = (
                    ReadingVersions(revision, min(value, before.lowest)),
                    max(value, values[index]),
                )
            self._remove(log, points, index)
        elif not self._worth_keeping(times, index - 1, time, index):
            return self._offer(log, SpareReading(time, revision, value))
        times.insert(index, time)
        values.insert(index, value)
        if contest != (0, value) or value == VOID:
            log.contests[time] = contest
        if contest.lowest < value < VOID:
            pair = " and ".join(f"{each / HOUR:,.12g}" for each in (contest.lowest, value))
            log.conflicts[time] = Conflict(
                time, f"readings of one time show {pair} h", spread=value - contest.lowest
            )
        self.events_by_year[time // YEAR] += value != VOID
        self.rows += 1
        self._touch(log, time)
        for other in (index + 1, index - 1):
            if 0 <= other < len(times) and not self._worth_keeping(times, other - 1, times[other], other + 1):
                self._offer(log, SpareReading(times[other], log.revision_at(times[other]), values[other]))
                self._remove(log, points, other)
        return True

    def _worth_keeping(self, times: "array[int]", before: int, time: int, after: int) -> bool:
        last_of_interval = after >= len(times) or times[after] // self.interval != time // self.interval
        return last_of_interval or before < 0 or times[before] // YEAR != time // YEAR

    def _remove(self, log: MachineLog, points: Points, index: int) -> None:
        time, value = (column.pop(index) for column in points)
        self.events_by_year[time // YEAR] -= value != VOID
        log.contests.pop(time, None)
        log.conflicts.pop(time, None)
        self.rows -= 1
        self._touch(log, time)

    def _merge_records(self, records: list[Record]) -> list[Record]:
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
                self.events_by_year[record.time // YEAR] += sign * bool(log.name)
                self._touch(log, record.time)
        for each in (log.conflicts.pop(key, None), conflict):
            self._touch(log, each.time if each else NEVER)
        if conflict:
            log.conflicts[key] = conflict


def _in_blocks(
    batch: str, kept: list[tuple[str, Series, dict[int, ReadingVersions], SpareReading | None, list[Record]]]
) -> Iterator[Block]:
    parts: list[Block] = []
    rows = 0
    for name, series, contests, spare, records in kept:
        times, values = series.around(-NEVER, NEVER)
        readings = np.zeros((4, len(times)), dtype=np.int64)
        readings[1], readings[2] = times, values
        if contests:
            contested = readings[1].searchsorted(list(contests))
            readings[3, contested] = [contest.revision for contest in contests.values()]
            lowest = readings[:, contested]
            lowest[2] = [contest.lowest for contest in contests.values()]
            readings = np.hstack([readings, lowest[:, lowest[2] != readings[2, contested]]])
        if spare:
            readings = np.hstack([readings, [[0], [spare.time], [spare.value], [spare.revision]]])
        parts.append(Block(batch, [name] if readings.size else [], readings, records))
        rows += len(parts[-1])
        if rows >= _BLOCK_ROWS:
            yield Block.joined(parts)
            parts, rows = [], 0
    if rows:
        yield Block.joined(parts)
