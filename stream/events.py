"""The models of the events that meters and work-order systems send, and their parsing from JSON."""

import hashlib
import re
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    TypeAdapter,
    ValidationError,
    WrapValidator,
    model_validator,
)
from pydantic_core import ErrorDetails, from_json

from stream.errors import InvalidEventError
from stream.fields import (
    MAX_NAME_LENGTH,
    MAX_TEXT_LENGTH,
    AnyText,
    Duration,
    Flag,
    Group,
    ImportId,
    Label,
    MeterValue,
    Name,
    OptionalName,
    Text,
    blank_is_missing,
    composed,
    ignored_if_foreign,
    not_denied,
    null_is,
)

MAX_RECORD_BYTES = 65_536
MOST_ATTRIBUTES = 50
LEAST_CORRECTION_REVISION = 2**62
"""Above a source's own revisions, be they counters, log positions or epoch nanoseconds."""

Detail = Literal["id", "hours", "system", "group", "cause", "repair_hours", "labour_hours", "cost"]
DETAILS: tuple[Detail, ...] = get_args(Detail)
"""The optional fields of a failure that can be wrong. The failure counts all the same."""
NO_EVIDENCE = frozenset(["attributes", "replacement", "modification"])
"""The events that describe a machine. They move no meter, no watermark and no verdict on the whole batch."""
_QUOTED_CHARACTERS = 60


class Edit(BaseModel):
    """Who made a correction by hand, when and why."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    by: Text
    at: datetime
    why: AnyText = None
    was: dict[str, Any] | None = None
    """The fields of the version that it replaced, so that it can be undone."""
    events: Annotated[int | None, WrapValidator(ignored_if_foreign)] = None
    """How many events the correction changed."""
    undoes: Annotated[datetime | None, WrapValidator(ignored_if_foreign)] = None
    """The `at` of the correction that it takes back."""


class _Event(BaseModel):
    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True, use_attribute_docstrings=True)

    machine: Name
    time: datetime | None = None
    """RFC 3339, or epoch seconds or milliseconds. Only a Kafka record may leave it out."""
    batch: Name | None = None
    """Without it, the batch whose `machines` patterns match."""
    id: OptionalName = None
    """With `machine` and `type`, the identity of any event but a reading."""
    revision: Annotated[int, Field(ge=0, lt=2**63), null_is(0)] = 0
    """Of two events with one identity, the higher revision wins."""
    void: Flag = False
    """True withdraws the event."""
    edit: Annotated[Edit | None, WrapValidator(ignored_if_foreign, Edit | JsonValue)] = None
    import_id: Annotated[ImportId | None, WrapValidator(ignored_if_foreign, JsonValue)] = None
    """Set by `publish` and the upload page: the import that brought the event. Other values are ignored."""

    def _require(self, *names: str) -> Self:
        """Check that these fields are given.

        A withdrawal by id need not repeat the content; every other event must have it.
        """
        missing = [name for name in names if getattr(self, name) is None]
        if missing and not (self.void and self.id):
            raise ValueError(f"{missing[0]}: is missing")
        return self


class Reading(_Event):
    """The hour meter's value."""

    type: Literal["reading"] = "reading"
    hours: MeterValue | None = None
    """Required unless the reading is void."""


class Failure(_Event):
    """A failure, with the meter's value if it was noted."""

    type: Literal["failure"] = "failure"
    hours: MeterValue | None = None
    system: OptionalName = None
    group: Group = None
    """Complexity group: 1 to 3, or I to III."""
    cause: Annotated[Text | None, BeforeValidator(blank_is_missing)] = None
    repair_hours: Duration | None = None
    labour_hours: Duration | None = None
    cost: Annotated[float, Field(allow_inf_nan=False, ge=-1e15, le=1e15)] | None = None
    part: Label = None
    """The part that failed and was renewed."""
    position: Label = None
    """Which one, where a machine has several such parts."""
    code: AnyText = None
    """A fault code or alarm. Its reports on one machine are one failure until it has been quiet."""
    relevant: Annotated[bool, BeforeValidator(not_denied)] = True
    """False keeps the failure on record and out of every verdict, as for an accident or misuse."""
    note: AnyText = None
    """Free text, such as why it was excluded."""
    flaws: Annotated[dict[Detail, Text] | None, WrapValidator(ignored_if_foreign)] = None
    """Set by the service: the details that could not be taken as they were sent, each with its value."""


