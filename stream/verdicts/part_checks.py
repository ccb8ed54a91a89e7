"""Finds the faults in a part's record that would give a wrong life. Each says why, and what to do."""

from collections import Counter
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

import numpy as np
from scipy.special import bdtr, pdtrc

from stream.config.batch import MOST_POSITIONS, PartKeys
from stream.ledger.time_units import DAY, HOUR, Integers
from stream.report.wording import counted, some_of, with_hint
from stream.stats.weibull import ENOUGH_FAILURES, fit_weibull, longer_life_z
from stream.timeline.part_spells import UNKNOWN, Spells
from stream.timeline.renewals import Renewal

_CHANCE = 0.001
_UNSEEN = 0.02
_NO_RENEWAL_Z = -4.0
"""Later lives are so much shorter than first ones that machines which merely differ cannot explain it."""
_AGE_BITS = 42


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
    rare, common = min(counts.values(), default=0), max(counts.values(), default=0)
    if not keys.positions and 4 * rare < common and bdtr(rare, rare + common, 0.5) < _CHANCE:
        name = next(each.position for each in renewals if counts[each.place] == rare)[:60]
        advice = (
            f"Its position {name} has {counted(rare, 'event')}, where another has {common:,}. If that is a "
            "slip, correct it. If each machine has that position, state their number in the plan."
        )
        return with_hint(advice, "positions")
    return None


def unseen_positions(renewals: Sequence[Renewal], keys: PartKeys) -> str | None:
    """A position that has had no event yet is not counted, so the first few failures look too many."""
    named = len({each.place for each in renewals if each.position})
    if keys.positions or (named / (named + 1)) ** len(renewals) < _UNSEEN:
        return None
    advice = (
        "The B10 is missed unless it has positions that have not failed yet. State their number in the plan."
    )
    return with_hint(advice, "positions")


def unnamed_positions(spells: Spells) -> str | None:
    """Several positions that are fitted as one show as later lives that are far shorter than first ones."""
    first, later = (spells.only(marked).lives() for marked in (spells.fitted == 0, spells.fitted > 0))
    if longer_life_z(first, later) > _NO_RENEWAL_Z:
        return None
    return with_hint(
        "It fails far sooner after a renewal than from new, as it would if a machine had it in several "
        "positions, or if only some machines had it. Name the position in each failure. If each machine has "
        "one, say so in the plan, and look into the spares, the repairs and what has changed of late.",
        "positions = 1",
    )


def hidden_failures(spells: Spells, machines: Integers, ages: Integers) -> str | None:
    """Failures that name no part should not depend on this part's age. If they spare it, they are its own.

    Args:
        machines: with ``ages``, the places of those failures.
    """
    later, positions = spells.only(spells.fitted > 0), int(spells.position.max(initial=0)) + 1
    ended = (spells.end - spells.fitted)[spells.failed & (spells.fitted != UNKNOWN)]
    if not (len(ages) and len(ended)):
        return None
    found = np.sort((machines << _AGE_BITS) + ages)

    def are_scarce(new_for: float) -> bool:
        until = np.clip(later.fitted + int(new_for), later.start, later.end)
        start, middle, end = (
            found.searchsorted((later.machine << _AGE_BITS) + each, "right").sum()
            for each in (later.start, until, later.end)
        )
        young, every = (middle - start) // positions, (end - start) // positions
        share = (until - later.start).sum() / max((later.end - later.start).sum(), 1)
        return bool(2 * young < share * every and bdtr(young, every, share) < _CHANCE)

    if not any(map(are_scarce, np.quantile(ended, 0.25) / np.array([2, 4]))):
        return None
    return (
        "Failures that name no part hardly come while this part is new, so many of them seem to be its own. "
        "Name the part in each."
    )


def follow_ups(spells: Spells) -> Spells:
    """Leave out the lives of under a day that the others make implausible: orders that finish a repair."""
    brief = spells.failed & (spells.fitted > 0) & (spells.end - spells.fitted <= DAY)
    if not brief.any() or (lives := spells.only(~brief).lives()).failures < ENOUGH_FAILURES:
        return spells
    if not (fit := fit_weibull(lives)) or (shape := fit.shape.estimate) <= 1:
        return spells
    expected = np.count_nonzero(spells.fitted > 0) * min(DAY / HOUR / fit.scale, 1) ** shape
    return spells.only(~brief) if pdtrc(brief.sum() - 1, expected) < _CHANCE else spells


def alike_names(key: str, others: Iterable[str]) -> set[str]:
    """The other parts' keys that may be spellings of this one.

    >>> sorted(alike_names("hydraulic pump", ["hyd pump", "hydraulicpump", "belt"]))
    ['hyd pump', 'hydraulicpump']
    """
    keys, words = list(others), set(key.split())
    sharing = (each for each in keys if key in each or each in key or not words.isdisjoint(each.split()))
    return {*get_close_matches(key, keys, cutoff=0.8), *sharing}
