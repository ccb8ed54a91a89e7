"""Converts a batch's life data to failure histories by age: whole, by system and by complexity group."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from stream.config.norms import GROUP_NAMES
from stream.ledger.records import Facts
from stream.stats.history import History
from stream.timeline.life_data import LifeData
from stream.timeline.machine import Machine
from stream.timeline.meter_cleaning import COARSE


def history_of(evidence: LifeData) -> History:
    return History(evidence.start_hours, evidence.end_hours, evidence.failure_machine, evidence.failure_hours)


def closed_history(evidence: LifeData) -> History:
    """The history without any failure that is a machine's newest meter value while later hours are due.

    The hours after it are missing, and leaving it out makes up for them on average. So late readings
    do not make the machines look worse.
    """
    history, machine, awaited = history_of(evidence), evidence.failure_machine, evidence.open_ended
    return history.only(~awaited[machine] | (history.failure_hours < history.end_hours[machine]))


def tally(labels: Iterable[str | None]) -> dict[str, int]:
    """Count labels whatever their letter case, under their commonest spelling. The commonest comes first.

    >>> tally(["pump", "Engine", None, "engine", "engine"])
    {'engine': 3, 'pump': 1}
    """
    spellings: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for label, count in Counter(filter(None, labels)).most_common():
        counts[spellings.setdefault(label.casefold(), label)] += count
    return dict(counts.most_common())


def by_group(history: History, failures: Sequence[Facts]) -> dict[str, History]:
    """The history of each complexity group that has had a failure."""
    groups = np.array([failure.group or 0 for failure in failures])
    return {name: history.only(groups == number) for number, name in GROUP_NAMES.items() if number in groups}


def by_system(history: History, failures: Sequence[Facts], most: int) -> dict[str, History]:
    """The history of each of the ``most`` systems that fail most often."""
    systems = np.array([(failure.system or "").casefold() for failure in failures], dtype=object)
    names = list(tally(failure.system for failure in failures))[:most]
    return {name: history.only(systems == name.casefold()) for name in names}


def shared_machines(first: LifeData, second: LifeData) -> list[str]:
    """The machines that two batches both observe at some ages, where their meters show them to be one."""
    others = {each.name: each for each in second.timelines()} if first.dated and second.dated else {}
    return [
        each.name for each in first.timelines() if each.name in others and _is_shared(each, others[each.name])
    ]


def _is_shared(one: Machine, other: Machine) -> bool:
    """Whether two records are of one machine: one continues the other, or they agree where they overlap."""
    if min(one.end_age, other.end_age) - max(one.start_age, other.start_age) <= COARSE:
        return False
    earlier, later = sorted((one, other), key=lambda each: each.first_value)
    begun, ended = later.first_value, min(earlier.end_time, later.end_time)
    if begun >= ended:
        return later.age_at(begun) >= earlier.end_age
    # New machines that work similar hours agree too, so a record from 0 h proves nothing.
    return later.age_at(begun) > 0 and all(
        abs(earlier.age_at(time) - later.age_at(time)) <= COARSE for time in (begun, ended)
    )
