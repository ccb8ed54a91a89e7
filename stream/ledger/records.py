"""Stores events other than plain readings compactly, and deduplicates them by choosing among versions."""

import sys
from collections.abc import Hashable, Sequence
from datetime import UTC, datetime, tzinfo
from functools import lru_cache
from typing import Any, NamedTuple

from msgspec import Struct, msgpack, structs

from stream.events import Edit, Event, Gap, Legible, RefusedRecord, RejectionClosed, make_event
from stream.ledger.units import NEVER, from_datetime, to_datetime


class Facts(Struct, frozen=True, gc=False, omit_defaults=True):
    """Holds an event's type and that type's own fields. Events that agree in these share one object."""

    type: str
    system: str | None = None
    group: int | None = None
    cause: str | None = None
    repair_hours: float | None = None
    labour_hours: float | None = None
    cost: float | None = None
    code: str | None = None
    relevant: bool = True
    note: str | None = None
    reason: str | None = None
    duration_hours: float | None = None
    old_hours: float | None = None
    new_hours: float | None = None
    success: bool | None = None
    design_fixed: bool = False
    since: int | None = None
    void: bool = False
    edit: str | None = None
    """As JSON, like `legible`."""
    flaws: tuple[tuple[str, str], ...] | None = None
    legible: str | None = None


class Record(Struct, frozen=True, gc=False, array_like=True):
    """Holds one version of an event."""

    machine: str
    time: int
    id: str | None
    revision: int
    hours: float | None
    facts: Facts

    @classmethod
    def of(cls, event: Event, time: int, zone: tzinfo = UTC) -> "Record":
        """Convert an event. ``zone`` applies to a period's start that has no UTC offset."""
        fields = event.__dict__
        facts = {name: fields[name] for name in _FACTS.intersection(fields)}
        if isinstance(since := facts.get("since"), datetime):
            facts["since"] = _showable(from_datetime(since.replace(tzinfo=since.tzinfo or zone)))
        if event.edit is not None:
            facts["edit"] = event.edit.model_dump_json()
        if "flaws" in facts:
            facts["flaws"] = tuple(sorted(facts["flaws"].items())) if facts["flaws"] else None
        if "legible" in facts:
            facts["legible"] = facts["legible"].model_dump_json(exclude_defaults=True)
        machine = "" if isinstance(event, Gap | RefusedRecord | RejectionClosed) else event.machine
        own_id = None if event.type == "reading" else event.id
        return cls(machine, _showable(time), own_id, event.revision, fields.get("hours"), Facts(**facts))

    def compact(self, machine: str) -> "Record":
        """An equal record that shares its machine's name and its facts with other records, to save memory."""
        return Record(machine, self.time, self.id, self.revision, self.hours, _shared(self.facts))

    def event(self, batch: str | None = None) -> Event:
        fields = _given(self)
        fields |= {"batch": batch, "time": to_datetime(self.time)}
        if self.facts.since is not None:
            fields["since"] = to_datetime(self.facts.since)
        if self.facts.edit is not None:
            fields["edit"] = Edit.model_validate_json(self.facts.edit)
        if self.facts.flaws is not None:
            fields["flaws"] = dict(self.facts.flaws)
        if self.facts.legible is not None:
            fields["legible"] = Legible.model_validate_json(self.facts.legible)
        return make_event(fields)


class Conflict(NamedTuple):
    """Describes versions of one event that disagree, where nothing says which is right."""

    time: int
    what: str
    hidden_from: int = NEVER
    """If they may be separate failures, of which only one counts, the time of the first."""
    spread: int = NEVER
    """If they are readings of one time, how far apart their values are."""


_FACTS = frozenset(Facts.__struct_fields__)
_BLANK = structs.asdict(Facts(""))
_OF_THE_VERSION = ("flaws", "revision", "edit")
_encode = msgpack.Encoder().encode


def in_order(record: Record) -> tuple[int, bytes]:
    """The key that sorts records by time, and those of one time by their content."""
    return record.time, _encode(record)


def identity(record: Record) -> Hashable:
    """The deduplication key: what the versions of one event share, on one machine."""
    facts = record.facts
    if record.id is not None:
        return record.id
    if facts.type == "reading":
        return "reading", record.time
    if facts.void or facts.edit or facts.code or facts.note or not facts.relevant:
        facts = structs.replace(facts, void=False, edit=None, code=None, note=None, relevant=True)
    return record.time, record.hours, facts


def with_version(versions: Sequence[Record], record: Record) -> tuple[Record, ...] | None:
    """Add a version to those of one identity. None if it adds nothing.

    Each `_strand` keeps all versions of its highest revision, so the order of arrival cannot matter.
    """
    strand = _strand(record)
    rivals = [each for each in versions if _strand(each) == strand]
    if rivals and (rivals[0].revision > record.revision or record in rivals):
        return None
    outdated = rivals and rivals[0].revision < record.revision
    return (*(each for each in versions if not outdated or _strand(each) != strand), record)


