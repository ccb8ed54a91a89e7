"""The mean cumulative function (MCF): failures per machine by age, with no assumed law."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from stream.stats.history import Counts, Floats, History


@dataclass(frozen=True)
class Mcf:
    """The mean cumulative function, with one value for each distinct failure age."""

    hours: Floats
    at_risk: Counts
    mean: Floats
    robust_se: Floats
    """Lawless and Nadeau's. It is 0 with one machine, or while all machines have failed alike."""
    poisson_se: Floats
    machines: Counts
    """How many have been at risk at this age or before."""

    @property
    def se(self) -> Floats:
        """The robust error, or the Poisson one where the robust one is 0 and so no estimate."""
        return np.where(self.robust_se > 0, self.robust_se, self.poisson_se)

    def robust_margin(self, confidence: float) -> Floats:
        """Half the width of a two-sided Student interval on the robust error, unbiased for few machines."""
        sizes, place = np.unique(np.maximum(self.machines, 2), return_inverse=True)
        factor: Floats = stdtrit(sizes - 1, (1 + confidence) / 2) * np.sqrt(sizes / (sizes - 1))
        return factor[place] * self.robust_se

    def band(self, confidence: float) -> tuple[Floats, Floats]:
        """Two-sided limits at each age: the wider of the robust ones and the log-normal Poisson ones."""
        margin = self.robust_margin(confidence)
        factor = np.exp(ndtri((1 + confidence) / 2) * self.poisson_se / self.mean)
        lower = np.minimum(self.mean - margin, self.mean / factor).clip(min=0)
        return lower, np.maximum(self.mean + margin, self.mean * factor)


def mean_cumulative_function(history: History) -> Mcf:
    """Step at each failure age by the failures over the machines at risk. The cost is O(n log n).

    >>> fleet = History.of(end_hours=[900, 400], failure_machine=[0, 1, 0], failure_hours=[120, 300, 700])
    >>> mean_cumulative_function(fleet).mean.tolist()
    [0.5, 1.0, 2.0]
    """
    strict = history.strict
    ages, step_of, failures = np.unique(strict.failure_hours, return_inverse=True, return_counts=True)
    at_risk = strict.at_risk(ages)
    first = ages.searchsorted(strict.start_hours, side="right")
    past = ages.searchsorted(strict.end_hours, side="right")
    poisson = np.cumsum(failures / at_risk**2)
    robust = _robust_variance(strict.failure_machine, step_of, failures, at_risk, first, past)
    shown = np.empty_like(ages)
    shown[step_of] = history.failure_hours
    return Mcf(
        hours=shown,
        at_risk=at_risk,
        mean=np.cumsum(failures / at_risk),
        # What rounding leaves of a true 0 is no variance.
        robust_se=np.sqrt(np.where(robust > 1e-9 * poisson, robust, 0.0)),
        poisson_se=np.sqrt(poisson),
        machines=np.cumsum(np.bincount(first[first < past], minlength=ages.size)),
    )


def _robust_variance(
    failure_machine: Counts, step_of: Counts, failures: Counts, at_risk: Counts, first: Counts, past: Counts
) -> Floats:
    """The sum over machines of their squared residuals, after each step.

    Machine i is at risk at the steps first[i] to past[i] - 1. At each, its residual moves by
    (own failures - failures / at risk) / at risk. So the sum of squares moves by the squares of those
    moves, and by twice their products with the residuals so far. All residuals add up to 0, so those of
    the machines at risk add up to minus those of the machines that have left: no step visits every machine.
    """
    steps = failures.size
    fair_move = failures / at_risk**2
    fair_total = np.concatenate([[0.0], np.cumsum(fair_move)])

    pairs, own = np.unique(failure_machine * steps + step_of, return_counts=True)
    machine, step = np.divmod(pairs, max(steps, 1))
    own_move = own / at_risk[step]
    earlier = np.cumsum(own_move) - own_move
    earlier -= earlier[machine.searchsorted(machine)]
    residual_before = earlier - (fair_total[step] - fair_total[first[machine]])

    final = np.bincount(machine, own_move, minlength=first.size) - (fair_total[past] - fair_total[first])
    departed = np.cumsum(np.bincount(past, final, minlength=steps + 1))[:steps]
    of_failing = np.bincount(step, own_move * (2 * residual_before + own_move), minlength=steps)
    return np.cumsum(of_failing + 2 * fair_move * departed - at_risk * fair_move**2)
