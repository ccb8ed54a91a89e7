"""Predicts the number of future failures, with a prediction interval.

A machine's rate is the batch's level, times a course with age (`ageing`), times its own factor (`frailty`).
The forecast is averaged over all three, so their uncertainty widens the interval.
"""

from bisect import bisect_left
from dataclasses import dataclass, replace
from math import ceil, sqrt

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc

from stream.errors import InputError
from stream.stats.ageing import COURSES, LOG_PRIOR, term_rates, term_totals
from stream.stats.frailty import SHAPES, Cells, fit_level, posterior
from stream.stats.gaps import burst_factor
from stream.stats.history import Floats, History, ratio

LEAST_FAILURES = 3
MODEL_ERROR = 0.2
"""What no history shows, such as a change of season or site, as a share of the expected count."""
RECENT_FAILURES = 200
"""With so many failures chance matters less than `MODEL_ERROR`, and older ones only hide a change."""
_AGE_CELLS = 8
_AGE_BINS = 128


@dataclass(frozen=True)
class Prediction:
    """A count that is yet to come. Predictions add up: `sum(predictions, Prediction())`."""

    expected: float = 0.0
    chance: float = 0.0
    """The variance that would remain if the rates were known."""
    doubt: float = 0.0
    """The variance that comes from not knowing them."""

    def __add__(self, other: "Prediction") -> "Prediction":
        return Prediction(
            self.expected + other.expected, self.chance + other.chance, self.doubt + other.doubt
        )

    @property
    def variance(self) -> float:
        """The variance with the model's error, which is taken to strike all parts of a sum alike."""
        return self.chance + self.doubt + (MODEL_ERROR * self.expected) ** 2

    @property
    def interval(self) -> tuple[int, int]:
        """The 90% prediction interval. Both ends belong to it."""
        return self.quantile(0.05), self.quantile(0.95)

    def quantile(self, probability: float) -> int:
        """The least count that is not exceeded with this probability, by the negative binomial law.

        >>> Prediction(expected=10, chance=10, doubt=6).quantile(0.95)
        18
        """
        if not 0 < probability < 1:
            raise InputError(f"the probability must be between 0 and 1, not {probability:g}")
        mean = self.expected
        if mean <= 0:
            return 0
        extra = max(self.variance - mean, 1e-9 * mean)
        size, success = mean * mean / extra, mean / (mean + extra)
        most = ceil(mean + sqrt((mean + extra) / (1 - probability)))
        return bisect_left(
            range(most), probability, key=lambda count: float(betainc(size, count + 1, success))
        )

    def part(self, share: float, failures: float) -> "Prediction":
        """The count of one kind of failure, which had this share among so many.

        A kind may change by itself, so it bears the model's error once more.
        """
        unsure = share * (1 - share) / (failures + 1) + (1 - share) * (MODEL_ERROR * share) ** 2
        doubt = share**2 * self.doubt + unsure * (self.expected**2 + self.variance - self.chance)
        return Prediction(share * self.expected, share * self.chance, doubt)


def predict_failures(history: History, coming_hours: ArrayLike) -> Prediction | None:
    """The failures of all machines in the operating hours that each will work next.

    The result is None with fewer than `LEAST_FAILURES` failures on machines that have worked.

    >>> ages = [150, 420, 700, 910, 260, 530, 840]
    >>> fleet = History.of(end_hours=[1000] * 2, failure_machine=[0, 0, 0, 0, 1, 1, 1], failure_hours=ages)
    >>> coming = predict_failures(fleet, coming_hours=[500, 500])
    >>> round(coming.expected, 1), coming.interval
    (4.1, (0, 10))

    Raises:
        InputError: unless ``coming_hours`` is one number, or one for each machine, finite and 0 or more.
    """
    coming = np.asarray(coming_hours, dtype=float)
    if coming.shape not in ((), history.hours.shape) or not np.all((coming >= 0) & np.isfinite(coming)):
        raise InputError("coming_hours should be a finite number of 0 or more, or one for each machine")
    history = history.only(history.hours[history.failure_machine] > 0)
    if history.failure_hours.size < LEAST_FAILURES:
        return None
    oldest, counts = history.span[1], history.counts
    start, end = history.start_hours / oldest, history.end_hours / oldest
    hours, coming = history.hours / oldest, np.broadcast_to(coming / oldest, end.shape)
    cells = Cells(hours, (np.minimum((start + end) / 2, 1) * _AGE_CELLS).astype(np.int64), coarse=True)
    so_far = term_totals(end)
    past, ahead = so_far - term_totals(start), term_totals(end + coming) - so_far

    def along_courses(terms: Floats) -> Floats:
        """Each cell's total under each course."""
        return np.asarray(COURSES @ np.array([cells.sum(term) for term in terms])).clip(min=0)

    # A course's rate is never under a tenth, which rounding must not undo where the hours are very few.
    exposure = np.maximum(along_courses(past), cells.sum(hours) / 10) / cells.sizes
    level = fit_level(counts, cells, exposure)
    by_age = LOG_PRIOR + _age_likelihood(history.failure_hours / oldest)
    weights = posterior(level.log_likelihood + by_age[:, None])

    # The axes are the course, the variation between machines, and the cell.
    shape, rate, work = SHAPES[:, None], level.rate[..., None], along_courses(ahead)[:, None]
    own = rate / (shape + rate * exposure[:, None])
    means = own * (shape * work + along_courses(ahead * counts)[:, None])
    pace = np.nan_to_num(ratio(work, cells.sum(coming)))
    of_machines = (own * pace) ** 2 * (shape * cells.sum(coming**2) + cells.sum(coming**2 * counts))
    of_level = (means * own * shape / rate).sum(axis=-1) ** 2 * level.log_variance
    totals = means.sum(axis=-1)
    expected = float((weights * totals).sum())
    doubt = float((weights * (of_machines.sum(axis=-1) + of_level + (totals - expected) ** 2)).sum())
    bursts = burst_factor(history)
    return Prediction(expected, bursts * expected, bursts * doubt)


def recent_part(history: History, began: Floats, ended: Floats, at_least: float) -> History:
    """What was observed lately: within ``at_least`` of now, or as long as holds `RECENT_FAILURES`.

    Each machine's observation ``began`` and ``ended`` so long ago, in any one unit of calendar time, and its
    hours are taken to be spread evenly between. The cut is by the calendar, since one by each machine's last
    hours would keep every failure that ended a machine's life and drop the hours before it.
    """
    if history.failure_hours.size <= RECENT_FAILURES:
        return history
    machine, lasted = history.failure_machine, began - ended
    left = ratio(history.end_hours[machine] - history.failure_hours, history.hours[machine])
    ago = ended[machine] + lasted[machine] * np.nan_to_num(left)
    cut = max(float(np.partition(ago, RECENT_FAILURES)[RECENT_FAILURES]), at_least)
    too_old = np.where(began > cut, np.nan_to_num(ratio(began - cut, lasted), nan=1).clip(max=1), 0)
    start = np.minimum(history.start_hours + too_old * history.hours, history.end_hours)
    kept = history.only(ago <= cut)
    ages = np.maximum(kept.failure_hours, start[kept.failure_machine])
    return replace(kept, start_hours=start, failure_hours=ages)


def _age_likelihood(ages: Floats) -> Floats:
    """Σ ln(rate at a failure's age) for each course, with failures of nearly one age taken together."""
    bins = (ages * _AGE_BINS).astype(np.int64)
    counts = np.bincount(bins)
    used = counts > 0
    return np.asarray(
        np.log(COURSES @ term_rates(np.bincount(bins, ages)[used] / counts[used])) @ counts[used]
    )
