"""Checks for records that a mapping could misread, and the reasons given for refusing them."""

import difflib
import re
from functools import lru_cache

from stream.errors import InvalidEventError
from stream.events import Event
from stream.sources.envelopes.unwrapping import Message
from stream.sources.formats.cells import Cell, is_blank, word_key
from stream.sources.formats.json_paths import leaves
from stream.sources.formats.json_values import cell
from stream.sources.propose.vocabulary import TITLES
from stream.sources.reader_types import some_of
from stream.sources.recipe import LABELS

Columns = dict[str, list[str]]
"""A mapping's paths, by field."""
_DESCRIBING = ("code", "cause", "system", "group")


def missing(name: str, columns: Columns, message: Message) -> InvalidEventError:
    """The error for a field that the record must have. It lists the fields that the record has."""
    names = [path[:60] for path, _ in leaves(message.content) if path]
    names += [each for each in ("subject", "source") if isinstance(message.envelope.get(each), str)]
    found = some_of(dict.fromkeys(names), 12) or "no fields"
    if not (paths := columns.get(name)):
        return InvalidEventError(f"{name}: is missing; the record has {found}. Name one as columns.{name}")
    around = re.match(r"key\b|headers?\b", paths[0])
    advice = f". For the Kafka record's {around[0]}, write ${paths[0]}" if around else ""
    return InvalidEventError(f"{name}: {' or '.join(paths)} is missing; the record has {found}{advice}")


def check_not_misnamed(columns: Columns, message: Message) -> None:
    """Refuse a record that has its meter value under another name, so that it is kept as a dead letter.

    Trackers send many records with no meter value, and those pass.
    """
    paths = tuple(columns.get("hours", ()))
    found = tuple(dict.fromkeys(path for path, value in leaves(message.content) if not is_blank(cell(value))))
    if other := _likeliest_meter(paths, found):
        raise InvalidEventError(
            f"hours: {' or '.join(paths) or 'it'} is missing, but the record has {other}. "
            "Add that to columns.hours if it is the meter, or else leave such records out with where"
        )


def check_is_an_event(kind: str | None, columns: Columns, cells: dict[str, Cell]) -> None:
    """Refuse a record that nothing shows to be an event.

    A record of a mixed topic must not count as a failure only because it has a machine and a time.
    """
    if kind is None and cells.keys().isdisjoint(("type", "failure", "count")) and not columns.get("failure"):
        raise InvalidEventError('type: is missing; give kind = "reading" or another kind, or columns.type')
    paths = [(name, path) for name in _DESCRIBING for path in columns.get(name, ())]
    telling = [path for name, path in paths if name == "code" or "." in path]
    if telling and cells.keys().isdisjoint(("id", "type", "failure", *(name for name, _ in paths))):
        raise InvalidEventError(
            f"with no {telling[0]} and no id, the record may be no failure. To pass such records over, "
            f'give where = {{ "{telling[0]}!" = "" }}; to count them, name columns.id'
        )


@lru_cache(maxsize=1_024)
def _likeliest_meter(paths: tuple[str, ...], found: tuple[str, ...]) -> str | None:
    wanted = [word_key(path) for path in paths]
    for path in found:
        key = word_key(path)
        if key not in wanted and (
            (TITLES[0].get(word_key(path), ("",))[0] == "hours" and "." not in path)
            or any(key.endswith(each) or (each.endswith(f"{key}") and "." in path) for each in wanted)
            or difflib.get_close_matches(key, wanted, 1, 0.85)
        ):
            return path
    return None


def shared_id(events: list[Event]) -> str | None:
    """An id that two different events have, so that one would replace the other.

    One order may have several parts, or apply several modifications.
    """
    seen: dict[object, Event] = {}
    for event in events:
        version = (event.type, event.machine, event.id, event.revision)
        rest = event.model_copy(update=dict.fromkeys(LABELS))
        if event.id and event.type != "reading" and seen.setdefault(version, rest) != rest:
            return event.id
    return None


def in_keys(reason: str) -> str:
    """A table's reason, with the keys of `[[inputs]]` in place of options."""
    if "--" not in reason:
        return reason
    reason = reason.replace("--value TEXT=KIND", 'values = { TEXT = "KIND" }')
    reason = reason.partition("; for ages, give --column")[0]
    return re.sub(
        r"--(date-order|decimal) (\w+)", lambda found: f'{found[1].replace("-", "_")} = "{found[2]}"', reason
    )
