"""The checks that refuse a request's events whole, before any of them is stored."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from aiohttp import web

from stream.config.file import Config
from stream.errors import InvalidEventError
from stream.events import (
    LEAST_CORRECTION_REVISION,
    Event,
    Gap,
    Import,
    PlanChange,
    RefusedRecord,
    RejectionClosed,
    parse_event,
)
from stream.ledger.bulk_json import parse_readings
from stream.ledger.router import Router
from stream.report.dead_letter import MOST_REFUSED
from stream.web.access_control import require
from stream.web.users import Caller

Lines = Sequence[tuple[int, bytes]]
_LINES_PER_TURN = 2_000


def check_refusals(lines: Lines, config: Config) -> None:
    """Answer 400 if too many lines would become dead letters."""
    if len(lines) <= MOST_REFUSED:
        return
    router, reasons = Router(config), []
    for some in _in_turns(lines):
        for index in router.add_json([line for _, line in some]):
            number, line = some[index]
            try:
                router.add(parse_event(line))
            except InvalidEventError as error:
                reasons.append(f"line {number}: {error}")
        if len(reasons) > MOST_REFUSED:
            raise web.HTTPBadRequest(
                text=f"more than {MOST_REFUSED:,} lines cannot be used, so nothing was taken. The first is "
                f"{reasons[0]}. This route takes JSON Lines, and /api/v1/uploads takes tables"
            )
        router.take()
        router.take_unplaced()


def check_rights(lines: Lines, caller: Caller) -> None:
    """Answer 403 for a correction that the caller may not make, since corrections are events too.

    An admin may send those of other people, as when a backup is restored.
    """
    for some in _in_turns(() if "delete" in caller.rights else lines):
        readings = set(parse_readings([line for _, line in some]).places.tolist())
        for index, (number, line) in enumerate(some):
            with suppress(InvalidEventError):
                if index not in readings:
                    _check(parse_event(line), caller, f"nothing was taken: event {number}")


def _check(event: Event, caller: Caller, place: str) -> None:
    if isinstance(event, PlanChange) or (
        isinstance(event, Import) and not event.edit and caller.name not in (None, event.by)
    ):
        require(caller, "delete", f"{place} is a record made by the service or in another's name, and that")
    is_dismissal = event.void and isinstance(event, Gap | RefusedRecord | Import)
    if (
        event.edit
        or is_dismissal
        or isinstance(event, RejectionClosed)
        or event.revision >= LEAST_CORRECTION_REVISION
    ):
        require(caller, "correct", f"{place} is a correction by hand, and that")
        if not event.edit or event.edit.by != caller.name:
            require(
                caller, "delete", f"{place} is a correction without the caller's name in edit.by, and that"
            )


def _in_turns(lines: Lines) -> Iterator[Lines]:
    return (lines[start : start + _LINES_PER_TURN] for start in range(0, len(lines), _LINES_PER_TURN))
