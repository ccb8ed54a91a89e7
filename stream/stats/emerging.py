"""Finds the failure modes whose share of a batch's failures has jumped. It needs no norm and no hours."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import betainc

from stream.stats.history import Floats

Indexes = NDArray[np.int64]

WINDOWS = (3, 5, 8, 13, 21, 34, 55)
"""A window reaches back over so many earlier failures of the mode."""
RECURS_WITHIN_DAYS = 30
_RISK = 0.05
_QUIET_GAPS, _QUIET_DAYS = 8, 60
_NEW_FOR_DAYS = 365


@dataclass(frozen=True)
class Episode:
    """A time in which one mode's share has jumped. Its indexes are those of the failures as given."""

    failures: Indexes
    """The mode's failures from the start of the jump, without those that recur."""
    recurrences: int
    warned_at: int
    ends: float
    """The day on which it is over, unless the mode comes again before."""
    share_before: float
    share_since: float


def jump_chance(recent: ArrayLike, earlier: ArrayLike, window: ArrayLike, number: ArrayLike) -> Floats:
    """The chance that so many of a mode's failures are recent, if its odds had merely doubled.

    Args:
        recent: how many of the mode's earlier failures lie in the window.
        earlier: how many it has had before the present one.
        window: the failures of all modes from the window's first up to the present one, which is left out.
        number: the present failure's number among all, from 1.

    >>> f"{jump_chance(5, 5, 30, 1000):.4e}", f"{warning_limit(1000):.4e}"
    ('6.7403e-07', '6.8525e-06')
    """
    window = np.asarray(window)
    return _at_least(recent, earlier, 2 * window / (window + np.asarray(number) - 1))


def warning_limit(number: ArrayLike) -> Floats:
    """The chance at which the failure with this number warns. Over an endless life these sum to 5%."""
    result: Floats = _RISK * 5 / (np.asarray(number) + 100.0) ** 1.5
    return result


def emerging_modes(day: ArrayLike, machine: ArrayLike, mode: ArrayLike, kind: ArrayLike = 0) -> list[Episode]:
    """Every episode in a batch's life, in the order of their first warnings.

    A mode that recurs on one machine within 30 days counts once, and still keeps its episode going. A jump
    must show against the calendar too, or it may only be that other failures are reported late.

    Args:
        day: each failure's time in days, in rising order.
        machine: a number for each failure's machine, and likewise `mode`.
        kind: a number for the way in which the mode is named, such as by part or by fault code. Where a
            new way takes over, a mode is compared only with the failures since it began.
    """
    days = np.asarray(day, float)
    machines, modes, kinds = (np.broadcast_to(each, days.shape) for each in (machine, mode, kind))
    order = np.lexsort((machines, modes))
    is_same = (np.diff(modes[order]) == 0) & (np.diff(machines[order]) == 0)
    recurring = order[1:][is_same & (np.diff(days[order]) <= RECURS_WITHIN_DAYS)]
    kept = np.delete(np.arange(len(days)), recurring)
    warns = np.zeros(len(days), bool)
    warns[kept] = _warnings(days[kept], modes[kept], kinds[kept])
    episodes = [
        episode
        for each in np.unique(modes[warns])
        for episode in _episodes(days, np.flatnonzero(modes == each), warns, kept)
    ]
    return sorted(episodes, key=lambda each: each.warned_at)


def _at_least(recent: ArrayLike, earlier: ArrayLike, share: ArrayLike) -> Floats:
    return np.asarray(
        betainc(np.asarray(recent), np.subtract(earlier, recent) + 1.0, np.asarray(share)), float
    )


def _warnings(days: Floats, modes: Indexes, kinds: Indexes) -> NDArray[np.bool_]:
    """Mark the failures at which their mode warns."""
    order, places = modes.argsort(kind="stable"), np.arange(len(days))
    before = places - modes[order].searchsorted(modes[order])
    warns = np.zeros(len(days), bool)
    for recent in WINDOWS:
        rows = np.flatnonzero(before >= recent)
        last, first, earlier = order[rows], order[rows - recent], before[rows]
        jumps = jump_chance(recent, earlier, last - first, last + 1) <= warning_limit(last + 1)
        last, first, earlier = last[jumps], first[jumps], earlier[jumps]
        origin = _origins(kinds, first, last, recent)
        chance = np.maximum(
            jump_chance(recent, earlier, last - first, last + 1 - origin),
            _at_least(
                recent, earlier, (days[last] - days[first]) / np.maximum(days[last] - days[origin], 1e-9)
            ),
        )
        warns[last[chance <= warning_limit(last + 1)]] = True
    return warns


def _origins(kinds: Indexes, first: Indexes, last: Indexes, recent: int) -> Indexes:
    """For each window, the first failure of its kind if most of its other failures have that kind. Else 0."""
    origins = np.zeros_like(last)
    for kind in np.unique(kinds[last]):
        alike = np.flatnonzero(kinds == kind)
        others = alike.searchsorted(last) - alike.searchsorted(first) - recent
        has_taken_over = (kinds[last] == kind) & (2 * others > last - first - recent)
        origins[has_taken_over] = np.minimum(alike[0], first[has_taken_over])
    return origins


def _episodes(days: Floats, every: Indexes, warns: NDArray[np.bool_], kept: Indexes) -> list[Episode]:
    """Cut one mode's failures into episodes. Those that are not ``kept`` recur, and are in no share.

    One ends when the mode has been quiet for eight of its mean gaps, and for 60 days at least. It also ends
    a year after its last warning, when the mode is no longer new.
    """
    is_kept = np.isin(every, kept)
    given = every[is_kept]
    own, episodes, free = kept.searchsorted(given), [], 0
    while (later := np.flatnonzero(warns[given[free:]])).size:
        warned = at = free + int(later[0])
        recent = np.arange(1, max(min(at - free, WINDOWS[-1]), 1) + 1)
        start = at - int(recent[jump_chance(recent, at, own[at] - own[at - recent], own[at] + 1).argmin()])
        step, quiet = int(every.searchsorted(given[at])), 0.0
        ends = last_warning = float(days[given[at]])
        while step < len(every) and (day := float(days[every[step]])) <= ends:
            last_warning = day if warns[every[step]] else last_warning
            if is_kept[step]:
                quiet, at = _QUIET_GAPS * (day - float(days[given[start]])) / (at - start), at + 1
            ends, step = min(day + max(quiet, _QUIET_DAYS), last_warning + _NEW_FOR_DAYS), step + 1
        first, since = int(own[start]), int(days[kept].searchsorted(ends, "right") - own[start])
        shares = start / max(first, 1), (at - start) / since
        recurrences = step - int(every.searchsorted(given[start])) - (at - start)
        episodes.append(Episode(given[start:at], recurrences, int(given[warned]), ends, *shares))
        free = at
    return episodes
