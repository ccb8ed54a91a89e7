"""Checks a part's recorded renewals against its lives. Each check says what is amiss, and what to do."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from math import log

import numpy as np
from scipy.special import pdtrc

from stream.ledger.time_units import DAY, HOUR, Integers
from stream.stats.life_diagnostics import better_clock_z, kept_age_z
from stream.stats.weibull import DECISIVE_Z, ENOUGH_FAILURES, fit_weibull
from stream.timeline.part_spells import Spells

_CHANCE = 0.001
_WEAR_SHAPES = 1.3, 10
"""Machines that merely differ can give a lower shape, and a higher one shows a schedule."""


def keeps_its_age(spells: Spells) -> bool:
    """Whether wear outlasts the renewals, as it does where several positions are fitted as one."""
    known = spells.known
    slots = known.machine * (known.position.max(initial=0) + 1) + known.position
    return kept_age_z(known.lives(), slots, known.fitted / HOUR) >= DECISIVE_Z


def renewing_events(spells: Spells, events: Mapping[str, Integers]) -> str | None:
    """Which other events, if any, give better lives when they count as renewals of this position.

    Args:
        events: by their description, the machines and ages of each kind of event.
    """
    known = spells.known
    if not events or known.failed.sum() < ENOUGH_FAILURES:
        return None
    # Each counts from a day before, or a failure that is found at a service would seem to be due to the last.
    cut = (known.renewed_at(machines, (ages - DAY).clip(0)) for machines, ages in events.values())
    renewed = ([each.lives() for each in groups] for groups in cut)
    z, name = max(zip(better_clock_z(known.lives(), renewed, _WEAR_SHAPES), events, strict=True))
    return name if z**2 >= DECISIVE_Z**2 + 2 * log(len(events)) else None


def follow_ups(spells: Spells) -> Spells:
    """Leave out the lives of under a day that the others make implausible: orders that finish a repair."""
    brief = spells.failed & (spells.fitted > 0) & (spells.end - spells.fitted <= DAY)
    if not brief.any():
        return spells
    lives = spells.lives().within(DAY / HOUR)
    if (
        lives.failures < ENOUGH_FAILURES
        or not (fit := fit_weibull(lives))
        or (shape := fit.shape.lower or 0) <= 1
    ):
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
