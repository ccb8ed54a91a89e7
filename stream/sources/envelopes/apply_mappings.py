"""Applies all the mappings of a topic or file to its messages, and voids what a changed row gave before."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any, Protocol

from stream.errors import InputError, InvalidEventError
from stream.events import Event
from stream.sources.envelopes.mapping import RecordMapping
from stream.sources.envelopes.outcome import RecordOutcome, RowVersion
from stream.sources.envelopes.unwrapping import Message, RecordMetadata, RowChange, messages, revision_at
from stream.sources.formats.json_values import UNAVAILABLE, is_unavailable

_KEY_ONLY = (
    "holds too little to say which event it withdraws, and the row's last version cannot be found. Void the "
    "event by hand. To get whole rows, set REPLICA IDENTITY FULL on a PostgreSQL table; "
    'if deleted rows should still count, set deletes = "ignore"'
)
_UNKNOWN = (
    f"Debezium sent {UNAVAILABLE} for this large value, which an update left unchanged, and no earlier "
    "version of the row has it. Set REPLICA IDENTITY FULL on the table and update the row again, "
    "or leave the field out of the mapping with ignore"
)


class VersionLookup(Protocol):
    """Looks up the row version that the last record with the same key left.

    It may have to search the topic.
    """

    def __call__(self, *, needs_row: bool = False) -> RowVersion: ...


def known(version: RowVersion) -> VersionLookup:
    """A lookup that returns this version without searching."""
    return lambda needs_row=False: version


class MessageReader:
    """Turns messages into events. It remembers nothing, so they cannot depend on when a message is read."""

    def __init__(self, mappings: Sequence[RecordMapping]) -> None:
        self.mappings = mappings
        self._voiding = [mapping for mapping in mappings if mapping.deletes_void]
        self._keyed = [mapping for mapping in mappings if mapping.names_id]
        self._uses = lru_cache(maxsize=4_096)(lambda name: any(each.uses(name) for each in mappings))

    def read(self, value: object, origin: RecordMetadata, earlier: VersionLookup) -> RecordOutcome:
        """A decoded value's events. ``earlier`` is called only for a change that cannot be read alone."""
        outcome = RecordOutcome()
        try:
            found = messages(value, origin)
        except InvalidEventError as error:
            return self.unreadable(str(error))
        versions: dict[object, list[Event]] = {}
        for number, message in enumerate(found, 1):
            refused, start = len(outcome.refusals), len(outcome.events)
            self.add(message, outcome, earlier if len(found) == 1 else known(RowVersion()))
            if len(found) > 1:
                outcome.refusals[refused:] = [f"item {number}: {why}" for why in outcome.refusals[refused:]]
                own: dict[object, list[Event]] = {}
                for event in outcome.events[start:]:
                    own.setdefault(_identity(event), []).append(event)
                versions |= own
        if len(found) > 1 and all(message.change for message in found):
            # The changes in one record share its revision, so only an event's last version is kept.
            outcome.events = [event for last in versions.values() for event in last]
        if not found:
            outcome.passed_over.append("an empty list")
        return outcome

    def unreadable(self, reason: str) -> RecordOutcome:
        """Refuse a record that cannot be taken apart. It may be a failure if any mapping gives failures."""
        return RecordOutcome(
            refusals=[reason], may_be_failures=[each for one in self.mappings for each in one.suspect()]
        )

    def read_tombstone(self, origin: RecordMetadata, earlier: VersionLookup) -> RecordOutcome:
        """Read a record with no value, which deletes the row that has its key."""
        outcome = RecordOutcome(is_change=True, row=None)
        if self._voiding and origin.key is not None:
            row = origin.key if isinstance(origin.key, dict) else {}
            deletion = RowChange("d", row, origin.revision)
            standing = earlier().standing
            if standing is None and not (row or self._keyed):
                standing = ()
            if standing is None:
                standing = self._identified(
                    Message(row, origin, {}, change=deletion), outcome, "the tombstone"
                )
            outcome.events += self._voids(standing, deletion, standing)
        if not outcome.events and not outcome.refusals:
            outcome.passed_over.append("a tombstone with nothing to withdraw")
        return outcome

    def add(self, message: Message, outcome: RecordOutcome, earlier: VersionLookup) -> None:
        """Add to ``outcome`` what one message gives."""
        outcome.formats = message.formats
        if self._keyed and not message.change and any(each.is_keyed_by_id(message) for each in self._keyed):
            message.change = RowChange("u", None, message.origin.revision)
        operation = message.change.operation if message.change else "c"
        lacking = self._complete(message, operation, earlier)
        outcome.row = None if operation == "d" else message.content if type(message.content) is dict else {}
        if operation == "m" or (operation in "dt" and not self._voiding):
            outcome.passed_over.append(
                "a logical message" if operation == "m" else "a deletion that is ignored"
            )
            return
        if operation == "t":
            outcome.refusals.append(
                "the table was truncated, and its events still count. Void them by hand, "
                'or set deletes = "ignore" if they should'
            )
            return
        if lacking:
            own = self._unknown(message, lacking)
        else:
            own = RecordOutcome() if operation == "d" else self._events(message, self.mappings)
        if message.change and own.standing is not None:
            own.is_change = True
            self._withdraw(message, message.change, own, earlier)
        outcome.events += own.events
        outcome.precautions += own.precautions
        outcome.refusals += own.refusals
        outcome.questions += own.questions
        outcome.may_be_failures += own.may_be_failures
        outcome.is_change |= own.is_change or message.change is not None
        if own.events and not own.standing:
            return
        outcome.passed_over += own.passed_over
        if not (own.events or own.refusals or own.passed_over):
            outcome.passed_over.append("a deletion with nothing to withdraw")

    def version(self, outcome: RecordOutcome, previous: RowVersion) -> RowVersion:
        """What a record leaves for the next one with its key."""
        if outcome.row is None:
            return RowVersion(outcome.standing, previous.row)
        return RowVersion(
            outcome.standing, {name: each for name, each in outcome.row.items() if self._uses(name)}
        )

    def lacking(self, row: dict[str, Any]) -> list[str]:
        """The fields of a row that are used and unavailable."""
        return [name for name, value in row.items() if is_unavailable(value) and self._uses(name)]

    def _complete(self, message: Message, operation: str, earlier: VersionLookup) -> list[str]:
        """Give the message's unavailable values from the row as it was, and name those that stay unknown."""
        if type(row := message.content) is not dict or not any(map(is_unavailable, row.values())):
            return []
        row = {
            name: None if is_unavailable(each) and not self._uses(name) else each
            for name, each in row.items()
        }
        before = message.change.before if message.change else None
        row |= {
            name: before[name] for name in self.lacking(row) if before and not _is_filler(before.get(name))
        }
        # An insert lacks values after a change of the primary key. Its key's last version is another row.
        if self.lacking(row) and not (message.change and operation == "c"):
            last = earlier(needs_row=True).row or {}
            row |= {name: last[name] for name in self.lacking(row) if name in last}
        message.content = row
        return self.lacking(row)

    def _unknown(self, message: Message, lacking: list[str]) -> RecordOutcome:
        """The refusal of a row with unknown values, which may be a failure."""
        outcome = RecordOutcome(refusals=[f"{', '.join(lacking)}: {_UNKNOWN}"])
        legible = message.holding(message.content | dict.fromkeys(lacking))
        for mapping in self.mappings:
            rows: Sequence[Any] = ()
            with suppress(InvalidEventError):
                rows = mapping.rows(legible)
            outcome.may_be_failures += mapping.suspect(legible, rows[0] if rows else None)
        return outcome

    def _events(self, message: Message, mappings: Sequence[RecordMapping]) -> RecordOutcome:
        outcome, unused = RecordOutcome(), []
        for mapping in mappings:
            taken = mapping.read(message)
            outcome.events += taken.events
            outcome.refusals += taken.refusals + taken.questions
            outcome.questions += taken.questions
            outcome.may_be_failures += taken.may_be_failures
            if taken.events or taken.refusals:
                outcome.passed_over += taken.passed_over
            else:
                unused.append(taken.passed_over)
        # A record that one mapping takes is not passed over just because another has no use for it.
        if unused and not outcome.events and not outcome.refusals:
            outcome.passed_over = unused[0]
        return outcome

    def _withdraw(
        self, message: Message, change: RowChange, own: RecordOutcome, earlier: VersionLookup
    ) -> None:
        """Void what the row gave before and gives no longer: it was deleted, cancelled or moved."""
        # A new snapshot may show a row that changed unseen. Tables of readings are too large to search.
        is_seen_again = change.operation == "r" and any(each.kind != "reading" for each in self.mappings)
        if change.operation not in "ud" and not is_seen_again:
            return
        deleted = change.operation == "d"
        mappings = self._voiding if deleted else self.mappings
        standing: Sequence[Event] | None = None
        if change.before and not (
            _is_key_only(change.before, message.origin.key) or self.lacking(change.before)
        ):
            standing = self._events(message.holding(change.before), mappings).standing
        is_left_out = standing is not None and not standing
        # A deleted row that gives nothing may hold the columns' defaults in place of what it was.
        if standing is None or (deleted and is_left_out):
            standing = earlier().standing
        if standing is None and deleted:
            given = {name: value for name, value in (change.before or {}).items() if not _is_filler(value)}
            standing = self._identified(message.holding(given), own, "the deletion")
            if is_left_out:
                own.precautions, standing = [_void(event, event.revision) for event in standing], ()
        elif standing is None and not own.events and not is_seen_again:
            possible = self._identified(message, RecordOutcome(), "the update")
            own.precautions = [_void(event, event.revision) for event in possible]
        kept = {_identity(event) for event in own.events}
        gone = [event for event in standing or () if _identity(event) not in kept]
        last = None
        if gone and deleted and self._keyed and not (last := earlier().standing):
            change = _below_its_insert(change, message.origin)
        own.events += self._voids(gone, change, last)

    def _voids(self, events: Sequence[Event], change: RowChange, last: Sequence[Event] | None) -> list[Event]:
        """Voids at the change's revision, or at that of the ``last`` version if it is given.

        A void wins a tie, so that is enough. It lets the same id come back at once under another key, and so
        in a partition whose offsets are lower.
        """
        if any(mapping.names_revision for mapping in self.mappings):
            return [_void(event, event.revision) for event in events]
        revisions = {_identity(event): min(event.revision, change.revision) for event in last or ()}
        return [_void(event, revisions.get(_identity(event), change.revision)) for event in events]

    def _identified(self, message: Message, outcome: RecordOutcome, what: str) -> list[Event]:
        """The events that a part of a row may stand for. If it is too small a part, the record is refused."""
        try:
            return [
                event for mapping in self._voiding or self.mappings for event in mapping.identify(message)
            ]
        except InputError:
            outcome.refusals.append(f"{what} {_KEY_ONLY}")
            return []


def _below_its_insert(deletion: RowChange, origin: RecordMetadata) -> RowChange:
    """The deletion, ranked before its own millisecond if it is the first half of a change of primary key.

    The insert that follows may have the same id and timestamp, and a lower offset in another partition.
    """
    if "__debezium.newkey" not in origin.headers or not origin.timestamp:
        return deletion
    return replace(deletion, revision=min(deletion.revision, revision_at(origin.timestamp, 0) - 1))


def _identity(event: Event) -> object:
    own = (
        event.time
        if event.type == "reading"
        else event.id or event.model_dump_json(exclude={"revision", "void"})
    )
    return event.type, event.batch, event.machine, own


def _void(event: Event, revision: int) -> Event:
    return event.model_copy(update={"void": True, "revision": revision})


def _is_key_only(before: dict[str, object], key: object) -> bool:
    """Whether an old row holds only its key.

    PostgreSQL logs only the key of an old row, and Debezium fills the rest with nulls or zeros.
    """
    given = {name for name, value in before.items() if not _is_filler(value)}
    return given <= key.keys() if isinstance(key, dict) else len(given) <= 1


def _is_filler(value: object) -> bool:
    return not value or value == "AA==" or str(value).startswith("1970-01-01") or is_unavailable(value)
