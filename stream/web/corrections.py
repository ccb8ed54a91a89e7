"""The corrections that an engineer can request, and the ordinary events that each becomes."""

import hashlib
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, StringConstraints

from stream.errors import InputError
from stream.events import (
    LEAST_CORRECTION_REVISION,
    MAX_RECORD_BYTES,
    MOST_ATTRIBUTES,
    Attributes,
    Event,
    Failure,
    Modification,
    PlanChange,
    Reading,
    RejectionClosed,
    Replacement,
    Retired,
    dump_event,
    make_event,
)
from stream.fields import MAX_DURATION_HOURS, MAX_TEXT_LENGTH, Name, OptionalName, composed
from stream.ledger.time_units import from_datetime, to_datetime
from stream.report.listings import event_key, machine_of
from stream.report.wording import some_of
from stream.verdicts.audit_trail import BY_HAND, describe
from stream.verdicts.corrections import Corrections, earlier_version
from stream.web.preview import Seal
from stream.web.stored_events import NotOnRecordError, StoredEvents, order_of

_MOST_VERSIONS = 10
_LABELS = {"part", "position", "name", "system"}
_EARLIER = "earlier version"
_LINES = Replacement | Modification
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Fields = dict[str, Any]
Words = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=MAX_TEXT_LENGTH)]
Hours = Annotated[float, Field(ge=0, le=MAX_DURATION_HOURS)]
Key = Annotated[str, Field(pattern=r"^[0-9a-f]{20}:", max_length=250)]
Keys = Annotated[tuple[Key, ...], Field(min_length=1, max_length=1_000)]


class _Correction(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, use_attribute_docstrings=True)

    by: Name | None = None
    """Who makes the change. A user's own name takes its place, and any other caller must give it."""
    why: Words
    seal: Seal | None = None

    def machines(self) -> set[str]:
        """The machines whose events it needs. The batch's own events are under the empty name."""
        return set()

    @abstractmethod
    def versions(self, kept: StoredEvents) -> Iterable[Fields]:
        """The new version of each event, still without its revision and its `edit`.

        It replaces the event under `_EARLIER`, or else the one that has its key.
        """


class _OfEvents(_Correction):
    keys: Keys
    """From the list of failures, a machine's record or the history."""

    def machines(self) -> set[str]:
        return set(map(machine_of, self.keys))


class Exclude(_OfEvents):
    """Keep failures on record, and out of every verdict."""

    action: Literal["exclude"]

    def versions(self, kept: StoredEvents) -> Iterable[Fields]:
        return [_judged(event, False, self.why) for event in kept.named(self.keys)]


class Include(_OfEvents):
    """Count excluded failures again."""

    action: Literal["include"]

    def versions(self, kept: StoredEvents) -> Iterable[Fields]:
        return [_judged(event, True, self.why) for event in kept.named(self.keys)]


class Void(_OfEvents):
    """Withdraw events that should never have been sent."""

    action: Literal["void"]

    def versions(self, kept: StoredEvents) -> Iterable[Fields]:
        return [_changed(event, void=True) for event in kept.named(self.keys)]


class Correct(_Correction):
    """Give an event its right meter value, time or names. What is left out stays, and null clears a name."""

    action: Literal["correct"]
    key: Key
    hours: Hours | None = None
    time: AwareDatetime | None = None
    part: Name | None = None
    position: Name | None = None
    name: Name | None = None
    """Of a modification."""
    system: Name | None = None

    def machines(self) -> set[str]:
        return {machine_of(self.key)}

    def versions(self, kept: StoredEvents) -> Iterable[Fields]:
        event, *other_parts = kept.named([self.key])
        if not isinstance(event, Reading | Failure | Retired | Replacement | Modification):
            raise InputError(f"{describe(event)} cannot be corrected; remove it, and enter it anew")
        place = self.model_dump(include={"hours", "time"}, exclude_none=True)
        changes = place | self.model_dump(include=_LABELS, exclude_unset=True)
        if foreign := [name for name in changes if changes[name] is not None and not hasattr(event, name)]:
            raise InputError(f"{describe(event)} has no {foreign[0]}")
        right = make_event(_fields(event) | changes)
        if right == make_event(_fields(event)):
            what = "the meter value and the time" if changes == place else "its details"
            raise InputError(f"{what} are already as given")
        if event.id or event_key(right) == self.key:
            return [_changed(event, **changes), *(_changed(each, **place) for each in other_parts)]
        if isinstance(event, Failure) and right != make_event(_fields(event) | place):
            # Without an id, it would be joined to its withdrawn version, or stand beside its source's next.
            right = _with_id(right, self.key)
            earlier = kept.events.get(event_key(right)) or _as_sent(event)
            return [_changed(event, void=True), {**_new(right, kept), _EARLIER: earlier}]
        return [_changed(event, void=True), _new(right, kept)]


