"""One round of a feed: every page of the fleet snapshot, and each machine's series."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise, product
from math import ceil
from urllib.parse import quote

from stream.errors import InputError
from stream.events import Event
from stream.sources.iso15143.client import FeedClient, FeedError, shown
from stream.sources.iso15143.reply import Equipment, Reply
from stream.sources.reading import Listener, ReadOptions, as_instant
from stream.sources.tables.cells import word_key
from stream.text import decode_text

_PLACEHOLDER = re.compile(r"\{(\w*)\}")
_PLACEHOLDERS = ("PIN", "SerialNumber", "EquipmentID", "OEMName", "Model", "start", "end")
_MAX_PAGES = 10_000
# Servers limit the period of one request.
_LONGEST_PERIOD = timedelta(days=7)


class Feed:
    """A fleet's address, with the addresses of the series to fetch for each of its machines."""

    def __init__(
        self,
        client: FeedClient,
        address: str,
        series: Sequence[str],
        options: ReadOptions,
        listener: Listener,
    ):
        known = set(map(word_key, _PLACEHOLDERS))
        for name in _PLACEHOLDER.findall(" ".join(series)):
            if word_key(name) not in known:
                raise InputError(f"--series: {{{name}}} is not one of {', '.join(_PLACEHOLDERS)}")
        self._client, self._address, self._series = client, address, series
        self._options, self._listener = options, listener

    def events(self, start: datetime, end: datetime) -> Iterator[list[Event]]:
        """The events of each page. Series are asked for from ``start`` to ``end``."""
        starts = [start + _LONGEST_PERIOD * index for index in range(ceil((end - start) / _LONGEST_PERIOD))]
        periods = [{"start": _stamp(first), "end": _stamp(last)} for first, last in pairwise([*starts, end])]
        for page in self._pages(self._address):
            # A machine's history goes first, so that the service sees its hours in order.
            for equipment, period, template in product(page.equipment, periods, self._series):
                yield from self._series_events(template, equipment, period)
            yield [event for event, _ in page.events(self._options, self._listener)]

    def _series_events(
        self, template: str, equipment: Equipment, period: dict[str, str]
    ) -> Iterator[list[Event]]:
        if not (name := equipment.name(self._options.machine_key)):
            return  # The snapshot's own page reports it.
        values = {key: quote(value, safe="") for key, value in equipment.header.items()} | period
        if lacking := [key for key in _PLACEHOLDER.findall(template) if word_key(key) not in values]:
            self._listener.note(f"Warning: no series for {name}, which has no {lacking[0]}.")
            return
        address = _PLACEHOLDER.sub(lambda match: values[word_key(match[1])], template)
        try:
            for page in self._pages(address):
                # A series may name its machine by fewer identifiers than the snapshot does, or by none.
                page.equipment = [replace(part, header=equipment.header) for part in page.equipment]
                yield [event for event, _ in page.events(self._options, self._listener)]
        except FeedError as error:
            if error.status not in (403, 404):
                raise
            self._listener.note(f"Warning: no series for {name}: {error}.")

    def _pages(self, first: str) -> Iterator[Reply]:
        """Follow `next` until it is missing or leads back, or a page is empty."""
        seen: set[str] = set()
        address, previous = self._client.resolve(self._address, first), None
        while address not in seen:
            if len(seen) > _MAX_PAGES:
                raise FeedError(f"{shown(first)} has more than {_MAX_PAGES:,} pages")
            seen.add(address)
            address, content = self._client.get(address)
            seen.add(address)
            if not content.strip():
                return
            page = _parse(content, shown(address))
            equipment = page.equipment
            if not equipment or equipment == previous:
                return
            yield page
            if "next" not in page.links or page.links["next"] == page.links.get("self"):
                return
            address, previous = self._client.resolve(address, page.links["next"]), equipment


def _parse(content: bytes, label: str) -> Reply:
    try:
        return Reply(decode_text(content, label), label)
    except InputError as error:
        raise FeedError(str(error)) from None


def _stamp(moment: datetime) -> str:
    return f"{as_instant(moment):%Y-%m-%dT%H:%M:%SZ}"
