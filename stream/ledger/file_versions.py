"""Compares files with the imports on record: is each a newer version of one, or further evidence?

A file and an import have one source if they agree in most events of the time that both cover. If the file
then lacks events of the import, replacing and adding give different results, and only the sender can choose.
A file's name alone decides nothing, since next month's export has it too.
"""

import hashlib
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stream.errors import InputError
from stream.events import Import, Overlap, Replaced
from stream.ledger.block import Block
from stream.ledger.counterparts import NONE, Rows, counterparts
from stream.ledger.thinning import Marks
from stream.ledger.time_units import NEVER, Integers, from_datetime, to_datetime

MOST_REPLACED = 400
"""More would not fit into one `Import` event."""


class FileVersion:
    """Holds the events of a file that is being sent, or those of an import that count."""

    def __init__(self, note: Import, rows: Rows) -> None:
        self.note, self.rows = note, rows
        described = rows.are("attributes") | rows.are("undated")
        described |= rows.are("reading") & (note.meter == "assumed")
        self.dated: Marks = ~described | described.all()
        """Marks the events that show which period the file covers."""
        times = rows.time[self.dated]
        self.first, self.last = int(times.min(initial=NEVER)), int(times.max(initial=-NEVER))
        self.middle = float(np.median(times)) if len(times) else NEVER
        self.kinds = set(np.unique(rows.kind[self.dated]).tolist())
        fittings = rows.are("replacement") | rows.are("modification")
        self.lists_fittings = bool(fittings.any() and (fittings | described | rows.are("downtime")).all())
        """It has replacements or modifications, and nothing else but their stops."""

    def covers(self, other: "FileVersion") -> Marks:
        """Mark the other's events that lie in this one's period."""
        return np.asarray(other.dated & (other.rows.time >= self.first) & (other.rows.time <= self.last))


def unimported_twin(file: FileVersion, direct: Rows) -> FileVersion:
    """The events outside any import that the file would hold if it came from their source.

    They may be an earlier version of it, which was posted as events or sent before imports were recorded.
    """
    marked = (
        np.isin(direct.machine, file.rows.machine) & np.isin(direct.kind, list(file.kinds)) & ~direct.is_void
    )
    marked &= (direct.time >= file.first) & (direct.time <= file.last)
    name = "import-" + hashlib.blake2b(file.note.id.encode(), digest_size=8).hexdigest()
    note = Import(
        id=name, import_id=name, file="Events sent earlier, outside any file on record", adopts=True
    )
    return FileVersion(note, Rows(direct.blocks(marked)))


class Differences(NamedTuple):
    """Lists what an answer would change, as rows of the new events and of the old."""

    new: Integers
    changed: Integers
    """Two columns: the old row and the new."""
    gone: Integers


class _Pair:
    """Compares one file with one import. ``lost`` marks the import's events that none of the files has."""

    def __init__(self, new: FileVersion, old: FileVersion, lost: Marks) -> None:
        self.new, self.old, self.lost = new, old, lost
        self._same, shared = new.rows.has(old.rows), old.rows.has(new.rows)
        found = counterparts(old.rows, new.rows, ~shared, across_machines=self.shares_machines)
        self._changed = (found != NONE) & ~self._same & ~new.rows.outranks(old.rows)
        self.is_same = bool(shared.all() and self._same.all())
        shared[found[self._changed]] = True
        self.in_new, self._in_old = (self._same | self._changed) & old.dated, shared & new.dated
        matched = int(self.in_new.sum())
        self.likeness = matched / max(int(old.dated.sum() + new.dated.sum()) - matched, 1)
        self.has_same_name = new.note.file.casefold() == old.note.file.casefold()
        is_copy = bool(new.note.file_digest) and new.note.file_digest == old.note.file_digest
        self._has_same_bytes = is_copy and np.isin(new.rows.batch, old.rows.batch).any()

    @cached_property
    def shares_machines(self) -> bool:
        return bool(np.isin(self.new.rows.machine, self.old.rows.machine).any())

    @cached_property
    def has_one_source(self) -> bool:
        new, old = self.new, self.old
        if old.note.adopts:
            return bool(2 * self.in_new.sum() >= max(old.dated.sum(), old.covers(new).sum()))
        is_same_period = new.first <= old.middle <= new.last and old.first <= new.middle <= old.last
        if self._has_same_bytes or (self.has_same_name and is_same_period and self.shares_machines):
            return True
        if new.lists_fittings != old.lists_fittings and not self.has_same_name:
            return False  # The parts that were issued for repairs have those repairs' ids and dates.
        # Work orders may repeat some readings of a meter log, but they also have what that log never has.
        return any(
            (self.has_same_name or one.kinds <= other.kinds or 2 * self.likeness > 1)
            and matched.any()
            and (2 * matched.sum() > one.dated.sum() or 2 * (matched & common).sum() >= common.sum() > 0)
            for one, other, matched in ((old, new, self.in_new), (new, old, self._in_old))
            for common in [other.covers(one)]
        )

    @cached_property
    def is_in_doubt(self) -> bool:
        """Whether the file may correct the import, and does not just cover a later or earlier period."""
        new, old, rows = self.new, self.old, self.old.rows
        lost = self.lost & (old.dated | self._changed)
        if not (lost.any() and self.has_one_source):
            return False
        if old.note.adopts:
            return True
        if new.last > old.last and new.first > old.first:
            outside = rows.time <= np.maximum(self._handovers(), new.first)
        else:
            outside = (rows.time >= new.last) & (new.first < old.first) & (new.last < old.last)
        is_corrected = self._changed & (~rows.are("reading") | new.covers(old))
        # A file that has grown and lacks only a few of the first events may as well have had them deleted.
        is_few = (lost.sum() == 1 and (self._same.sum() > 1 or not rows.are("reading")[lost].all())) or (
            4 * (new.first - old.first) < new.last - old.last and 0 < lost.sum() < self._same.sum()
        )
        return bool(self._has_same_bytes or is_few or (lost & (is_corrected | ~outside)).any())

    def _handovers(self) -> Integers:
        """For each old event, the time of its machine's last reading if the file begins with that reading."""
        old, new = self.old.rows, self.new.rows
        firsts = dict(
            zip(*(each[np.argsort(-new.time)].tolist() for each in (new.machine, new.time)), strict=True)
        )
        last_rows = dict(
            zip(old.machine[order := np.argsort(old.time)].tolist(), order.tolist(), strict=True)
        )
        is_shared = self._same & old.are("reading")
        times = {
            machine: firsts[machine]
            for machine, row in last_rows.items()
            if is_shared[row] and firsts[machine] == old.time[row]
        }
        return np.array([times.get(machine, -NEVER) for machine in old.machine.tolist()], np.int64)


