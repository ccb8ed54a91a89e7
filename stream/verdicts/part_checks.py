"""Checks a part's recorded renewals against its lives. Each check says what is amiss, and what to do."""

from collections.abc import Mapping
from dataclasses import replace
from math import log

import numpy as np
from scipy.special import pdtrc

from stream.ledger.time_units import DAY, HOUR, Integers
from stream.stats.life_diagnostics import better_clock_z, kept_age_z
from stream.stats.weibull import DECISIVE_Z, ENOUGH_FAILURES, fit_weibull, longer_life_z
from stream.timeline.part_spells import Spells

_CHANCE = 0.001
_WEAR_SHAPES = 1.3, 10
"""Machines that merely differ can give a lower shape, and a higher one shows a schedule."""
_MIXED_SHAPE = 1.8
"""The gaps between the failures of several positions have no greater shape, however regular each one is."""
_FAR_LONGER = 1.4


def keeps_its_age(spells: Spells) -> bool:
    """Whether wear outlasts the renewals, as it does where several positions are fitted as one."""
    known = spells.known
    slots = known.machine * (known.position.max(initial=0) + 1) + known.position
    if kept_age_z(known.lives(), slots, known.fitted / HOUR) < DECISIVE_Z:
        return False
    later = fit_weibull(known.without_originals().lives())
    return not later or (later.shape.lower or 0) < _MIXED_SHAPE


def originals_last_longer(spells: Spells) -> bool:
    """Whether the first lives are far longer than later ones, as they are if the log begins late."""
    first, later = spells.only(spells.fitted == 0).lives(), spells.without_originals().lives()
    shortened = replace(first, age=first.age / _FAR_LONGER, entry=first.entry / _FAR_LONGER)
    return longer_life_z(shortened, later) <= -DECISIVE_Z


def renewing_events(spells: Spells, events: Mapping[str, Integers]) -> str | None:
    """Which other events, if any, give better lives when they count as renewals of this position.

    Args:
        events: by their description, the machines and ages of each kind of event.
    """
    known, clocks = spells.known, {}
    for name, (machines, ages) in events.items() if known.failed.sum() >= ENOUGH_FAILURES else ():
        # Each counts from a day before, or a failure found at a service would seem due to the last one.
        own, other = (each.lives() for each in known.renewed_at(machines, (ages - DAY).clip(0)))
        # Lives of one part are alike, whichever event began them.
        if other.age.size and 1 / 2 < np.median(other.age) / np.median(own.age) < 2:
            clocks[name] = own, other
    if not clocks:
        return None
    z, name = max(zip(better_clock_z(known.lives(), clocks.values(), _WEAR_SHAPES), clocks, strict=True))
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
    if pdtrc(brief.sum() - 1, expected) >= _CHANCE:
        return spells
    # A replacement just before such a failure was its repair, so the life that it ended has failed.
    following = Spells._make(np.roll(each, -1) for each in spells._replace(failed=brief))
    is_same = (following.machine == spells.machine) & (following.position == spells.position)
    is_repair = following.failed & is_same & (following.fitted == spells.end)
    return spells._replace(failed=spells.failed | is_repair).only(~brief)