class Downtime(_Event):
    """A stop that is no failure."""

    type: Literal["downtime"] = "downtime"
    reason: Literal["maintenance", "organisational"] | None = None
    duration_hours: Duration | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        return self._require("reason", "duration_hours")


class MeterChange(_Event):
    """The meter was replaced or rolled over. The machine's age runs on."""

    type: Literal["meter_change"] = "meter_change"
    old_hours: Duration | None = None
    new_hours: Duration | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        return self._require("old_hours", "new_hours")


class Retired(_Event):
    """Observation of the machine ends."""

    type: Literal["retired"] = "retired"
    reason: Literal["worn_out", "withdrawn"] | None = None
    hours: MeterValue | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        return self._require("reason")


class Demand(_Event):
    """One trial of a one-shot system."""

    type: Literal["demand"] = "demand"
    success: bool | None = None
    design_fixed: Flag = False

    @model_validator(mode="after")
    def _complete(self) -> Self:
        return self._require("success")


class Period(_Event):
    """The machine's failures that are dated exactly `time` are a count for the period that ends then."""

    type: Literal["period"] = "period"
    since: datetime | None = None
    """Its start. Without it, the end of the machine's previous period, or the start of its observation."""


class Undated(_Event):
    """The machine's times are made up from its ages, and its record is whole."""

    type: Literal["undated"] = "undated"


class Attributes(_Event):
    """From this time on the machine has this site, owner, model or anything else."""

    type: Literal["attributes"] = "attributes"
    values: Annotated[dict[Name, OptionalName], Field(min_length=1, max_length=MOST_ATTRIBUTES)] | None = None
    """By name, the value. An empty one ends the attribute, and those that are not named stay."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        return self._require("values")


class Replacement(_Event):
    """A part is renewed without having failed."""

    type: Literal["replacement"] = "replacement"
    part: Label = None
    position: Label = None
    hours: MeterValue | None = None
    """The meter's value. It places the replacement, and adds no operating hours to the batch."""
    note: AnyText = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        return self._require("part")


class Modification(_Event):
    """A fix is applied to the machine."""

    type: Literal["modification"] = "modification"
    name: OptionalName = None
    system: OptionalName = None
    """The system or the part whose failures it should prevent. Without it, all failures are compared."""
    note: AnyText = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        return self._require("name")


class _BatchEvent(_Event):
    machine: Annotated[str, null_is("")] = ""
    """Left out, since the event is about the whole batch."""
    note: AnyText = None


class Complete(_BatchEvent):
    """All of the batch's evidence up to `time` is in, so verdicts need not wait for more."""

    type: Literal["complete"] = "complete"

    @model_validator(mode="after")
    def _of_no_machine(self) -> Self:
        if self.machine:
            raise ValueError("machine: must be left out, since this event is about the whole batch")
        return self


class Gap(_BatchEvent):
    """Evidence of the batch may have been lost. No acceptance is confirmed until this is voided.

    A `machine` serves only to find the batch.
    """

    type: Literal["gap"] = "gap"


class Legible(BaseModel):
    """What could be read of a refused record. It tells whose failure that is, and when it has come again."""

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True, use_attribute_docstrings=True)

    machine: Name | None = None
    names: tuple[Name, ...] = ()
    """Without a `machine`, the values in the record that may name one."""
    id: Name | None = None
    revision: Annotated[int, Field(ge=0, lt=2**63)] = 0
    hours: MeterValue | None = None
    system: Name | None = None
    cause: Text | None = None
    code: AnyText = None


