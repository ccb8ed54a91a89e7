"""The soak's events: the tests' steady stream with parts, codes and fixes, and a batch with a new mode."""

import random

from tests.support.load import Load
from tests.support.remedies import coded

_PARTS = ("pump", "belt", "valve")


class RemedyLoad(Load):
    """Its new mode lies among so many failures that the search for it runs in a thread."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self._hours = _with_remedies(self._hours)


def _with_remedies(hours):
    yield [*coded(), *(each for event in next(hours) for each in _enriched(event))]
    for events in hours:
        yield [each for event in events for each in _enriched(event)]


def _enriched(event):
    """What is added follows from the event alone, so one that comes twice brings the same both times."""
    chance = random.Random(f"{event['type']} {event['machine']} {event['time']}")
    about = {key: event[key] for key in ("batch", "machine", "time")}
    if event["type"] == "failure":
        named = {"part": chance.choice(_PARTS)} if chance.random() < 0.8 else {"code": event["id"]}
        return [{**event, **named}]
    if event["type"] == "reading" and chance.random() < 0.01:
        return [event, {"type": "replacement", **about, "part": chance.choice(_PARTS)}]
    if event["type"] == "reading" and event["hours"] > 30 and chance.random() < 0.002:
        return [event, {"type": "modification", **about, "name": "new seal", "system": "pump"}]
    return [event]