class _OfMachine(_Correction):
    machine: Name
    time: AwareDatetime

    def machines(self) -> set[str]:
        return {self._event().machine}

    def versions(self, kept: StoredEvents) -> Iterable[Fields]:
        return [_new(self._event(), kept)]

    def _event(self) -> Event:
        fields = self.model_dump(exclude={"by", "why", "seal"}, exclude_none=True)
        return make_event({"type": fields.pop("action"), **fields})


class AddReading(_OfMachine):
    """Report what a meter shows."""

    action: Literal["reading"]
    hours: Hours
    why: Words = "Reported by hand."


class AddFailure(_OfMachine):
    """Report a failure."""

    action: Literal["failure"]
    hours: Hours | None = None
    system: Name | None = None
    part: Name | None = None
    position: Name | None = None
    cause: Words | None = None
    repair_hours: Hours | None = None
    id: Name | None = None
    """The work order's number. The failure then counts once, even if that system reports it too."""
    why: Words = "Reported by hand."

    def _event(self) -> Event:
        event = super()._event()
        return _with_id(event, event_key(event))


class AddReplacement(_OfMachine):
    """Record that a part was renewed without having failed."""

    action: Literal["replacement"]
    part: Name
    position: Name | None = None
    hours: Hours | None = None
    why: Words = "Entered by hand."

    def versions(self, kept: StoredEvents) -> Iterable[Fields]:
        kept.require(self._event().machine)
        return super().versions(kept)


class AddModification(_Correction):
    """Record that a fix was applied."""

    action: Literal["modification"]
    machine: Name | Annotated[tuple[Name, ...], Field(min_length=1, max_length=1_000)]
    """One machine, or several that got it together."""
    time: AwareDatetime
    name: Name
    system: Name | None = None
    """The system or the part whose failures it should prevent."""
    why: Words = "Entered by hand."

    def machines(self) -> set[str]:
        return set(map(composed, [self.machine] if isinstance(self.machine, str) else self.machine))

    def versions(self, kept: StoredEvents) -> Iterable[Fields]:
        fields = self.model_dump(include={"time", "name", "system"})
        for machine in sorted(self.machines()):
            kept.require(machine)
            yield _new(make_event({"type": "modification", "machine": machine, **fields}), kept)


class ChangeMeter(_OfMachine):
    """Declare that a meter was replaced or rolled over."""

    action: Literal["meter_change"]
    old_hours: Hours
    new_hours: Hours

    def versions(self, kept: StoredEvents) -> Iterable[Fields]:
        kept.require(self._event().machine)
        return super().versions(kept)


class Retire(_OfMachine):
    """End a machine's observation."""

    action: Literal["retired"]
    reason: Literal["worn_out", "withdrawn"]
    hours: Hours | None = None

    def versions(self, kept: StoredEvents) -> Iterable[Fields]:
        kept.require(self._event().machine)
        for event in kept.events.values():
            if isinstance(event, Retired) and not event.void:
                raise InputError(f"{describe(event)} is on record; correct or remove that")
        return super().versions(kept)


class SetAttributes(_Correction):
    """Give a machine its site, owner, model or anything else from a date on."""

    action: Literal["attributes"]
    machine: Name
    time: AwareDatetime | date
    """A date begins at midnight in the batch's time zone."""
    values: Annotated[dict[Name, OptionalName], Field(min_length=1, max_length=MOST_ATTRIBUTES)]
    """By name, the value. Null ends the attribute, and those that are not named stay."""
    why: Words = "Entered by hand."

    def machines(self) -> set[str]:
        return {composed(self.machine)}

    def versions(self, kept: StoredEvents) -> Iterable[Fields]:
        kept.require(composed(self.machine))
        time = kept.moment(self.time)
        # A second entry for one moment corrects the first, since two values cannot both hold from then.
        own_id = f"{BY_HAND}attributes-{time.timestamp():.3f}"
        fields = {"type": "attributes", "machine": self.machine, "time": time, "id": own_id}
        old = kept.events.get(event_key(make_event({**fields, "values": self.values})))
        earlier = old.values or {} if isinstance(old, Attributes) and not old.void else {}
        if old and self.values.items() <= earlier.items():
            raise InputError(f"{describe(old)} are already on record")
        return [{**fields, "values": dict(sorted((earlier | self.values).items()))}]


