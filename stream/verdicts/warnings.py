"""Produces the warnings about a batch's data. Each names the machines and says what to do.

A message uses no key, flag or command but in its `with_hint`, which the pages leave out.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from math import exp
from operator import attrgetter, sub
from typing import NamedTuple

from scipy.special import gammainc

from stream.config.batch import BatchKeys, BatchPlan
from stream.ledger.records import Record
from stream.ledger.time_units import DAY, HOUR, from_hours, to_datetime
from stream.report.base import Notice
from stream.report.wording import counted, delay, figure, some_of, with_hint
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.machine import NO_PROBLEMS, Machine
from stream.timeline.snapshot import TimelineSnapshot
from stream.verdicts.log_mismatch import mismatch_warnings

_STUCK = ((2, 7 * DAY), (3, 2 * DAY))
"""A meter counts as stuck with at least this many failures at one value, over at least this long."""
_CLOSE_HOURS = 4
_CLUSTER_LEVEL = 0.005
_AGE = attrgetter("age")


def _when(time: int) -> str:
    return f"{to_datetime(time):%Y-%m-%d %H:%M} UTC"


def _at(machine: Machine, time: int) -> str:
    return "" if machine.undated else f" at {_when(time)}"


def _newest(machine: Machine, times: Sequence[int]) -> str:
    if times and machine.undated:
        return "once" if len(times) == 1 else f"{len(times):,} times"
    return (
        f"{len(times):,}, the newest at {_when(times[-1])}" if len(times) > 1 else "".join(map(_when, times))
    )


def _set_aside(machine: Machine) -> str:
    if not (points := machine.problems.meter.set_aside):
        return ""
    time, value, _ = max(points)
    more = f"{len(points):,} values, the newest " if len(points) > 1 else ""
    return f"{more}{round(value / HOUR, 2):,.12g} h{_at(machine, time)}"


def _unit(machine: Machine) -> str:
    if (pace := machine.problems.meter.pace) is None:
        return ""
    units = ((10, "tenths of an hour"), (60, "minutes"), (3600, "seconds"))
    guess = next((unit for most, unit in units if pace <= most * 1.05), "milliseconds")
    return f"gains {figure(pace)} an hour, perhaps {guess}"


def _conflicts(machine: Machine) -> str:
    if not (conflicts := [each for each in machine.conflicts if each.is_dispute]):
        return ""
    time, what = max(each[:2] for each in conflicts)
    more = f"{len(conflicts):,} conflicts, the newest: " if len(conflicts) > 1 else ""
    return f"{more}{what}{_at(machine, time)}"


def _seen_failures(machine: Machine) -> list[FailureEntry]:
    """The counted failures that have a time of their own and are no later than the newest meter value."""
    end = machine.end_time
    seen = [each for each in machine.failures if each.kind == "counted" and each.time <= end]
    return [each for each in seen if not machine.period_of(each)] if machine.periods else seen


def stuck_failures(machine: Machine) -> list[FailureEntry]:
    """The last run of failures, days apart, between which its meter did not move.

    Failures after the newest reading say nothing about the meter, unless they carry its value.
    """
    failures = machine.failures
    if len(failures) < 2 or machine.undated or len(set(map(_AGE, failures))) == len(failures):
        return []
    for _, group in groupby(reversed(_seen_failures(machine)), key=_AGE):
        same = list(group)[::-1]
        if any(len(same) >= least and same[-1].time - same[0].time >= length for least, length in _STUCK):
            return same
    return []


def _stuck(machine: Machine) -> str:
    same = stuck_failures(machine)
    return (
        f"{len(same):,} failures at {figure(same[0].age / HOUR)} h, the newest at {_when(same[-1].time)}"
        if same
        else ""
    )


def _flaws(machine: Machine) -> str:
    flawed = [
        each.record for each in machine.failures if each.record.facts.flaws and each.kind != "duplicate"
    ]
    if not flawed:
        return ""
    more = f"{len(flawed):,} failures, the newest with " if len(flawed) > 1 else ""
    details = " and ".join(f"{name} '{value}'" for name, value in flawed[-1].facts.flaws or ())
    return f"{more}{details}{_at(machine, flawed[-1].time)}"


def _outside(machine: Machine) -> str:
    times = [each.time for each in machine.failures if each.kind == "outside"]
    if times and not machine.is_metered:
        return f"{len(times):,}, and it has no meter value"
    return _newest(machine, times) if times else ""


_NO_METER = "If a machine has no meter value, add its readings, under the very name that its failures have."


class _Kind(NamedTuple):
    code: str
    detail_of: Callable[[Machine], str]
    """Empty if the machine is not concerned."""
    problem: str
    remedy: str
    hint: str = ""


_KINDS = (
    _Kind(
        "id_conflict",
        _conflicts,
        "Records of the same event disagree, and only one of each counts",
        "If they are separate events, give each its own number at the source. Otherwise correct the record.",
        "give each its own id, or give the right one a higher revision",
    ),
    _Kind(
        "flawed_detail",
        _flaws,
        "Failures count although some of their details could not be taken as sent, and were cut or left out",
        "To have those details, put them right at the source and add the failures again.",
    ),
    _Kind(
        "reading_set_aside",
        _set_aside,
        "Meter values that run backwards or faster than the clock were set aside",
        "Correct or remove them.",
        "send them with a higher revision, or void them",
    ),
    _Kind(
        "meter_restarted",
        lambda machine: _newest(machine, machine.problems.meter.restarts),
        "The meter jumped and ran on from there, and no hours were credited across the jump",
        "If it was replaced, declare a meter change.",
        "send a meter_change event",
    ),
    _Kind(
        "meter_rolled_over",
        lambda machine: _newest(machine, machine.problems.meter.rollovers),
        "The meter ran over its top and began again from 0, and its hours were followed across that",
        "If it was replaced instead, declare a meter change.",
        "send a meter_change event",
    ),
    _Kind(
        "meter_unit",
        _unit,
        "The meter keeps outrunning the clock and seems to count in another unit",
        "The batch's hours are wrong until its values are replaced with values in hours.",
        "read the file with --unit, or send them with a higher revision",
    ),
    _Kind(
        "meter_stuck",
        _stuck,
        "The meter stood still while the machine went on failing",
        "If it worked meanwhile, its hours are missing and the batch looks worse than it is: "
        "correct the readings. If it was under repair, remove the repeated failures.",
        "send a higher revision, or void them",
    ),
    _Kind(
        "wrong_clock",
        lambda machine: _newest(machine, machine.problems.wrong_clock),
        "Dates that lie decades from the rest of the batch were set aside",
        "Check the machine's clock, and correct these dates.",
        "void these events and send them with the right time",
    ),
    _Kind(
        "failure_outside_observation",
        _outside,
        "Failures up to a machine's first meter value, or after its retirement, were not counted",
        "To count the early ones, add an earlier reading, or change the plan to count from new.",
        'observed_from = "new", or --observed-from new',
    ),
    _Kind(
        "ran_after_retirement",
        lambda machine: "meter still running" * machine.problems.ran_after_retirement,
        "Hours after a machine's retirement were not counted",
        "If it is back in service, remove its retirement.",
        "void its retired event",
    ),
)


def data_warnings(timeline: TimelineSnapshot, plan: BatchKeys) -> Iterator[Notice]:
    if timeline.gaps:
        gaps = [
            f"{each.id or _when(each.time)} ({each.facts.note or 'no reason given'})"
            for each in timeline.gaps
        ]
        yield Notice(
            code="evidence_lost",
            message=with_hint(
                f"Events of this batch may have been lost: {some_of(gaps, most=3)}. "
                "Missing failures flatter a batch, so no acceptance is confirmed. "
                "Add the events again or accept the loss, and then remove the notice of it.",
                "close the gap with `fleetverdict gaps`",
            ),
        )
    if timeline.refused:
        yield _refusal_warning(timeline.refused)
    if timeline.used:
        yield second_hand_warning(timeline.used)
    eventful = timeline.eventful
    failed = [each for each in eventful if each.failures]
    with_problems = [each for each in eventful if each.conflicts or each.problems is not NO_PROBLEMS]
    for code, detail_of, problem, remedy, hint in _KINDS:
        machines = failed if detail_of in (_stuck, _outside, _flaws) else with_problems
        if found := {each.name: detail for each in machines if (detail := detail_of(each))}:
            details = some_of([f"{name} ({detail})" for name, detail in found.items()])
            remedy = with_hint(remedy, hint)
            if detail_of is _outside and (
                unmetered := sum(not timeline.machine(name).is_metered for name in found)
            ):
                remedy = _NO_METER if unmetered == len(found) else f"{_NO_METER} {remedy}"
            yield Notice(code=code, message=f"{problem}: {details}. {remedy}", machines=tuple(found))
    if ahead := timeline.watermark.ahead:
        yield Notice(
            code="clock_ahead",
            message=with_hint(
                f"Only {ahead} has reported since {_when(timeline.watermark.present)}, up to "
                f"{_when(timeline.watermark.last_event)}. That counts, but verdicts wait for a second "
                "machine to report. Add the other machines' newer data, or retire those that have stopped. "
                "If the date was mistyped, correct it.",
                "void the events that are dated ahead",
            ),
            machines=(ahead,),
        )
    if timeline.silent:
        yield Notice(
            code="machine_silent",
            message=with_hint(
                f"No usable meter value has come for over {delay(plan.silence)} from "
                f"{some_of(timeline.silent)}. Verdicts no longer wait for their hours. "
                "Add their readings, or retire those that have stopped.",
                "send a retired event, or raise silence_hours if they report that rarely",
            ),
            machines=tuple(timeline.silent),
        )
    yield from mismatch_warnings(timeline, plan)
    yield from _cluster_warning(timeline, [each for each in failed if len(each.failures) > 1], plan)
    if isinstance(plan, BatchPlan):
        yield from _norm_warnings(timeline, plan)


def second_hand_warning(machines: Sequence[str]) -> Notice:
    return Notice(
        code="used_meters",
        message=with_hint(
            f"The batch is observed from new, but {some_of(machines)} joined with hours on the meter "
            "whose failures do not seem to be on record, and those hours flatter it. "
            "Add a reading of 0 h for each machine that is on record from new, "
            "or change the plan to count from each machine's first reading.",
            'observed_from = "first_reading", or --observed-from first_reading',
        ),
        machines=tuple(machines),
    )


def _refusal_warning(refused: Sequence[Record]) -> Notice:
    reasons = list(dict.fromkeys((each.facts.note or "no reason given")[:200] for each in refused))
    return Notice(
        code="records_refused",
        message=with_hint(
            f"{counted(len(refused), 'refused record')} may be among this batch's failures "
            f"({some_of(reasons, most=3)}). Missing failures flatter a batch, so no acceptance is confirmed. "
            "Put them right and add them again, or dismiss them.",
            "`fleetverdict dead-letters dismiss`",
        ),
    )


def _cluster_warning(
    timeline: TimelineSnapshot, machines: Sequence[Machine], plan: BatchKeys
) -> Iterator[Notice]:
    """Count the failures that closely follow another, against what each machine's own rate would give."""
    hours = int((timeline.columns.end_age - timeline.columns.start_age).sum()) / HOUR
    if plan.same_failure_hours or not hours or not timeline.failures:
        return
    close, by_chance, names = 0, 0.0, []
    width = min(_CLOSE_HOURS, hours / len(timeline.failures) / 10)
    for machine in machines:
        ages = [each.age for each in _seen_failures(machine)]
        worked = (machine.end_age - machine.start_age) / HOUR
        if len(ages) > 1 and worked > width:
            own = len([gap for gap in map(sub, ages[1:], ages) if gap <= width * HOUR])
            close += own
            by_chance += (len(ages) - 1) * (1 - exp(-len(ages) * width / worked))
            names += [machine.name] * bool(own)
    excess = close - by_chance
    if excess >= max(1.5, 0.05 * len(timeline.failures)) and gammainc(close, by_chance) < _CLUSTER_LEVEL:
        yield Notice(
            code="failures_cluster",
            message=with_hint(
                f"{counted(close, 'failure')} of {len(timeline.failures):,} came within {figure(width)} "
                f"operating hours of the one before, where chance would give {figure(by_chance)}, on "
                f"{some_of(names)}. If these are several work orders for one breakdown, exclude the repeats, "
                "or have the plan count each breakdown once.",
                f"same_failure_hours = {width:.2g}",
            ),
            machines=tuple(names),
        )


def _norm_warnings(timeline: TimelineSnapshot, plan: BatchPlan) -> Iterator[Notice]:
    curve = plan.norm
    if curve.valid_to is not None:
        last = from_hours(curve.valid_to)
        if names := timeline.named(timeline.columns.end_age > last):
            yield Notice(
                code="past_norm_range",
                message=with_hint(
                    f"The norm curve ends at {figure(curve.valid_to)} h. Later hours and failures of "
                    f"{some_of(names)} are left out of the norm comparison and the drift alarm. "
                    "To judge them, give the plan a curve that holds to a greater age.",
                    "a later valid_to",
                ),
                machines=tuple(names),
            )
    for field in ["system"] * bool(curve.systems) + ["group"] * bool(curve.groups):
        lacking = [each.machine for each in timeline.failures if not getattr(each.record.facts, field)]
        if len(lacking) > 0.1 * len(timeline.failures):
            names = sorted(set(lacking))
            yield Notice(
                code=f"failure_without_{field}",
                message=f"The comparison by {field} misses {counted(len(lacking), 'failure')} that name "
                f"none, on {some_of(names)}. Fill in their {field} at the source, and add them again.",
                machines=tuple(names),
            )
