"""Deduplicates events: tells which records are versions of one event, and which of those versions hold.

A plain reading's identity is its machine and time, so `Ledger` drops its repeats as it sorts the arrays.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import chain, combinations
from typing import NamedTuple, TypeVar

from msgspec import structs

from stream.ledger.records import FACT_NAMES, Facts, Record, given_fields, in_order
from stream.ledger.time_units import NEVER

_OF_THE_VERSION = ("flaws", "revision", "edit")
_LABELS = ("code", "part", "position", "name")
_ITEMS = ("replacement", "modification")
_Key = TypeVar("_Key")


class Conflict(NamedTuple):
    """Describes versions of one event that disagree, where nothing says which is right."""

    time: int
    what: str
    hidden_from: int = NEVER
    """If they may be separate failures, of which only one counts, the time of the first."""
    spread: int = NEVER
    """If they are readings of one time, how far apart their values are."""
    other_parts: tuple[Record, ...] = ()
    """The losing versions of a failure that name another part or position. Those parts failed too."""
    is_dispute: bool = True
    """False if they differ in nothing else, as the lines of one work order do."""


def identity(record: Record) -> Hashable:
    """The deduplication key: what the versions of one event share, on one machine."""
    facts = record.facts
    if record.id is not None:
        return record.id
    if facts.type == "reading":
        return "reading", record.time
    if facts.void or facts.edit or facts.code or facts.note or not facts.relevant:
        facts = structs.replace(facts, void=False, edit=None, code=None, note=None, relevant=True)
    if facts.type == "failure" and (facts.part or facts.position):
        facts = structs.replace(facts, part=None, position=None)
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
    if versions[0].id is None:
        groups, conflict = _by_labels(sorted(versions, key=in_order)), None
    else:
        types, conflict = _by_type(versions)
        # One work order may renew several parts, or apply several fixes. It is one failure all the same.
        groups = [
            group for own in types for group in (_by_labels(own) if own[0].facts.type in _ITEMS else [own])
        ]
    winners = []
    for group in groups:
        if not any(record.facts.void for record in group):
            winner, disagreement = _fullest(group)
            winners.append(winner)
            conflict = conflict or disagreement
    return list(dict.fromkeys(winners)), conflict


def _strand(record: Record) -> Hashable:
    """The key within which revisions compete: the type if there is an id, and otherwise the labels."""
    return record.facts.type if record.id is not None else _labels(record)


def _labels(record: Record) -> frozenset[tuple[str, str]]:
    """What tells events apart that are otherwise alike."""
    return frozenset((name, text) for name in _LABELS if (text := getattr(record.facts, name)))


def _by_type(versions: Sequence[Record]) -> tuple[list[list[Record]], Conflict | None]:
    """Choose among one id's types: a higher revision replaces a lower one, unless it is a hand correction.

    So does a withdrawal at the same revision, if it has no content and nothing of its own type to withdraw.
    """

    def rank(strand: list[Record]) -> tuple[int, bool]:
        return strand[0].revision, all(_is_bare_withdrawal(record) for record in strand)

    strands = list(_grouped(sorted(versions, key=in_order), _strand).values())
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


def _grouped(records: Iterable[Record], key: Callable[[Record], _Key]) -> dict[_Key, list[Record]]:
    groups: dict[_Key, list[Record]] = {}
    for record in records:
        groups.setdefault(key(record), []).append(record)
    return groups


def _by_labels(versions: Sequence[Record]) -> list[list[Record]]:
    """Group versions by their labels. One that lacks a label joins every group that agrees with the rest."""
    strands = _grouped(versions, _labels)
    fewer = {
        labels: [
            each
            for size in range(len(labels))
            for each in map(frozenset, combinations(sorted(labels), size))
            if each in strands
        ]
        for labels in strands
    }
    joining = set(chain.from_iterable(fewer.values()))
    groups = [
        [record for each in (labels, *fewer[labels]) for record in strands[each]]
        for labels in strands
        if labels not in joining
    ]
    tops = [max(record.revision for record in group) for group in groups]
    return [[each for each in group if each.revision == top] for group, top in zip(groups, tops, strict=True)]


def _fullest(versions: list[Record]) -> tuple[Record, Conflict | None]:
    """Versions that add to each other are joined. If they disagree, the fullest wins, then the latest."""
    if len(versions) == 1:
        return versions[0], None
    # A version whose flawed details have been put right replaces the one that had them.
    fewest = min(len(each.facts.flaws or ()) for each in versions)
    versions = [each for each in versions if len(each.facts.flaws or ()) == fewest]
    given = [given_fields(record) for record in versions]
    joined = {name: value for fields in given for name, value in fields.items()}
    differing = sorted({name for fields in given for name in fields if fields[name] != joined[name]})
    if not differing:
        facts = Facts(**{name: joined[name] for name in FACT_NAMES.intersection(joined)})
        return structs.replace(versions[0], hours=joined.get("hours"), facts=facts), None
    winner = max(versions, key=lambda record: (len(given_fields(record)), in_order(record)))
    name = f"the id {winner.id}" if winner.id else "one identity"
    what = f"{len(versions):,} {winner.facts.type} events with {name} differ in {', '.join(differing)}"
    are_apart = winner.facts.type == "failure" and "time" in differing
    hidden_from = min(each.time for each in versions) if are_apart else NEVER
    slot = winner.facts.part, winner.facts.position
    others = [each for each in versions if each.facts.part and (each.facts.part, each.facts.position) != slot]
    is_dispute = not {"part", "position"}.issuperset(differing)
    return winner, Conflict(winner.time, what, hidden_from, NEVER, tuple(others), is_dispute)


def is_sent_again(flawed: Record, other: Record) -> bool:
    """Whether ``other`` is a failure that has no id, sent again with flawed details put right."""
    flaws = dict(flawed.facts.flaws or ())
    if flawed.id or other.time != flawed.time or len(other.facts.flaws or ()) >= len(flaws):
        return False
    given = given_fields(other)
    sound = given_fields(flawed).items()
    return all(given.get(name) == value for name, value in sound if name not in (*flaws, *_OF_THE_VERSION))