class VersionComparison:
    """Compares the files that are sent together with the imports that count."""

    def __init__(self, files: Sequence[FileVersion], earlier: Sequence[FileVersion]) -> None:
        self.files, self.earlier = files, [each for each in earlier if len(each.rows)]
        self.new, self.old = (Rows(each.rows for each in side) for side in (files, self.earlier))
        same = self.new.has(self.old)
        self._lost = ~(same | self.new.outranks(self.old) | self.new.completes(self.old, ~same))
        self._lost &= ~_outgrown(self.old, self.new)
        self._fresh = ~self.old.has(self.new)
        near = same | (counterparts(self.old, self.new, across_machines=False) != NONE)
        self._pairs = [
            _Pair(new, old, self._lost[rows])
            for old, rows in self._slices()
            for new in files
            if near[rows].any() or _may_be_meant(new, old)
        ]
        # A file with no event left can be known only by its name.
        for new in (each for each in files if not len(each.rows)):
            if len(named := [pair for pair in self._pairs if pair.new is new and pair.has_same_name]) == 1:
                named[0].has_one_source = True

    @cached_property
    def is_repeat(self) -> bool:
        """Whether all of the files are on record as they are."""
        return (
            len(self.new) > 0
            and not self._fresh.any()
            and all(
                any(pair.new is new and pair.is_same and not pair.old.note.adopts for pair in self._pairs)
                for new in self.files
                if len(new.rows)
            )
        )

    @cached_property
    def doubts(self) -> list[tuple[Import, Import]]:
        """Each file that may be a newer version of an import, with that import."""
        pairs = [] if self.is_repeat else sorted(self._pairs, key=lambda pair: -pair.likeness)
        return [(pair.new.note, pair.old.note) for pair in pairs if pair.is_in_doubt]

    def replaces(self, answer: Overlap | None) -> dict[str, tuple[Replaced, ...]]:
        """By file, what it takes the place of. That always includes the imports that it has whole.

        Raises:
            InputError: if it cannot be told which import is meant.
        """
        chosen: dict[str, dict[str, Replaced]] = {each.note.id: {} for each in self.files}
        related = [pair for pair in self._pairs if pair.has_one_source]
        for new in self.files if answer in ("replace", "period") else ():
            own = [pair for pair in related if pair.new is new] if related else self._meant_by(new)
            chosen[new.note.id] |= {
                pair.old.note.id: Replaced(id=pair.old.note.id)
                for pair in own
                if pair.old.note.adopts and pair.is_in_doubt
            }
            own = [pair for pair in own if not pair.old.note.adopts]
            best = max(own, key=lambda pair: pair.likeness, default=None)
            for pair in own:
                name, is_best = pair.old.note.id, pair is best
                is_touched = pair.is_in_doubt or (
                    best and answer == "replace" and (best.old.covers(pair.old) & pair.lost).any()
                )
                if not is_best and not (is_touched and _is_of_same_fleet(pair)):
                    continue
                chosen[new.note.id][name] = _cut(pair, best if answer == "replace" else None)
        if any(len(each) > MOST_REPLACED for each in chosen.values()):
            raise InputError(f"a file can replace at most {MOST_REPLACED} imports; send it in parts")
        for pair in sorted(self._pairs, key=lambda pair: -pair.likeness):
            name, own_choice = pair.old.note.id, chosen[pair.new.note.id]
            is_contained = pair.in_new.any() and not (pair.lost.any() or pair.old.note.adopts)
            if is_contained and len(own_choice) < MOST_REPLACED:
                own_choice[name] = Replaced(id=name)
        return {name: tuple(each.values()) for name, each in chosen.items()}

    def differences(self, answer: Overlap | None) -> Differences:
        """What the evidence of the imports would gain, change and lose."""
        old, leaves = self.old, ~self._lost
        cuts = [each for own in self.replaces(answer).values() for each in own]
        for version, rows in self._slices():
            for cut in (each for each in cuts if each.id == version.note.id):
                since, until = (
                    (from_datetime(cut.since), from_datetime(cut.until))
                    if cut.since and cut.until
                    else (-NEVER, NEVER)
                )
                leaves[rows] |= (version.rows.time >= since) & (version.rows.time <= until)
        leaves &= ~self.new.has(old) & ~old.has(old, ~leaves) & ~old.outranks(old)
        leaving = _distinct(old, leaves)
        found = counterparts(old, self.new, self._fresh)[leaving]
        # Two old events cannot both have become one new one.
        is_changed = np.zeros(len(found), bool)
        is_changed[np.unique(found, return_index=True)[1]] = True
        is_changed &= found != NONE
        fresh = _distinct(self.new, self._fresh)
        return Differences(
            fresh[~np.isin(self.new.content[fresh], self.new.content[found[is_changed]])],
            np.array([leaving[is_changed], found[is_changed]]),
            leaving[~is_changed],
        )

    def lost_by(self, name: str) -> Iterator[Block]:
        """The events of an earlier import that none of the files has."""
        for version, rows in self._slices():
            if version.note.id == name:
                yield from version.rows.blocks(self._lost[rows])

    def _slices(self) -> Iterator[tuple[FileVersion, slice]]:
        start = 0
        for version in self.earlier:
            yield version, slice(start, start := start + len(version.rows))

    def _meant_by(self, new: FileVersion) -> list[_Pair]:
        """The import that a file is said to be a version of, though they have no event in common."""
        own = [pair for pair in self._pairs if pair.new is new and not pair.old.note.adopts]
        overlapping = [
            pair
            for pair in own
            if pair.shares_machines and pair.old.kinds == new.kinds and new.covers(pair.old).any()
        ]
        named = [pair for pair in own if pair.has_same_name]
        meant = [pair for pair in named if pair in overlapping] or named or overlapping
        if len(meant) > 1:
            raise InputError(
                f"{new.note.file} has no event in common with the {len(meant):,} imports that it might "
                "replace. Undo the one that is wrong, and send this file as further evidence"
            )
        return meant


