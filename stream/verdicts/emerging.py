"""Watches a batch for emerging failure modes, beside the way from an event to the batch's other alerts."""

import time
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import count

from stream.fields import MAX_NAME_LENGTH, is_placeholder, label_key
from stream.ledger.time_units import DAY, to_datetime
from stream.report.remedy import EmergingMode
from stream.report.wording import counted, some_of
from stream.stats.emerging import RECURS_WITHIN_DAYS, Episode, emerging_modes
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.renewals import commonest
from stream.timeline.snapshot import TimelineSnapshot

MOST_MODES = 20
_MOST_NAMED = 100
_TOO_FEW = 30
"""No order of so few failures can warn."""
_SEARCHER = ThreadPoolExecutor(1, "modes")
_RESTS = 10
_LONGEST_PAUSE_SECONDS = 0.02


def mode_of(failure: FailureEntry) -> str | None:
    """A failure that names neither a part nor a code may be of any mode, and so is in no share."""
    return failure.record.facts.part or _code_of(failure)


def _code_of(failure: FailureEntry) -> str | None:
    """A code such as "other" stays, since that is where a new fault lands in a closed list of codes."""
    return None if is_placeholder(code := failure.record.facts.code or "") else code


def modes_differ(removed: Sequence[FailureEntry], added: Sequence[FailureEntry]) -> bool:
    """Whether an update changes the modes. Most only move a failure's age, as its readings arrive."""
    before, after = (Counter((it.time, it.record) for it in each if mode_of(it)) for each in (removed, added))
    return before != after


class ModeHistory:
    """Holds the search of a batch's failure modes. Snapshots share it until those failures change.

    Args:
        named: how many of the timeline's failures name a mode.
    """

    def __init__(self, timeline: TimelineSnapshot | None = None, named: int = 0) -> None:
        self._unsearched = timeline if named > _TOO_FEW else None
        self._episodes: list[tuple[float, EmergingMode]] = []

    @property
    def is_searched(self) -> bool:
        return self._unsearched is None

    @property
    def episodes(self) -> list[tuple[float, EmergingMode]]:
        """Every episode in the batch's life with the time at which it ends, the newest first."""
        if timeline := self._unsearched:  # Two threads may both search, and find the same.
            self._episodes = _episodes_in(timeline.failures)
            self._unsearched = None
        return self._episodes

    def emerging(self, timeline: TimelineSnapshot) -> tuple[EmergingMode, ...]:
        """The modes that are emerging now. Among dates that were made up from ages, none is."""
        present = timeline.watermark.present
        return tuple(mode for ends, mode in self.episodes if timeline.dated and present <= ends)[:MOST_MODES]


class ModeSearch:
    """Searches a batch's history in a thread, for a tenth of the time at most, so that no alert waits."""

    def __init__(self) -> None:
        self._running: tuple[ModeHistory, Future[float]] | None = None
        self._rests_until = 0.0
        self.is_behind = False
        """The newest history has not been searched yet."""

    def searched(self, newest: ModeHistory) -> ModeHistory | None:
        """The newest history if it has been searched, or else one whose search has just ended."""
        found = None
        if self._running and self._running[1].done():
            found, self._rests_until = self._running[0], self._running[1].result()
            self._running = None
        self.is_behind = not newest.is_searched
        if self.is_behind and not self._running and time.monotonic() >= self._rests_until:
            self._running = newest, _SEARCHER.submit(_search, newest)
        return found if self.is_behind else newest


def _search(history: ModeHistory) -> float:
    """Returns when the batch may be searched again. The pause keeps many batches from filling the thread."""
    started = time.thread_time()
    _ = history.episodes
    rest, ended = _RESTS * (time.thread_time() - started), time.monotonic()
    time.sleep(min(rest, _LONGEST_PAUSE_SECONDS))
    return ended + rest


def _episodes_in(failures: Sequence[FailureEntry]) -> list[tuple[float, EmergingMode]]:
    named = [(each, mode) for each in failures if (mode := mode_of(each))]
    named.sort(key=lambda each: (each[0].time, each[0].machine, each[1], bool(each[0].record.facts.part)))
    machines, modes, parts = dict[str, int](), dict[str, int](), _successors(each for each, _ in named)
    keys = [(label_key(mode), each.record.facts.part) for each, mode in named]
    found = emerging_modes(
        [each.time / DAY for each, _ in named],
        list(map(machines.setdefault, (each.machine for each, _ in named), count())),
        list(map(modes.setdefault, (key if part else parts.get(key, key) for key, part in keys), count())),
        [int(bool(each.record.facts.part)) for each, _ in named],
    )
    return [(each.ends * DAY, _described(each, named)) for each in reversed(found)]


def _successors(failures: Iterable[FailureEntry]) -> dict[str, str]:
    """By fault code, the part that most of its failures have named since the first did. They are one mode."""
    since: dict[str, Counter[str]] = {}
    for facts in (each.record.facts for each in failures if _code_of(each)):
        if (code := label_key(facts.code or "")) in since or facts.part:
            since.setdefault(code, Counter())[label_key(facts.part or "")] += 1
    leading = {code: (*parts.most_common(1)[0], parts.total()) for code, parts in since.items()}
    return {code: part for code, (part, own, total) in leading.items() if part and 2 * own > total > 2}


def _described(episode: Episode, named: Sequence[tuple[FailureEntry, str]]) -> EmergingMode:
    own = [named[at] for at in episode.failures.tolist()]
    mode, since = commonest(mode for _, mode in own)[:MAX_NAME_LENGTH], to_datetime(own[0][0].time)
    machines = sorted({each.machine for each, _ in own})
    before = f"{episode.share_before:.1%} before" if episode.share_before else "none before"
    again = (
        f" Besides, it has recurred {counted(episode.recurrences, 'time')} within {RECURS_WITHIN_DAYS} days."
    )
    return EmergingMode(
        mode=mode,
        sentence=(
            f"{mode} has caused {counted(len(own), 'failure')} since {since.date()}, on {some_of(machines)}. "
            f"That is {episode.share_since:.1%} of the failures that name a part or a code, against {before}."
            f"{again if episode.recurrences else ''}"
        ),
        since=since,
        failures=len(own),
        machines=tuple(machines[:_MOST_NAMED]),
        machine_count=len(machines),
        share_before=episode.share_before,
        share_since=episode.share_since,
    )
