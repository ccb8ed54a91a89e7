"""Tests what a Weibull fit assumes: that the lives begin anew at the recorded renewals, and only there."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr

from stream.stats.history import Floats
from stream.stats.weibull import Lives, likeliest_shape

_KEPT_SHARES = (0.5, 0.75, 1.0)
_CHANCE = 0.001


def kept_age_z(lives: Lives, position: ArrayLike, fitted: ArrayLike) -> float:
    """The root of the likelihood ratio that wear outlasts a renewal, or 0 if nothing suggests it.

    The alternative is Kijima's second model, in which a renewal keeps a share of the virtual age. A part
    that is only repaired keeps all of it, and k positions that are taken for one keep about 1 − 1/k.

    Args:
        position: for each life, a number for its machine and position.
        fitted: for each life, the machine's age when it began.

    >>> lives = Lives.of([900, 50, 50, 950, 20, 30, 800, 150, 50], [1, 1, 0] * 3)
    >>> round(kept_age_z(lives, np.repeat([0, 1, 2], 3), [0, 900, 950, 0, 950, 970, 0, 800, 950]), 1)
    4.3
    """
    if not lives.failures:
        return 0.0
    positions, ages = np.asarray(position), np.asarray(fitted, float)
    usual_life = float(lives.age @ lives.count) / max(lives.failures, int(np.count_nonzero(ages)))
    kept = (_kept_ages(positions, ages, share, usual_life) for share in _KEPT_SHARES)
    aged = ([replace(lives, age=lives.age + each, entry=lives.entry + each)] for each in kept)
    return max(better_clock_z(lives, aged))


def better_clock_z(
    lives: Lives, others: Iterable[Sequence[Lives]], shapes: tuple[float, float] = (1, math.inf)
) -> list[float]:
    """For each other way to count the same lives' ages, the root of the likelihood ratio in its favour.

    Args:
        others: each is one or more groups of lives. A further group has its own scale, and pays for it
            as Akaike's criterion has it.
        shapes: a way whose shape does not lie between these gives 0.
    """
    own, found = likeliest_shape(lives)[1], []
    for groups in others:
        shape, likelihood = likeliest_shape(*groups)
        gain = likelihood - own - (len(groups) - 1) if shapes[0] < shape < shapes[1] else 0
        found.append(math.sqrt(2 * max(gain, 0)))
    return found


def hazard_falls_from(lives: Lives) -> float | None:
    """The age from which the failure rate falls again after it has risen, which no Weibull law allows.

    The rate before the first quarter of the failures, and the rate from that age on, must each be under
    half of the rate between them, beyond chance, and some life must be half as long again. None if there is
    no such age.

    >>> worn = np.linspace(700, 1200, 20)
    >>> hazard_falls_from(Lives.of(worn, True)) is None
    True
    >>> hazard_falls_from(Lives.of([*worn, *[5000] * 9], [1] * 20 + [0] * 9))
    1200.0
    """
    if not lives.failures:
        return None
    rise, *falls = np.quantile(lives.age[lives.failed], (0.25, 1, 0.9, 0.75), method="inverted_cdf").tolist()
    for fall in (each for each in falls if lives.age.max() >= 1.5 * each):
        bounds = np.array([0, rise, fall, np.inf])
        hours = np.diff(np.clip(bounds[:, None], lives.entry, lives.age) @ lives.count)
        failures = np.diff((lives.age <= bounds[:, None]) @ (lives.count * lives.failed)).astype(int)
        sides, both = failures[::2], failures[::2] + failures[1]
        if (2 * sides * hours[1] < failures[1] * hours[::2]).all() and (
            bdtr(sides, both, hours[::2] / (hours[::2] + hours[1])) < _CHANCE
        ).all():
            return float(fall)
    return None


def _kept_ages(positions: Floats, fitted: Floats, share: float, usual_life: float) -> Floats:
    """The virtual age at each fitting. Renewals before the record are taken to be a usual life apart."""
    if share == 1:
        return fitted
    order = np.lexsort((fitted, positions))
    positions, fitted = positions[order], fitted[order]
    kept = share * np.minimum(fitted, usual_life / (1 - share))
    follows = np.append(positions[1:] == positions[:-1], False)
    rows = np.flatnonzero(follows & ~np.roll(follows, 1))
    while rows.size:
        kept[rows + 1] = share * (kept[rows] + fitted[rows + 1] - fitted[rows])
        rows = rows[follows[rows + 1]] + 1
    return kept[order.argsort()]
