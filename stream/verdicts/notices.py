"""Warnings about a batch's data. Each names the machines and says what to do."""

from collections.abc import Callable, Iterator

import numpy as np

from stream.config.batch import BatchPlan
from stream.ledger.machine import Findings
from stream.ledger.timeline import Belief
from stream.ledger.units import HOUR, from_hours, to_datetime
from stream.report.base import Notice
from stream.report.wording import counted, figure, some_of
from stream.verdicts.watermark import Watermark


def _when(time: int) -> str:
    return to_datetime(time).isoformat().replace("+00:00", "Z")


def _newest(times: tuple[int, ...]) -> str:
    return (
        f"{len(times):,}, the newest at {_when(times[-1])}" if len(times) > 1 else "".join(map(_when, times))
    )


def _set_aside(findings: Findings) -> str:
    if not findings.set_aside:
        return ""
    time, value, _ = max(findings.set_aside)
    more = f"{len(findings.set_aside):,} values, the newest " if len(findings.set_aside) > 1 else ""
    return f"{more}{round(value / HOUR, 2):,.12g} h at {_when(time)}"


def _unit(findings: Findings) -> str:
    if findings.pace is None:
        return ""
    units = ((10, "tenths of an hour"), (60, "minutes"), (3600, "seconds"))
    guess = next((unit for pace, unit in units if findings.pace <= pace * 1.05), "milliseconds")
    return f"gains {figure(findings.pace)} an hour, perhaps {guess}"


# The code, the detail for one machine (empty if it is not concerned), what happened, and what to do.
_KINDS: tuple[tuple[str, Callable[[Findings], str], str, str], ...] = (
    (
        "reading_set_aside",
        _set_aside,
        "Meter values that run backwards or faster than the clock were set aside",
        "Correct them with a higher revision, or void them.",
    ),
    (
        "meter_restarted",
        lambda findings: _newest(findings.restarts),
        "The meter jumped and ran on from there, and no hours were credited across the jump",
        "If it was replaced, send a meter_change event.",
    ),
    (
        "meter_unit",
        _unit,
        "The meter keeps outrunning the clock and seems to count in another unit",
        "Send its values again in hours, with a higher revision. Until then the batch's hours are wrong.",
    ),
    (
        "wrong_clock",
        lambda findings: _newest(findings.wrong_clock),
        "Dates that lie decades from the rest of the batch were not believed",
        "Check the machine's clock, void these events and send them with the right time.",
    ),
    (
        "failure_outside_observation",
        lambda findings: _newest(findings.outside_observation),
        "Failures up to a machine's first meter value, or after its retirement, were not counted",
        'To count the early ones, send an earlier reading or set observed_from = "new".',
    ),
    (
        "ran_after_retirement",
        lambda findings: "meter still running" * findings.ran_after_retirement,
        "Hours after a machine's retirement were not counted",
        "If it is back in service, void its retired event.",
    ),
)


def data_notices(belief: Belief, watermark: Watermark, plan: BatchPlan) -> Iterator[Notice]:
    findings = sorted(belief.findings.items())
    for code, detail_of, problem, remedy in _KINDS:
        if machines := [f"{name} ({detail})" for name, each in findings if (detail := detail_of(each))]:
            yield Notice(code=code, message=f"{problem}: {some_of(machines)}. {remedy}")
    if watermark.ahead is not None:
        yield Notice(
            code="clock_ahead",
            message=f"The newest event of {watermark.ahead} is over half a year ahead of every other, "
            "so it does not move the watermark. If its date is wrong, void it.",
        )
    if len(watermark.silent):
        names = sorted(belief.machines[row] for row in watermark.silent.tolist())
        yield Notice(
            code="machine_silent",
            message=f"No believable meter value for over {figure(plan.silence_hours)} h from "
            f"{some_of(names)}. Verdicts are confirmed without their hours, which leans toward "
            "rejection. Check the meters, send a retired event, or "
            "raise silence_hours if they report that rarely.",
        )
    yield from _norm_notices(belief, plan)


def _norm_notices(belief: Belief, plan: BatchPlan) -> Iterator[Notice]:
    curve = plan.norm
    if curve.valid_to is not None:
        rows = np.flatnonzero(belief.spans.end_age > from_hours(curve.valid_to)).tolist()
        if names := sorted(belief.machines[row] for row in rows):
            yield Notice(
                code="past_norm_range",
                message=f"The norm curve ends at {figure(curve.valid_to)} h. Later hours and failures of "
                f"{some_of(names)} are left out of the norm comparison and the drift alarm. "
                "To judge them, give a curve with a later valid_to.",
            )
    for field, has_norms in (("system", bool(curve.systems)), ("group", bool(curve.groups))):
        lacking = [each.machine for each in belief.failures if has_norms and not getattr(each.event, field)]
        if len(lacking) > 0.1 * len(belief.failures):
            yield Notice(
                code=f"failure_without_{field}",
                message=f"The comparison by {field} misses {counted(len(lacking), 'failure')} that name "
                f"none, on {some_of(sorted(set(lacking)))}. Revise them with their {field}.",
            )