class RefusedRecord(_BatchEvent):
    """A record that may be a failure was refused. It holds an acceptance until it comes again or is voided.

    Its `time` is the record's own, or the start of 1970 if that could not be read. Its `note` is the reason.
    """

    type: Literal["refused_record"] = "refused_record"
    legible: Legible = Legible()


class RejectionClosed(_BatchEvent):
    """An engineer has dealt with the rejection that stood at `time`. It stays on record, with no alert."""

    type: Literal["rejection_closed"] = "rejection_closed"
    since: datetime | None = None
    """The `test_from` of the test that rejected."""


Overlap = Literal["replace", "period", "add"]
"""A file is a newer version of an earlier one, a newer version of its own period, or further evidence."""


class Replaced(BaseModel):
    """An earlier import that a newer one takes the place of, wholly or from one time to another."""

    model_config = ConfigDict(frozen=True)

    id: ImportId
    since: AwareDatetime | None = None
    until: AwareDatetime | None = None


class Import(_BatchEvent):
    """A file was sent at `time`. Its events have this `id` as their `import_id`. Voiding it undoes it.

    A `machine` serves only to find the batch.
    """

    type: Literal["import"] = "import"
    id: ImportId
    file: Name = "A file"
    by: Name | None = None
    sending: Flag = False
    """Its events are still on their way, and do not count until a higher revision says otherwise."""
    file_digest: Name | None = None
    events: Annotated[int, Field(ge=0, lt=2**63)] = 0
    failures: Annotated[int, Field(ge=0, lt=2**63)] = 0
    first_day: date | None = None
    last_day: date | None = None
    replaces: tuple[Replaced, ...] = ()
    meter: Literal["read", "summed", "assumed"] = "read"
    """Its meter values were read, or count from 0 as sums of hours worked or as assumed hours."""
    adopts: Flag = False
    """Its events first came outside any import. They now count only while it does."""
    answer: Overlap | None = None
    """What its sender said that it is, where it overlaps earlier imports."""
    compared_until: AwareDatetime | None = None
    """The time of the newest import that its sender compared it with. The service compares it with others."""
    held: Text | None = None
    """Set by the service: why the import does not count until it is sent again with an answer."""
    timezone: Name | None = None
    """Set by the service: the zone in which it took times with no offset."""


class PlanChange(_BatchEvent):
    """The service's note that the batch's plan was changed at `time`. Its `note` is the reason."""

    type: Literal["plan_change"] = "plan_change"
    by: Name | None = None
    source: Literal["page", "file"] = "file"
    before: dict[Name, JsonValue] = {}
    """The keys that changed, with their old values."""
    after: dict[Name, JsonValue] = {}
    verdict_before: Literal["accept", "reject", "continue"] | None = None
    """What the old plan's test made of the evidence at that time."""


Event = (
    Reading
    | Failure
    | Downtime
    | MeterChange
    | Retired
    | Demand
    | Period
    | Undated
    | Attributes
    | Replacement
    | Modification
    | Complete
    | Gap
    | RefusedRecord
    | RejectionClosed
    | Import
    | PlanChange
)
EVENT_ADAPTER: TypeAdapter[Event] = TypeAdapter(Annotated[Event, Field(discriminator="type")])
EVENT_TYPES: tuple[str, ...] = tuple(model.model_fields["type"].default for model in get_args(Event))
_validate_json = EVENT_ADAPTER.validator.validate_json


def parse_event(record: bytes | str | None) -> Event:
    """Read one JSON record.

    >>> parse_event('{"type": "reading", "machine": 14, "time": 1772467200, "hours": 8}').machine
    '14'

    Raises:
        InvalidEventError: with a reason that names the field.
    """
    if not record:
        raise InvalidEventError("the record is empty")
    if len(record) > MAX_RECORD_BYTES:
        raise InvalidEventError(f"the record has {len(record):,} bytes; the limit is {MAX_RECORD_BYTES:,}")
    try:
        return _finished(_validate_json(record))
    except ValidationError as error:
        flawed = _flawed_details(error)
    return make_event(_without_flaws(from_json(record), flawed))


