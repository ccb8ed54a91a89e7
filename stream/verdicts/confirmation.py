"""Finds the holds that keep the SPRT's decision provisional. A decision with no holds is confirmed.

Late failures cannot undo a rejection, and missing hours have an upper bound. So a rejection is confirmed as
soon as it survives that bound, and the loss of every failure whose hours are uncertain. An acceptance needs
every live machine's hours, time for late failures, and no missing evidence that may flatter the batch.

The bound covers only the machines that are known. Where many are known by their failures alone, others that
have not failed are likely to be missing altogether, so a rejection also waits for first readings. Both
verdicts wait while first readings are seen to arrive out of order.
"""

from collections.abc import Callable, Iterator, Sequence, Set
from functools import cache, partial

from stream.config.batch import BatchPlan
from stream.ledger.thinning import Marks
from stream.ledger.time_units import NEVER, from_hours, to_datetime
from stream.report.verdicts import HoldCode
from stream.report.wording import delay, figure
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.snapshot import TimelineSnapshot
from stream.timeline.timeline import Timeline
from stream.verdicts.holds import Hold, in_order
from stream.verdicts.minimum_hours import short_of
from stream.verdicts.missing_evidence import blank_at
from stream.verdicts.sprt_path import PathPoint, SprtPath
from stream.verdicts.warnings import stuck_failures

_UNREAD_SHARE = 0.1
_FEWEST_UNREAD = 2
"""A single machine without readings may be a mistyped name."""

Cautious = Callable[[Callable[[FailureEntry], bool]], SprtPath]
"""The signature of `Sprt.cautious`."""


def confirm(
    path: SprtPath,
    missing: Sequence[Hold],
    timeline: Timeline,
    frozen: TimelineSnapshot,
    plan: BatchPlan,
    cautious: Cautious,
) -> tuple[SprtPath, tuple[Hold, ...]]:
    """The SPRT path and its holds. A decision that rests on unrecorded hours is removed from the path."""
    decision, holds = path.decision, []
    if decision and path.verdict == "accept":
        holds = [each for each in missing if each.since <= decision.time]
        if frozen.used:
            return SprtPath(steps=path.steps), in_order(holds)
        holds += blank_at(decision.time, timeline, frozen, plan)
        holds += _for_acceptance(decision.time, path.closed_at, frozen, plan)
        holds += _for_first_readings(decision.time, timeline, frozen, unread=0)
    elif decision:
        holds = _for_uncertain_hours(path, timeline, cautious)
        if not timeline.operated or (holds and not decision.reach.operated):
            failed = {step.failure.machine for step in path.steps if step.failure}
            return SprtPath(steps=path.steps), in_order(holds or [Hold("no_hours", partial(sorted, failed))])
        holds = holds or _for_rejection(path, decision, timeline, frozen, plan, cautious)
    elif path.ready_at == NEVER:
        least = plan.min_hours_per_machine or 0
        holds = [Hold("min_hours", partial(short_of, frozen, least), lambda: f"{figure(least)} h")]
    return path, in_order(holds)


def _for_acceptance(time: int, closed_at: int, frozen: TimelineSnapshot, plan: BatchPlan) -> Iterator[Hold]:
    mark, rules = frozen.watermark, frozen.rules
    if time <= rules.complete or not frozen.dated:
        return
    if rules.own_delay is not None:
        if time > mark.time:
            yield from _until(time + rules.own_delay, frozen, plan.report_delay)
        return
    if time > mark.hours_known:
        yield _hours_due(time, frozen)
    if (due := closed_at + from_hours(plan.report_delay)) > mark.present:
        yield _events_due(due, plan.report_delay)


