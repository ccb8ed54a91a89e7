"""Compares failures with those that the norm curves expect, for the machine and each system and group."""

from collections import Counter
from collections.abc import Callable, Iterable
from math import fsum
from typing import NamedTuple

import numpy as np

from stream.config.batch import BatchPlan
from stream.config.norms import GROUP_NAMES, Curve
from stream.ledger.time_units import HOUR, NEVER, Integers, from_hours
from stream.report.design import Design
from stream.report.verdicts import NormComparison, NormCurveReport, NormVerdict
from stream.stats.anytime import ratio_limits, ratio_verdict
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.pooled_hours import AgeScale
from stream.verdicts.sprt_path import Exposure

Scope = tuple[str, str]
MACHINE: Scope = ("machine", "")
UNASSIGNED = ""
"""The system or group of a failure that may belong to any of them."""


class Moments(NamedTuple):
    """Σ (end − start) and Σ (end² − start²) over machines, in hours. Any quadratic norm needs no more."""

    linear: float
    quadratic: float

    @classmethod
    def of(cls, milliseconds: int, squared_minutes: float) -> "Moments":
        return cls(milliseconds / HOUR, squared_minutes / 3600)

    def expected(self, curve: Curve) -> float:
        return max(curve.a * self.quadratic + curve.b * self.linear, 0.0)


class Tally(NamedTuple):
    """The evidence for the norm comparison at one moment."""

    failures: Counter[Scope]
    moments: Moments


class Settled(NamedTuple):
    """Holds the whole machine's tally up to a time whose evidence is complete."""

    time: int = -NEVER
    failures: int = 0
    moments: Moments = Moments(0, 0)


class Norm:
    """Compares failures with a batch's norm curves."""

    def __init__(self, plan: BatchPlan) -> None:
        self.curve = curve = plan.norm
        self.valid_to = NEVER if curve.valid_to is None else min(from_hours(curve.valid_to), NEVER)
        self.scale = AgeScale(bool(curve.a or curve.valid_to or curve.systems or curve.groups), self.valid_to)
        self._in_hours = plan.mtbf_norm is not None
        self._risk = plan.false_alarm_risk
        self._systems = curve.systems_by_name()
        self._other_systems = {name.casefold() for name in plan.other_systems}

    def reach(self, start_ages: Integers, end_ages: Integers) -> Exposure:
        """The SPRT exposure of the machines' operating hours between these ages."""
        operated = int((end_ages - start_ages).sum())
        if self._in_hours:
            return Exposure(operated, operated / HOUR)
        return Exposure(operated, self.moments(start_ages, end_ages).expected(self.curve))

    def moments(self, start_ages: Integers, end_ages: Integers) -> Moments:
        """The moments of the hours between these ages that lie within the curve's range."""
        start, end = np.minimum(start_ages, self.valid_to), np.minimum(end_ages, self.valid_to)
        # fsum is exact, so the order of the machines does not matter.
        squares = fsum(((end - start) / HOUR * ((end + start) / HOUR)).tolist())
        return Moments(int((end - start).sum()) / HOUR, squares)

    def is_tested(self, failure: FailureEntry) -> bool:
        """Whether the SPRT counts this failure."""
        return self._in_hours or failure.age <= self.valid_to

    def count(self, failures: Iterable[FailureEntry]) -> Counter[Scope]:
        """Failures within the curve's range, by each scope that has a norm."""
        counts: Counter[Scope] = Counter()
        for failure in failures:
            if failure.age > self.valid_to:
                continue
            counts[MACHINE] += 1
            facts = failure.record.facts
            named = (facts.system or "").casefold()
            if named in self._systems or named not in self._other_systems:
                counts["system", self._systems.get(named, UNASSIGNED)] += 1
            counts["group", GROUP_NAMES[facts.group] if facts.group else UNASSIGNED] += 1
        return counts

    def tally_of(self, settled: Settled, failures: Iterable[FailureEntry]) -> Tally:
        if not self.curve.systems and not self.curve.groups:
            return Tally(Counter({MACHINE: settled.failures}), settled.moments)
        early = (
            each for each in failures if each.position <= settled.time and each.is_settled(self.valid_to)
        )
        return Tally(self.count(early), settled.moments)

    def is_above(self, failures: int, moments: Moments) -> bool:
        expected = moments.expected(self.curve)
        return failures > expected and ratio_verdict(failures, expected, self._risk) == "above"

    def is_below(self, tally: Tally) -> bool:
        return self._verdict(tally, MACHINE, self.curve, self._risk) == "below"

    def report(
        self, now: Tally, at_watermark: Tally, reported: Callable[[], Iterable[Tally]], design: Design
    ) -> NormCurveReport:
        """The norm comparison for the report. Systems and groups share one `false_alarm_risk`.

        Args:
            reported: gives `Reported.tallies`. Only those can confirm a verdict in the batch's favour.
        """

        def compare(scope: Scope, curve: Curve, risk: float) -> NormComparison:
            failures, expected = now.failures[scope], now.moments.expected(curve)
            verdict, unassigned = self._verdict(now, scope, curve, risk), _unassigned(now, scope)
            settled = reported() if verdict == "below" else [at_watermark]
            found = (self._verdict(each, scope, curve, risk) for each in settled)
            lower, upper = ratio_limits(failures, expected, risk)
            return NormComparison(
                failures=failures,
                expected_failures=expected,
                ratio=failures / expected if expected else None,
                lower=lower,
                upper=ratio_limits(failures + unassigned, expected, risk).upper if unassigned else upper,
                verdict=verdict,
                confirmed=verdict is not None and verdict in found,
                unassigned=unassigned,
                names=getattr(curve, "names", ()),
                a=curve.a,
                b=curve.b,
            )

        whole = self.curve
        share = self._risk / max(len(whole.systems) + len(whole.groups), 1)
        return NormCurveReport(
            **dict(compare(MACHINE, whole, self._risk)),
            valid_to=whole.valid_to,
            design=design,
            by_system={
                name: compare(("system", name), curve, share) for name, curve in whole.systems.items()
            },
            by_group={name: compare(("group", name), curve, share) for name, curve in whole.groups.items()},
        )

    @staticmethod
    def _verdict(tally: Tally, scope: Scope, curve: Curve, risk: float) -> NormVerdict | None:
        """The verdict that holds however many of the unassigned failures belong to this scope."""
        failures, expected = tally.failures[scope], tally.moments.expected(curve)
        verdict = ratio_verdict(failures, expected, risk)
        if verdict == "above" or not (unassigned := _unassigned(tally, scope)):
            return verdict
        at_worst = ratio_verdict(failures + unassigned, expected, risk)
        # A scope with no failures may be getting them under a name that the plan does not know.
        return None if at_worst == "above" or (at_worst == "within" and not failures) else at_worst


def _unassigned(tally: Tally, scope: Scope) -> int:
    return 0 if scope == MACHINE else tally.failures[scope[0], UNASSIGNED]