class UpToNewest(_Correction):
    """A statement about the batch as it is at some time."""

    time: AwareDatetime | None = None
    """Without it, the time of the newest event. To save what was previewed, give the preview's `time`."""

    def machines(self) -> set[str]:
        return {""}


class DeclareComplete(UpToNewest):
    """Say that all of the batch's evidence up to a time is in, so that verdicts need not wait."""

    action: Literal["complete"]

    def versions(self, kept: StoredEvents) -> Iterable[Fields]:
        if (time := self.time or kept.newest) is None:
            raise InputError("the batch has no evidence that could be complete")
        return [_new(make_event({"type": "complete", "batch": "-", "time": time}), kept)]


class Dismiss(_Correction):
    """Let an acceptance go on without the refused records that may be failures."""

    action: Literal["dismiss"]

    def machines(self) -> set[str]:
        return {""}

    def versions(self, kept: StoredEvents) -> Iterable[Fields]:
        if not (refused := kept.snapshot.timeline.refused):
            raise InputError("no refused record holds this batch")
        return [{**_fields(each.event()), "void": True} for each in refused]


class CloseRejection(UpToNewest):
    """End the alert of a rejection that has been dealt with. The rejection stays on record."""

    action: Literal["close"]

    def versions(self, kept: StoredEvents) -> Iterable[Fields]:
        snapshot, test = kept.snapshot, kept.snapshot.test
        if test.decision is None or test.verdict != "reject" or snapshot.closing:
            raise InputError("the batch has no rejection that is open")
        newest = from_datetime(self.time) if self.time else snapshot.watermark.newest_event
        time = to_datetime(max(test.decision.time, newest))
        closing = RejectionClosed(time=time, since=test.summary.test_from, note=self.why)
        return [_new(closing, kept)]


class Undo(_Correction):
    """Put back what an earlier correction replaced. That is a correction too, and can be undone in turn."""

    action: Literal["undo"]
    at: AwareDatetime
    """The time of the correction, from the history."""

    def versions(self, kept: StoredEvents) -> Iterable[Fields]:
        corrections = Corrections(kept.every)
        if not (undone := corrections.undone_by(self.at)):
            if any(each.stands for each in corrections.made.get(self.at, ())):
                raise InputError(
                    "a later correction has changed what this one put in place; undo that one first"
                )
            raise NotOnRecordError("that correction no longer stands; it may have been undone already")
        for event, edit, _, latest in undone:
            earlier = make_event({**edit.was, "batch": event.batch}) if edit.was else None
            if earlier is None or (_has_own_id(event) and not earlier.id):
                yield {**_changed(event, void=not event.void), _EARLIER: latest}
            elif earlier.time and (order_of(earlier) or event_key(earlier)) == (
                order_of(event) or event_key(event)
            ):
                yield {**_fields(earlier), _EARLIER: latest}
            else:
                raise InputError(f"the earlier version of {describe(event)} is that of another event")


CorrectionRequest = Annotated[
    Exclude
    | Include
    | Void
    | Correct
    | AddReading
    | AddFailure
    | AddReplacement
    | AddModification
    | ChangeMeter
    | Retire
    | SetAttributes
    | DeclareComplete
    | Dismiss
    | CloseRejection
    | Undo,
    Field(discriminator="action"),
]


