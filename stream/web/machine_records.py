"""Finds one machine's record, now or as it stood on a date, for its page and for the API."""

from collections.abc import Sequence

from aiohttp import web

from stream.events import Event
from stream.report.listings import MachineRecord
from stream.verdicts.listings import Listing
from stream.web.batch_lookup import AsOfQuery, BatchQuery, Named, end_of
from stream.web.thread_pool import in_background


class MachineRecordQuery(AsOfQuery, BatchQuery):
    """The parameters that name one machine of a batch."""

    machine: Named
    """The machine's name."""


async def record_of(listing: Listing, events: Sequence[Event], query: MachineRecordQuery) -> MachineRecord:
    """The record, given the batch's listing at the query's date and all that is kept of the machine."""
    if query.at:
        until = end_of(query.at, listing.snapshot)
        events = [each for each in events if each.time and each.time <= until]
    record = await in_background(listing.record, query.machine, events)
    if record is None:
        has = (
            f"had no machine {query.machine!r} by {query.at}"
            if query.at
            else f"has no machine {query.machine!r}"
        )
        raise web.HTTPNotFound(text=f"batch {query.batch!r} {has}")
    return record
