"""Chooses which values of one hour meter to accept, and detects meter rollovers and replacements.

A meter cannot run backwards or faster than the clock. Where values break that rule, the chain that explains
the most distinct values is accepted and the rest is set aside. A chain may jump, as a meter does after a
rollover or an undeclared replacement, but only if enough values follow to outweigh the jump's penalty.
"""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from stream.ledger.time_units import DAY, HOUR
from stream.timeline.wrong_clocks import may_be_date_only

MAX_PLAUSIBLE = 1_000_000 * HOUR
COARSE = HOUR
"""A meter that shows whole hours can gain this much on the clock."""

# A value's score in a chain. A hand-typed value on a work order yields to a reading, and a meter that
# repeats itself proves little.
READING = 1000
CARRIED = 900
_REPEAT = 1
# A jump's penalty: two values outweigh a drop to what a new meter could show, and three any other jump.
_NEW_METER_JUMP = 1500
_OTHER_JUMP = 2500
_ROLLOVER = 900
# Where a meter may roll over: powers of two and of ten, in hours, and 16 bits that count tenths.
_CAPACITIES = sorted(
    [*(HOUR << bits for bits in range(10, 20)), *(HOUR * 10**n for n in range(3, 7)), 360_000 << 16]
)
# A value with so many distinct, consistent values between it and any break is always accepted.
_MARGIN = 8
_RECENT_CANDIDATES = 16
_BEST_CANDIDATES = 4

Point = tuple[int, int, int]
"""Time, value, and `READING` or `CARRIED`."""


class Cleaned(NamedTuple):
    stretches: list[list[Point]]
    """The accepted values. The meter jumped between one stretch and the next."""
    settled_from: int | None
    """Consistent values after this time cannot change the choice. None while the newest are uncertain."""


def can_follow(earlier: Point, later: Point, zone: ZoneInfo) -> bool:
    advance, allowed = later[1] - earlier[1], later[0] - earlier[0] + COARSE
    return advance >= 0 and (
        advance <= allowed or (advance <= allowed + DAY and may_be_date_only(later[0], zone))
    )


def rolled_over(earlier: Point, later: Point) -> int:
    """The hours gained if the meter rolled over between two values, and otherwise 0.

    >>> rolled_over((0, 65_336 * HOUR, READING), (500 * HOUR, 208 * HOUR, READING)) // HOUR
    408
    """
    (then, before, _), (time, value, _) = earlier, later
    capacity = _CAPACITIES[bisect_right(_CAPACITIES, before, hi=len(_CAPACITIES) - 1)]
    gain = capacity - before + value
    near_top = 4 * before >= 3 * capacity and 0 < 4 * value < 3 * before
    return gain if near_top and gain <= time - then + COARSE else 0


def clean(points: list[Point], zone: ZoneInfo) -> Cleaned:
    """Choose among the sorted values of one meter; there is at least one."""
    breaks = [
        index
        for index, (earlier, later) in enumerate(pairwise(points), 1)
        if not 0 <= later[1] - earlier[1] <= later[0] - earlier[0] and not can_follow(earlier, later, zone)
    ]
    if not breaks:
        return Cleaned([points], points[0][0])
    sure = _certain_runs(points, breaks)
    stretches: list[list[Point]] = [[]]
    anchor: int | None = None
    for first, last in sure:
        if first > 0:
            head, *rest = _best_chain(points[anchor or 0 : first + 1], zone, anchor is not None, True)
            stretches[-1] += head
            stretches += rest
            stretches[-1].pop()
        stretches[-1] += points[first:last]
        anchor = last
    head, *rest = _best_chain(points[anchor or 0 :], zone, anchor is not None, False)
    stretches[-1] += head
    stretches += rest
    settled = bool(sure) and sure[-1][0] >= breaks[-1]
    return Cleaned(_without_excursions(stretches, zone), points[sure[-1][0]][0] if settled else None)