def events_for(correction: CorrectionRequest, batch: str, kept: StoredEvents, now: datetime) -> list[Event]:
    """The events that carry a correction out. They share one `edit.at`, by which they are undone together.

    Raises:
        InputError: if the correction does not fit what is kept.
        NotOnRecordError: if it names what is not there.
    """
    time = (given := getattr(correction, "time", None)) and kept.moment(given)
    # Undated and simulated batches may run ahead of the clock.
    if time is not None and time > max(now, kept.newest or now) + timedelta(hours=1):
        raise InputError(f"{time:%Y-%m-%d %H:%M} is in the future")
    revision = LEAST_CORRECTION_REVISION + (now - _EPOCH) // timedelta(microseconds=1)
    events, versions = [], list(correction.versions(kept))
    versions += _other_lines(versions, kept)
    about = {
        "by": correction.by,
        "at": now,
        "why": correction.why,
        "events": len(versions),
        "undoes": getattr(correction, "at", None),
    }
    for fields in versions:
        replaced = fields.pop(_EARLIER, None)
        event = make_event({**fields, "batch": batch})
        if isinstance(event, PlanChange):
            raise InputError("a change of plan stays on record; to go back, change the plan again")
        old = replaced or kept.events.get(event_key(event))
        if old and old.revision == 2**63 - 1:
            raise InputError(f"{describe(old)} has the highest possible revision, so nothing can replace it")
        edit = {**about, "was": _earlier_versions(old) if old else None}
        higher = max(revision, old.revision + 1 if old else 0)
        events.append(make_event({**fields, "batch": batch, "revision": higher, "edit": edit}))
    return events


def cautions(events: Sequence[Event]) -> list[str]:
    """Warnings of what a person would not expect of these corrected events."""
    ids = sorted({each.id for each in events if each.void and each.id and not _has_own_id(each)})
    if not ids or not any(each.type == "failure" for each in events):
        return []
    return [f"A withdrawn work order stays out even if its source sends it later: {some_of(ids)}."]


def _fields(event: Event) -> Fields:
    return {"type": event.type, **event.model_dump(exclude={"revision", "edit"}, exclude_defaults=True)}


def _changed(event: Event, **changes: Any) -> Fields:
    return {**_fields(event), _EARLIER: event, **changes}


def _other_lines(versions: Sequence[Fields], kept: StoredEvents) -> Iterator[Fields]:
    """The other replacements or modifications of the same work orders, which must be stored again to stay."""
    replaced = [each[_EARLIER] for each in versions if isinstance(each.get(_EARLIER), _LINES)]
    lines = {event_key(line): line for each in replaced for line in kept.lines_of(each)}
    return (_changed(lines[key]) for key in sorted(lines.keys() - set(map(event_key, replaced))))


def _with_id(failure: Event, key: str) -> Event:
    """With an id it can be corrected in place, and the same report sent twice is still one."""
    digest = hashlib.blake2b(key.encode(), digest_size=4).hexdigest()
    return failure.model_copy(update={"id": failure.id or BY_HAND + digest})


def _has_own_id(event: Event) -> bool:
    return (event.id or "").startswith(BY_HAND)


def _as_sent(event: Event | None) -> Event | None:
    """The source's version, by which a correction follows the event into a newer file."""
    while event and event.edit:
        event = earlier_version(event)
    return event


def _judged(event: Event, relevant: bool, why: str) -> Fields:
    if not isinstance(event, Failure):
        raise InputError(f"{describe(event)} is no failure")
    if event.relevant == relevant:
        raise InputError(
            f"{describe(event)} is {'not marked as excluded' if relevant else 'excluded already'}"
        )
    return _changed(event, relevant=relevant, note=why)


def _new(event: Event, kept: StoredEvents) -> Fields:
    assert event.time is not None
    event = event.model_copy(update={"time": event.time.astimezone(UTC)})
    if (old := kept.events.get(event_key(event))) and not old.void:
        raise InputError(f"{describe(old)} is already on record")
    return _fields(event)


def _earlier_versions(old: Event) -> Fields:
    """The event as JSON fields. Its `edit` holds the version before, and so on, as far as there is room."""
    fields: Fields = {
        "type": old.type,
        **old.model_dump(mode="json", exclude={"batch"}, exclude_defaults=True),
    }
    version = fields
    for _ in range(_MOST_VERSIONS - 1 if len(dump_event(old)) < MAX_RECORD_BYTES / 2 else 0):
        edit = version.get("edit")
        if not (isinstance(edit, dict) and isinstance(edit.get("was"), dict)):
            return fields
        version = edit["was"]
    version.pop("edit", None)
    return fields
