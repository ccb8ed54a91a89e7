"""Failures against those that the norm curves expect, for the machine and for each system and group."""

from collections import Counter
from collections.abc import Iterable
from math import fsum
from typing import NamedTuple

import numpy as np

from stream.config.batch import BatchPlan
from stream.config.norms import GROUP_NAMES, Curve
from stream.ledger.machine import CountedFailure
from stream.ledger.units import HOUR, NEVER, from_hours
from stream.ledger.window import Integers
from stream.report.verdicts import NormComparison, NormCurveReport
from stream.stats.anytime import ratio_limits, ratio_verdict

Scope = tuple[str, str]
MACHINE: Scope = ("machine", "")


class Moments(NamedTuple):
    """Σ (end − start) and Σ (end² − start²) over machines, in hours. Any quadratic norm needs no more."""

    linear: float
    quadratic: float

    def expected(self, curve: Curve) -> float:
        return max(curve.a * self.quadratic + curve.b * self.linear, 0.0)


class Tally(NamedTuple):
    """The evidence for the norm comparison at one moment."""

    failures: Counter[Scope]
    moments: Moments


class Norm:
    """A batch's norm curves."""

    def __init__(self, plan: BatchPlan) -> None:
        self.curve = curve = plan.norm
        self.valid_to = NEVER if curve.valid_to is None else min(from_hours(curve.valid_to), NEVER)
        self._risk = plan.false_alarm_risk
        self._systems = {name.casefold(): name for name in curve.systems}

    def moments(self, start_ages: Integers, end_ages: Integers) -> Moments:
        start, end = np.minimum(start_ages, self.valid_to), np.minimum(end_ages, self.valid_to)
        squares = 0.0
        if self.curve.a or self.curve.systems or self.curve.groups:
            # fsum is exact, so the order of the machines does not matter.
            squares = fsum(((end - start) / HOUR * ((end + start) / HOUR)).tolist())
        return Moments(int((end - start).sum()) / HOUR, squares)

    def count(self, failures: Iterable[CountedFailure]) -> Counter[Scope]:
        """Failures within the curve's range, by each scope that has a norm."""
        counts: Counter[Scope] = Counter()
        for failure in failures:
            if failure.age > self.valid_to:
                continue
            counts[MACHINE] += 1
            event = failure.event
            if event.system and (system := self._systems.get(event.system.casefold())):
                counts["system", system] += 1
            if event.group:
                counts["group", GROUP_NAMES[event.group]] += 1
        return counts

    def is_above(self, tally: Tally) -> bool:
        expected = tally.moments.expected(self.curve)
        return ratio_verdict(tally.failures[MACHINE], expected, self._risk) == "above"

    def report(self, now: Tally, at_watermark: Tally) -> NormCurveReport:
        """Systems and groups share one `false_alarm_risk` between them."""

        def compare(scope: Scope, curve: Curve, risk: float) -> NormComparison:
            failures, expected = now.failures[scope], now.moments.expected(curve)
            verdict = ratio_verdict(failures, expected, risk)
            settled = ratio_verdict(at_watermark.failures[scope], at_watermark.moments.expected(curve), risk)
            lower, upper = ratio_limits(failures, expected, risk)
            return NormComparison(
                failures=failures,
                expected_failures=expected,
                ratio=failures / expected if expected else None,
                lower=lower,
                upper=upper,
                verdict=verdict,
                confirmed=verdict == settled,
                a=curve.a,
                b=curve.b,
            )

        whole = self.curve
        share = self._risk / max(len(whole.systems) + len(whole.groups), 1)
        return NormCurveReport(
            **dict(compare(MACHINE, whole, self._risk)),
            valid_to=whole.valid_to,
            by_system={
                name: compare(("system", name), curve, share) for name, curve in whole.systems.items()
            },
            by_group={name: compare(("group", name), curve, share) for name, curve in whole.groups.items()},
        )
