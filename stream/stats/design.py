"""Tests whether a design is above its norm, or only the machines that were observed.

Each machine is one draw from its design, so its failures over its expected failures have the mean 1 when
the design is on the norm, however the machines' rates are spread. A bet that stakes a share of its purse on
each machine's ratio in turn is then fair, and multiplies the purse by 1/risk with a probability of at most
`risk`. No law of the spread is assumed or estimated: a few machines cannot show one.
"""

from dataclasses import dataclass
from math import ceil, fsum, log
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from stream.errors import InputError
from stream.stats.anytime import ratio_verdict
from stream.stats.frailty import machine_totals

BOLDNESS = (1.2, 0.6, 0.3, 0.1)
"""Four bets: the boldest suits a few machines far above the norm, the others many machines a little above."""
PURSES = (0.75, 0.15, 0.06, 0.04)
HALF_STAKE_AT = 3.0
"""A machine that expects so many failures gets half the stake of one whose rate is known."""
MOST_STAKE = 0.98
"""Under 1, so that one machine with no failure cannot empty a purse."""
LEAST_MACHINES = 3
_UNIT = 2.0**-32


@dataclass(frozen=True)
class DesignTest:
    """The evidence that a design's mean failure rate is above its norm."""

    verdict: Literal["above", "within"] | None
    """None where the machines are too few to show a design at three times the norm, unless it is worse."""
    machines: int
    """Those that expect any failure."""
    ratio: float | None
    """The design's estimated rate over the norm's."""
    evidence: float
    """The logarithm of the purse."""
    threshold: float


def design_test(failures: ArrayLike, expected: ArrayLike, risk: float = 0.05) -> DesignTest:
    """Judge a design by each machine's failures and the failures that the norm expects of it.

    The design is above when the evidence reaches the threshold and the machines together are above the
    norm by `ratio_verdict`. One bad machine among good ones is not enough, however bad it is:

    >>> design_test([400, 95, 104, 90, 99, 85, 102], [100] * 7).verdict
    'within'
    >>> design_test([190, 165, 204, 170, 149, 185, 172], [100] * 7).verdict
    'above'
    >>> design_test([190, 165], [100, 100]).verdict is None
    True

    Raises:
        InputError: if the two lists differ in length, or hold a negative or unknown number.
    """
    counts, means = machine_totals(failures, expected)
    threshold, worked = design_threshold(risk), means > 0
    counts, means = counts[worked], means[worked]
    if not counts.size:
        return DesignTest(None, 0, None, 0.0, threshold)
    weights, excess = 1 / (means + HALF_STAKE_AT), counts - means
    most = MOST_STAKE / np.maximum(means, _UNIT)
    # The logarithms are added as whole units, so the order of the machines cannot matter.
    gains = [
        np.rint(np.log1p(np.minimum(bold * weights, most) * excess) / _UNIT).astype(np.int64).sum() * _UNIT
        for bold in BOLDNESS
    ]
    evidence = float(np.logaddexp.reduce(np.log(PURSES) + gains))
    verdict: Literal["above", "within"] | None = "within" if counts.size >= machines_needed(risk) else None
    enough = evidence >= threshold and counts.size >= LEAST_MACHINES
    if enough and ratio_verdict(int(counts.sum()), fsum(means.tolist()), risk) == "above":
        verdict = "above"
    ratio = float(np.sort(counts * weights).sum() / np.sort(means * weights).sum())
    return DesignTest(verdict, counts.size, ratio, evidence, threshold)


def design_threshold(risk: float) -> float:
    """ln(1/risk), which is enough for one look, and a margin for looking all the time, set by simulation.

    >>> round(float(np.exp(design_threshold(0.05))))
    30
    """
    if not 0 < risk < 1:
        raise InputError(f"the risk must be between 0 and 1, not {risk:g}")
    return log(1 - log(risk) / 6) - log(risk)


def machines_needed(risk: float) -> int:
    """The fewest machines that, each at three times its norm, show the design to be above.

    >>> machines_needed(0.05), machines_needed(0.001)
    (4, 8)
    """
    return max(ceil((design_threshold(risk) - log(PURSES[0])) / log(1 + 2 * MOST_STAKE)), LEAST_MACHINES)
