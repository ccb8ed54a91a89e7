"""What the studies of parts, fixes and failure modes share: a batch that is sent events week by week."""

from bisect import bisect_right

from stream.events import make_event
from stream.ledger.router import Router
from stream.verdicts.fleet import Fleet
from tests.support.core import configure
from tools.calibration.world import START

WEEK = 168


class Feed:
    """One batch going through the router, ledger, timeline and verdicts. Times are clock hours."""

    def __init__(self, **keys):
        config = configure(**keys)
        self.fleet, self._router = Fleet(config), Router(config)
        self._events, self._sent = [], 0

    def add(self, kind, machine, clock, delay=0, **fields):
        """An event that arrives ``delay`` hours after it happened. Add all before the first look."""
        fields |= {"type": kind, "batch": "b", "machine": f"M{machine}", "time": START + 3600 * clock}
        self._events.append((clock + delay, fields))

    def look(self, clock):
        """The batch's snapshot on what has arrived by then."""
        if not self._sent:
            self._events.sort(key=_arrival)
        arrived = bisect_right(self._events, clock, key=_arrival)
        for _, fields in self._events[self._sent : arrived]:
            self._router.add(make_event(fields))
        self._sent = arrived
        for block in self._router.take():
            assert not self.fleet.merge(block)
        self.fleet.judge(START + 3600 * clock)
        return self.fleet.snapshots["b"]


def _arrival(event):
    return event[0]
