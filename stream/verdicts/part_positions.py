"""Checks that a part's events tell a machine's positions apart. Each check says why not, and what to do."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from math import comb

from scipy.special import bdtr

from stream.config.batch import MOST_POSITIONS, PartKeys
from stream.report.wording import counted, some_of, with_hint
from stream.timeline.renewals import Renewal
from stream.verdicts.alike_names import may_be_one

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


def unseen_positions(renewals: Sequence[Renewal], keys: PartKeys) -> int:
    """How many more positions a machine may have, which by chance have had no event yet."""
    named = 0 if keys.positions else len({each.place for each in renewals if each.position})
    counts = range(named + 1, MOST_POSITIONS + 1) if named else ()
    return sum(comb(each, named) * (named / each) ** len(renewals) >= _UNSEEN for each in counts)


def _doubtful_position(counts: Counter[str]) -> str | None:
    rare, common = min(counts.values(), default=0), max(counts.values(), default=0)
    if 4 * rare < common and bdtr(rare, rare + common, 0.5) < _CHANCE:
        name = min(counts, key=lambda each: (counts[each], each))[:60]
        return f"Its position {name} has {counted(rare, 'event')}, where another has {common:,}."
    for one, other in combinations(sorted(counts), 2):
        if may_be_one(one, other):
            return f"Its positions {one[:60]} and {other[:60]} may be one."
    return None