def _for_uncertain_hours(path: SprtPath, timeline: Timeline, cautious: Cautious) -> list[Hold]:
    """Holds for the failures whose hours are unknown, unless the test rejects without those failures."""

    def hold_code(failure: FailureEntry) -> HoldCode | None:
        machine = timeline.named(failure.machine)
        if not machine.is_metered or (failure.loose and failure.time <= timeline.rules.complete):
            return "no_hours"
        if machine.problems.meter.pace:
            return "meter_unit"
        return (
            "meter_stuck"
            if failure.time > timeline.rules.complete and failure in stuck(machine.name)
            else None
        )

    stuck = cache(lambda name: set(stuck_failures(timeline.named(name))))
    machines: dict[HoldCode, set[str]] = {}
    for failure in filter(None, (step.failure for step in path.steps)):
        if code := hold_code(failure):
            machines.setdefault(code, set()).add(failure.machine)
    if not machines or (
        not timeline.by_period and cautious(lambda each: not hold_code(each)).verdict == "reject"
    ):
        return []
    return [Hold(code, partial(sorted, names)) for code, names in machines.items()]


def _for_rejection(
    path: SprtPath,
    decision: PathPoint,
    timeline: Timeline,
    frozen: TimelineSnapshot,
    plan: BatchPlan,
    cautious: Cautious,
) -> list[Hold]:
    mark, rules, moment = timeline.watermark, timeline.rules, decision.moment
    if not frozen.dated:
        return []
    if rules.own_delay is not None and moment > mark.time and moment > rules.complete:
        return list(_until(moment + rules.own_delay, frozen, plan.report_delay))
    if moment <= max(mark.hours_known, rules.complete) and (rules.own_silence or timeline.by_period):
        return []
    if holds := _for_first_readings(moment, timeline, frozen, timeline.unread):
        return holds

    def has_hours(failure: FailureEntry) -> bool:
        """False if it may be a repeat, or if its hours are missing and its meter is no longer read."""
        is_read = not failure.loose or timeline.named(failure.machine).read_at >= mark.live_from
        return is_read and not failure.may_repeat

    unread = {step.failure.machine for step in path.steps if step.failure and not has_hours(step.failure)}
    if mark.suspect_leader and mark.suspect_leader.stopped_at < moment:
        unread.add(mark.suspect_leader.name)
    if moment <= mark.hours_known and not unread:
        return []
    if not timeline.by_period and cautious(has_hours).verdict == "reject":
        return []
    return [_hours_due(moment, frozen, unread)]


def _for_first_readings(moment: int, timeline: Timeline, frozen: TimelineSnapshot, unread: int) -> list[Hold]:
    """A hold while first readings are due. An incomplete start counts twice: it is no mistyped name."""
    rules = frozen.rules
    if (
        rules.own_delay is not None
        or moment <= max(frozen.watermark.live_from, rules.complete)
        or not frozen.dated
    ):
        return []
    incomplete = set(timeline.incomplete_starts(moment))
    if unread + 2 * len(incomplete) < max(_FEWEST_UNREAD, _UNREAD_SHARE * frozen.running):
        return []

    def machines() -> list[str]:
        return sorted({*frozen.named(frozen.columns.is_unread), *incomplete})

    return [Hold("first_readings_due", machines, partial(_awaited, moment + rules.silence))]


def _until(time: int, frozen: TimelineSnapshot, late: float) -> Iterator[Hold]:
    """The holds that last until the watermark passes a time."""
    yield _hours_due(time, frozen)
    if time > frozen.watermark.newest_event:
        yield _events_due(time, late)


def _hours_due(time: int, frozen: TimelineSnapshot, unread: Set[str] = frozenset()) -> Hold:
    """A hold for the live machines' hours up to a time, and for another reading of each ``unread`` one."""

    def lagging() -> Marks:
        known = frozen.columns.known_until
        return (frozen.watermark.live_from <= known) & (known < time)

    def awaited() -> str:
        known = [] if unread else frozen.columns.known_until[lagging()].tolist()
        return _awaited(max(known) + frozen.rules.silence) if known else ""

    return Hold("hours_due", lambda: sorted({*frozen.named(lagging()), *unread}), awaited)


def _events_due(time: int, late: float) -> Hold:
    why = f", since failures may be reported up to {delay(late)} late" if late else ""
    return Hold("events_due", detail=partial(str, why), until=time)


def _awaited(time: int) -> str:
    return f" (awaited until {to_datetime(time):%Y-%m-%d})"