def _cut(pair: _Pair, best: _Pair | None) -> Replaced:
    """How much of an import gives way. ``best`` has the import that the file replaces whole, if one."""
    new, old = pair.new, pair.old
    # A file that is not much like any one import joins several, as that of a year does its months.
    is_joined = best and 3 * best.likeness <= 2 and 2 * pair.in_new.sum() >= old.dated.sum()
    if pair is best or is_joined or (new.covers(old) | pair.in_new | ~old.dated).all():
        return Replaced(id=old.note.id)
    sides = [new, best.old] if best else [new]
    first, last = min(each.first for each in sides), max(each.last for each in sides)
    return Replaced(id=old.note.id, since=to_datetime(first), until=to_datetime(last))


def _outgrown(old: Rows, new: Rows) -> Marks:
    """Mark the readings of a table of ages that a later age implies. Their dates are made up."""
    marks = old.are("reading") & np.isin(old.machine, old.machine[old.are("undated")])
    ends = new.are("reading") & np.isin(new.machine, new.machine[new.are("undated")])
    order = np.flatnonzero(ends)[np.argsort(new.value[ends])]
    oldest = dict(zip(new.machine[order].tolist(), new.value[order].tolist(), strict=True))
    marks[marks] = old.value[marks] < [oldest.get(machine, -1) for machine in old.machine[marks].tolist()]
    return marks


def _may_be_meant(new: FileVersion, old: FileVersion) -> bool:
    return (
        new.note.file.casefold() == old.note.file.casefold()
        or new.note.file_digest == old.note.file_digest
        or (new.first <= old.last and old.first <= new.last)
    )


def _is_of_same_fleet(pair: _Pair) -> bool:
    """Whether the file has most of the import's machines. Two depots share only those that moved."""
    machines = np.unique(pair.old.rows.machine[pair.new.covers(pair.old) | pair.in_new])
    return bool(2 * np.isin(machines, pair.new.rows.machine).sum() >= len(machines))


def _distinct(rows: Rows, marked: Marks) -> Integers:
    """The marked rows, one of each content."""
    chosen = np.flatnonzero(marked)
    return np.sort(chosen[np.unique(rows.content[chosen], return_index=True)[1]])
