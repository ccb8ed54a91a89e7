"""Collapses the floods of reports that a persistent fault code sends, so that they are cheap to process.

Time is cut into windows that are no longer than the plan's quiet time. In one window, every report of a code
but the first is a repeat, whatever the meter shows. So where a window is crowded, only its first and last
reports need to be placed and counted. Those between them are only listed.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from operator import attrgetter

from stream.ledger.machine_log import CROWD, MachineLog
from stream.ledger.records import Record, in_order
from stream.ledger.time_units import DAY
from stream.timeline.counting_settings import CountingRules

Flood = Sequence[Record]
"""The reports between the first and the last of one code in one window."""
_TIME = attrgetter("time")


def window_start(time: int, rules: CountingRules) -> int:
    return time - time % max(min(rules.code_quiet, DAY), 1)


def fold(
    log: MachineLog, known: Sequence[Flood], since: int, rules: CountingRules
) -> tuple[Sequence[Record], tuple[Flood, ...]]:
    """Split a log into its other events and its floods. The ``known`` floods are valid up to ``since``."""
    plain = (log.by_code or {}).get((None, False), ())
    # A period's failures are a count, whatever their codes are.
    if not (log.by_code and rules.code_quiet) or any(each.facts.type == "period" for each in plain):
        return log.live, ()
    width, changed_from = min(rules.code_quiet, DAY), window_start(since, rules)
    shown, floods = list(plain), [flood for flood in known if flood[0].time < changed_from]
    for (code, _), reports in log.by_code.items():
        start = 0
        while code and start < len(reports):
            time = reports[start].time
            end = bisect_left(reports, window_start(time, rules) + width, start, key=_TIME)
            # Reports of one moment stay together, since one may be another's corrected copy.
            first = bisect_right(reports, time, start, end, key=_TIME)
            last = bisect_left(reports, reports[end - 1].time, first, end, key=_TIME)
            if end - start > CROWD and first < last:
                shown += reports[start:first] + reports[last:end]
                floods += [reports[first:last]] if time >= changed_from or not known else []
            else:
                shown += reports[start:end]
            start = end
    return sorted(shown, key=in_order), tuple(floods)
