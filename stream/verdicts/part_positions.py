"""Checks that a part's events tell a machine's positions apart. Each check says why not, and what to do."""

from collections import Counter
from collections.abc import Sequence
from itertools import permutations

from scipy.special import bdtr

from stream.config.batch import MOST_POSITIONS, PartKeys
from stream.report.wording import counted, some_of, with_hint
from stream.timeline.renewals import Renewal

_CHANCE = 0.001
_UNSEEN = 0.02


def mixed_positions(renewals: Sequence[Renewal], positions: Sequence[str], keys: PartKeys) -> str | None:
    """Says why the events do not tell a machine's positions apart, if they do not."""
    blank = sorted({each.machine for each in renewals if not each.position})
    if blank and (positions or (keys.positions or 1) > 1):
        return (
            f"A machine has it in several positions, and some events of {some_of(blank, 5)} do not say "
            "which. Name the position in each, or the lives of different positions would be mixed."
        )
    counts = Counter(each.place for each in renewals)
    if len(counts) > (most := keys.positions or MOST_POSITIONS):
        return (
            f"Its events name more than the {counted(most, 'position')} that a machine can have "
            f"({some_of(positions, 8)}). Give each position one spelling."
        )
    if keys.positions or not (doubt := _doubtful_position(counts)):
        return None
    advice = f"{doubt} Give each position one spelling, or state their number in the plan if all are right."
    return with_hint(advice, "positions")


def unseen_positions(renewals: Sequence[Renewal], keys: PartKeys) -> str | None:
    """A position that has had no event yet is not counted, so the first few failures look too many."""
    named = len({each.place for each in renewals if each.position})
    if keys.positions or (named / (named + 1)) ** len(renewals) < _UNSEEN:
        return None
    advice = (
        "The B10 is missed unless it has positions that have not failed yet. State their number in the plan."
    )
    return with_hint(advice, "positions")


def _doubtful_position(counts: Counter[str]) -> str | None:
    rare, common = min(counts.values(), default=0), max(counts.values(), default=0)
    if 4 * rare < common and bdtr(rare, rare + common, 0.5) < _CHANCE:
        name = min(counts, key=lambda each: (counts[each], each))[:60]
        return f"Its position {name} has {counted(rare, 'event')}, where another has {common:,}."
    for short, long in permutations(sorted(counts), 2):
        if _may_stand_for(short, long):
            return f"Its positions {short[:60]} and {long[:60]} may be one."
    return None


def _may_stand_for(short: str, long: str) -> bool:
    """Whether each word of one name begins a word of the other, or is a number that it has.

    >>> [_may_stand_for(*each) for each in [("l", "left"), ("1", "axle 01"), ("1", "10"), ("1 2", "2 1")]]
    [True, True, False, False]
    """
    numbers, others = ([int(word) for word in each.split() if word.isdecimal()] for each in (short, long))
    words = [each for each in short.split() if not each.isdecimal()]
    begun = {next((it for it in long.split() if it.startswith(each)), None) for each in words} - {None}
    return numbers in ([], others) and len(begun) == len(words)