def settle(versions: Sequence[Record]) -> tuple[list[Record], Conflict | None]:
    """The events that one identity's versions stand for, withdrawn ones left out."""
    if len(versions) == 1:
        return [] if versions[0].facts.void else [versions[0]], None
    strands: dict[Hashable, list[Record]] = {}
    for record in sorted(versions, key=in_order):
        strands.setdefault(_strand(record), []).append(record)
    if versions[0].id is None:
        groups, conflict = _by_code(list(strands.values())), None
    else:
        groups, conflict = _by_type(list(strands.values()))
    winners = []
    for group in groups:
        if not any(record.facts.void for record in group):
            winner, disagreement = _fullest(group)
            winners.append(winner)
            conflict = conflict or disagreement
    return list(dict.fromkeys(winners)), conflict


def _strand(record: Record) -> Hashable:
    """The key within which revisions compete: the type if there is an id, and otherwise the fault code."""
    return record.facts.type if record.id is not None else record.facts.code


def _by_type(strands: list[list[Record]]) -> tuple[list[list[Record]], Conflict | None]:
    """Choose among one id's types: a higher revision replaces a lower one, unless it is a hand correction.

    So does a withdrawal at the same revision, if it has no content and nothing of its own type to withdraw.
    """

    def rank(strand: list[Record]) -> tuple[int, bool]:
        return strand[0].revision, all(_is_bare_withdrawal(record) for record in strand)

    sent = [strand for strand in strands if not all(record.facts.edit for record in strand)]
    if not sent:
        return strands, None
    top = max(sent, key=rank)
    holding, conflict = [], None
    for strand in strands:
        record, other = strand[-1], top[-1].facts.type
        if rank(strand) >= rank(top):
            holding.append(strand)
        # A failure that turns out to be maintenance is the usual correction. Any other loss is worth a look.
        elif not record.facts.void and {record.facts.type, other} != {"failure", "downtime"}:
            what = f"the {record.facts.type} event with the id {record.id} gave way to a {other} event"
            conflict = Conflict(record.time, what)
    return holding, conflict


def _is_bare_withdrawal(record: Record) -> bool:
    return record.hours is None and record.facts == Facts(record.facts.type, void=True)


def _by_code(strands: list[list[Record]]) -> list[list[Record]]:
    """Group versions by fault code. A version without a code joins every group."""
    bare = [record for strand in strands for record in strand if record.facts.code is None]
    groups = [strand + bare for strand in strands if strand[0].facts.code is not None] or strands
    tops = [max(record.revision for record in group) for group in groups]
    return [[each for each in group if each.revision == top] for group, top in zip(groups, tops, strict=True)]


def _fullest(versions: list[Record]) -> tuple[Record, Conflict | None]:
    """Versions that add to each other are joined. If they disagree, the fullest wins, then the latest."""
    if len(versions) == 1:
        return versions[0], None
    # A version whose flawed details have been put right replaces the one that had them.
    fewest = min(len(each.facts.flaws or ()) for each in versions)
    versions = [each for each in versions if len(each.facts.flaws or ()) == fewest]
    given = [_given(record) for record in versions]
    joined = {name: value for fields in given for name, value in fields.items()}
    differing = sorted({name for fields in given for name in fields if fields[name] != joined[name]})
    if not differing:
        facts = Facts(**{name: joined[name] for name in _FACTS.intersection(joined)})
        return structs.replace(versions[0], hours=joined.get("hours"), facts=facts), None
    winner = max(versions, key=lambda record: (len(_given(record)), in_order(record)))
    name = f"the id {winner.id}" if winner.id else "one identity"
    what = f"{len(versions):,} {winner.facts.type} events with {name} differ in {', '.join(differing)}"
    are_apart = winner.facts.type == "failure" and "time" in differing
    return winner, Conflict(winner.time, what, min(each.time for each in versions) if are_apart else NEVER)


def is_sent_again(flawed: Record, other: Record) -> bool:
    """Whether ``other`` is a failure that has no id, sent again with flawed details put right."""
    flaws = dict(flawed.facts.flaws or ())
    if flawed.id or other.time != flawed.time or len(other.facts.flaws or ()) >= len(flaws):
        return False
    given = _given(other)
    sound = _given(flawed).items()
    return all(given.get(name) == value for name, value in sound if name not in (*flaws, *_OF_THE_VERSION))


def _given(record: Record) -> dict[str, Any]:
    """The fields that are not at their defaults."""
    fields = {**structs.asdict(record), **structs.asdict(record.facts)}
    del fields["facts"]
    return {name: value for name, value in fields.items() if value is not _BLANK.get(name)}


def _showable(time: int) -> int:
    return time if 0 <= time < 2**47 else from_datetime(to_datetime(time))


@lru_cache(maxsize=4096)
def _shared(facts: Facts) -> Facts:
    words = {name: getattr(facts, name) for name in ("type", "system", "cause", "code", "reason")}
    return structs.replace(facts, **{name: sys.intern(word) for name, word in words.items() if word})
