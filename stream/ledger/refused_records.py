"""Makes a `RefusedRecord` event from what can be read of a refused record, if it may be a failure."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any

from pydantic import TypeAdapter, ValidationError

from stream.events import EVENT_TYPES, MAX_RECORD_BYTES, Failure, Legible, RefusedRecord
from stream.fields import Name, composed
from stream.ledger.open_refusals import UNKNOWN_TIME
from stream.ledger.time_units import to_datetime

MOST_NAMES = 100
_READERS: dict[str, TypeAdapter[Any]] = {
    "batch": TypeAdapter(Name, config={"coerce_numbers_to_str": True}),
    "time": TypeAdapter(datetime),
}
_PAIR = re.compile(
    r"""["']([^"'\s]{1,60})["']\s*:\s*(?:"([^"\\]{1,200})"|'([^'\\]{1,200})'|([\d.]{1,20})(?=\s*[,}]))"""
)
_NO_NAME = Failure.model_fields.keys() - {"machine", "batch"}


def refusal_id(source: bytes) -> str:
    """An id that is the same whenever the same record is refused."""
    return f"refused-{hashlib.blake2b(source[:MAX_RECORD_BYTES], digest_size=8).hexdigest()}"


def refusal_of(fields: Mapping[str, Any], reason: str, source: bytes) -> RefusedRecord | None:
    """The `RefusedRecord` for a record's fields, named as in events. They need not be valid.

    It is None if the record is known to be no failure, or to withdraw one.

    >>> refusal_of({"type": "failure", "machine": 7, "hours": -1}, "time: is missing", b"").legible.machine
    '7'
    """
    kind = str(fields.get("type")).strip().casefold()
    if (kind in EVENT_TYPES and kind != "failure") or fields.get("void") is True:
        return None
    known: dict[str, Any] = {}
    for name in (*_READERS, *Legible.model_fields):
        if (value := fields.get(name)) is not None:
            with suppress(ValidationError):
                value = composed(value) if isinstance(value, str) else value
                known[name] = (
                    _READERS[name].validate_python(value)
                    if name in _READERS
                    else getattr(Legible.model_validate({name: value}), name)
                )
    if "machine" in known:
        known.pop("names", None)
    batch, time = known.pop("batch", None), known.pop("time", to_datetime(UNKNOWN_TIME))
    return RefusedRecord(id=refusal_id(source), batch=batch, time=time, note=reason, legible=Legible(**known))


def refusal_in(record: bytes | None, reason: str, key: bytes | None = None) -> RefusedRecord | None:
    """The `RefusedRecord` for a record that was meant to be in the native event format, however broken.

    A record that names no machine and no batch, and does not mention a failure, gets none.
    """
    text = (record or b"").decode(errors="replace")
    fields = {str(name).strip().casefold(): value for name, value in _fields_in(text).items()}
    if fields.keys().isdisjoint(("machine", "batch")) and "fail" not in text.casefold():
        return None
    fields["names"] = names_in(text, key)
    if not fields["names"] and str(fields.get("type")).casefold() != "failure":
        return None
    return refusal_of(fields, reason, record or b"")


def summary_note(
    time: datetime | None, batch: str | None = None, machine: str | None = None
) -> RefusedRecord:
    """One `RefusedRecord` for a month's records, when there are too many. Only a dismissal closes it."""
    return RefusedRecord(
        id=refusal_id(f"{machine} {str(time)[:7]}".encode()),
        batch=batch,
        time=to_datetime(UNKNOWN_TIME),
        note="more records were refused than can be followed one by one",
        legible=Legible(machine=machine),
    )


def names_in(text: str, key: bytes | None = None) -> tuple[str, ...]:
    """The values in a record that may name a machine or a batch.

    >>> names_in('{"asset": {"no": 17, "site": "North"}, "hours": 5, "cause": "Le')
    ('17', 'North')
    """
    values = ["".join(value) for name, *value in _PAIR.findall(text) if name.casefold() not in _NO_NAME]
    return _valid_names([(key or b"").decode(errors="replace"), *values])[:MOST_NAMES]


def _valid_names(texts: Iterable[str]) -> tuple[str, ...]:
    names = (composed(text).strip() for text in texts)
    return tuple(dict.fromkeys(name for name in names if 0 < len(name) <= 200 and name.isprintable()))


def _fields_in(text: str) -> dict[str, Any]:
    """Parse a JSON object. From damaged JSON, take the intact pairs, unless they span several records."""
    with suppress(ValueError, RecursionError):
        if isinstance(content := json.loads(text, strict=False), dict):
            return content
    pairs = [(name, "".join(value)) for name, *value in _PAIR.findall(text)]
    return dict(pairs) if len(dict(pairs)) == len(pairs) else {}