def make_event(fields: dict[str, Any]) -> Event:
    """Build an event from the contract's fields, with the checks and errors of `parse_event`."""
    try:
        return _finished(EVENT_ADAPTER.validate_python(fields))
    except ValidationError as error:
        flawed = _flawed_details(error)
    return make_event(_without_flaws(fields, flawed))


def as_sent(value: object) -> str:
    """The start of a flawed value, as `Failure.flaws` keeps it."""
    text = "".join(each if each.isprintable() else repr(each)[1:-1] for each in str(value)[:MAX_TEXT_LENGTH])
    return text if len(text) <= _QUOTED_CHARACTERS else f"{text[: _QUOTED_CHARACTERS - 1]}…"


def dump_event(event: Event) -> bytes:
    """The event as one JSON record, without the fields that are at their defaults."""
    rest = EVENT_ADAPTER.dump_json(event, exclude_defaults=True)
    return b'{"type":"' + event.type.encode() + b'",' + rest[1:]


def record_key(event: Event) -> bytes:
    """The event's key on Kafka. An import's events share one for each batch, so that they stay in order."""
    return ((event.batch or "import") if event.import_id or type(event) is Import else event.machine).encode()


def _flawed_details(error: ValidationError) -> set[str]:
    """The details of a failure that are wrong. Any other fault raises `InvalidEventError`."""
    flawed, fatal = set(), []
    for fault in error.errors(include_url=False):
        kind, field, *_ = *fault["loc"], None, None
        if kind == "failure" and field in DETAILS:
            flawed.add(str(field))
        else:
            fatal.append(fault)
    if fatal:
        raise InvalidEventError("; ".join(map(_explain, fatal[:3]))) from None
    return flawed


def _without_flaws(fields: dict[str, Any], flawed: set[str]) -> dict[str, Any]:
    """A failure's fields with its flawed details repaired.

    Text is kept as far as it fits, an id stays distinct from every other, and the rest is left out.
    """
    known = fields.get("flaws")
    flaws = {name: as_sent(fields[name]) for name in sorted(flawed)}
    repaired = fields | dict.fromkeys(flawed) | {"flaws": (known if isinstance(known, dict) else {}) | flaws}
    for name, most in (("system", MAX_NAME_LENGTH), ("cause", MAX_TEXT_LENGTH)):
        if name in flawed and isinstance(fields[name], str):
            repaired[name] = composed(re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]+", " ", fields[name])).strip()[
                :most
            ]
    if "id" in flawed and fields["id"] not in (True, False, [], {}):
        repaired["id"] = hashlib.blake2b(repr(fields["id"]).encode(), digest_size=10).hexdigest()
    return repaired


def _finished(event: Event) -> Event:
    # Not validators: those would slow every reading by a third.
    if type(event) is Reading and event.hours is None and not event.void:
        raise InvalidEventError("hours: is missing")
    machine, batch = event.machine, event.batch
    if not machine.isascii() or (batch and not batch.isascii()):
        names = {"machine": composed(machine), "batch": batch and composed(batch)}
        if names != {"machine": machine, "batch": batch}:
            return make_event({**dict(event), **names})
    return event


def _explain(detail: ErrorDetails) -> str:
    field = ".".join(str(part) for part in detail["loc"][1:])
    match detail["type"]:
        case "json_invalid":
            return f"not JSON: {detail['msg'].removeprefix('Invalid JSON: ')}"
        case "dict_type" | "model_attributes_type":
            return "the record should be one JSON object"
        case "union_tag_not_found":
            return f"type: is missing; it is one of {', '.join(EVENT_TYPES)}"
        case "union_tag_invalid":
            return f"type: {detail['ctx']['tag'][:40]!r} is not one of {', '.join(EVENT_TYPES)}"
        case "missing":
            return f"{field}: is missing"
        case "value_error":
            return detail["msg"].removeprefix("Value error, ")
        case "string_pattern_mismatch":
            return f"{field}: should have no control characters"
    return f"{field}: {detail['msg'].removeprefix('Input ')}, not {repr(detail['input'])[:60]}"