def _certain_runs(points: list[Point], breaks: list[int]) -> list[tuple[int, int]]:
    """The first and last index of the middle of each long unbroken run."""
    sure = []
    for start, end in pairwise([0, *breaks, len(points)]):
        first = _past_margin(points, range(start, end)) if start else 0
        last = _past_margin(points, range(end - 1, start - 1, -1)) if end < len(points) else end - 1
        if first is not None and last is not None and first <= last:
            sure.append((first, last))
    return sure


def _past_margin(points: list[Point], indexes: range) -> int | None:
    steps = 0
    for previous, index in pairwise(indexes):
        steps += points[previous][1] != points[index][1]
        if steps == _MARGIN:
            return index
    return None


def _best_chain(points: list[Point], zone: ZoneInfo, keep_first: bool, keep_last: bool) -> list[list[Point]]:
    """The highest-scoring chain, as its stretches. Of equal chains, the one that ends first is taken."""
    scores: list[int] = []
    links: list[tuple[int, bool]] = []  # each point's predecessor, and whether the meter jumped from it
    leaders: list[int] = []
    level_start: dict[int, int] = {}  # a stale meter catches up from the time when it stopped
    for index, point in enumerate(points):
        time, value, weight = point
        score, link = (-(2**60) if keep_first and index else weight), (-1, False)
        candidates = {*leaders, *range(max(index - _RECENT_CANDIDATES, 0), index)}
        candidates.update([level_start[points[other][1]] for other in leaders])
        for other in sorted(candidates):
            then, before, _ = points[other]
            jump = not can_follow(points[other], point, zone)
            if not jump:
                gain = weight if value != before else _REPEAT * (value > 0)
            elif rolled_over(points[other], point):
                gain = weight - _ROLLOVER
            elif value < before and value <= time - then + COARSE:
                gain = weight - _NEW_METER_JUMP
            else:
                gain = weight - _OTHER_JUMP
            total = scores[other] + gain
            if total > score or (total == score and value == before):
                score, link = total, (other, jump)
        scores.append(score)
        links.append(link)
        level_start.setdefault(value, index)
        leaders = sorted([*leaders, index], key=lambda other: -scores[other])[:_BEST_CANDIDATES]
    index = len(points) - 1 if keep_last else _chain_end(points, links, leaders[0])
    stretches: list[list[Point]] = [[]]
    while index >= 0:
        stretches[-1].append(points[index])
        index, jump = links[index]
        if jump:
            stretches.append([])
    return [stretch[::-1] for stretch in reversed(stretches)]


def _chain_end(points: list[Point], links: list[tuple[int, bool]], end: int) -> int:
    """Extend a chain over repeats of its last value, since repeats of 0 score nothing but belong to it."""
    for index in range(end + 1, len(points)):
        if links[index] == (end, False) and points[index][1] == points[end][1]:
            end = index
    return end


def _without_excursions(stretches: list[list[Point]], zone: ZoneInfo) -> list[list[Point]]:
    """Drop the stretches in which a meter jumped away before it jumped back onto its old track."""
    kept: list[list[Point]] = []
    for stretch in stretches:
        for index in range(len(kept) - 2, max(len(kept) - _RECENT_CANDIDATES, 0) - 1, -1):
            if can_follow(kept[index][-1], stretch[0], zone):
                del kept[index + 1 :]
                kept[index] += stretch
                break
        else:
            kept.append(stretch)
    return kept


def unit_suspicion(points: Sequence[Point]) -> tuple[float | None, int | None]:
    """Whether a meter keeps outrunning the clock, as one in another unit does.

    Returns its pace in units per clock hour if so, and the time of the last step that outran the clock.
    """
    pace = last_time = None
    steps = advanced = elapsed = 0
    for (then, before, _), (time, value, _) in pairwise(points):
        if value - before > time - then + COARSE:
            steps, advanced, elapsed = steps + 1, advanced + value - before, elapsed + time - then
            last_time = time
            if steps >= 3 and advanced > elapsed + DAY + COARSE:
                pace = advanced / max(elapsed, 1)
        elif value != before:
            steps = advanced = elapsed = 0
    return pace, last_time
