"""Estimates life to the limit state, and time to the first failure, from censored observations."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stream.stats.history import NEW_WITHIN_HOURS, Floats, History


@dataclass(frozen=True)
class Survival:
    """The share of machines still in service after each age at which one wore out."""

    ages: Floats
    surviving: Floats
    oldest: float

    @property
    def restricted_mean(self) -> float:
        """The area under the curve up to the oldest age seen. The mean life is at least this."""
        return float(self.ages[0] + self.surviving @ np.diff(self.ages, append=self.oldest))

    @property
    def mean(self) -> float | None:
        """The mean life, if the curve has reached 0."""
        return self.restricted_mean if self.surviving[-1] == 0 else None

    def reached_by(self, share: float) -> float | None:
        """The γ-percent life: the first age at which no more than this share survives."""
        ages = self.ages[self.surviving <= share + 1e-12]
        return float(ages[0]) if ages.size else None


def kaplan_meier(end: ArrayLike, worn_out: ArrayLike, start: ArrayLike = 0.0) -> Survival | None:
    """The product-limit estimate, with late entry. The result is None until a machine has worn out.

    It is None too if the curve falls to 0 while older machines, which entered later, live on. A machine
    that was first seen when it was retired says nothing of survival, and is left out.

    >>> kaplan_meier([4000, 5000, 6000, 8000], [True, False, True, True]).mean
    6250.0
    """
    end, start = np.broadcast_arrays(np.asarray(end, dtype=float), np.asarray(start, dtype=float))
    machine = np.flatnonzero(np.asarray(worn_out, dtype=bool) & (end > start))
    if not machine.size:
        return None
    ages, deaths = np.unique(end[machine], return_counts=True)
    at_risk = History(start, end, machine, end[machine]).at_risk(ages)
    surviving = np.cumprod(1 - deaths / at_risk, dtype=np.float64)
    oldest = float(end[end > start].max())
    return None if (ages[surviving == 0] < oldest).any() else Survival(ages, surviving, oldest)


def first_failure_totals(history: History) -> tuple[float, int]:
    """The hours that machines seen from new worked up to their first failure, and how many have had one.

    Their quotient is the censored exponential estimate of the mean time to first failure.

    >>> fleet = History.of(end_hours=[900, 400], failure_machine=[0, 0], failure_hours=[120, 700])
    >>> first_failure_totals(fleet)
    (520.0, 1)
    """
    first = history.end_hours.copy()
    np.minimum.at(first, history.failure_machine, history.failure_hours)
    new = history.start_hours <= NEW_WITHIN_HOURS
    return float((first - history.start_hours)[new].sum()), int(np.count_nonzero(history.counts[new]))
