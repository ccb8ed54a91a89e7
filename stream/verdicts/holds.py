"""Defines the holds: the reasons why a verdict is withheld or provisional, and what ends each."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from stream.ledger.time_units import NEVER, to_datetime
from stream.report.verdicts import HoldCode, Reason, Waiting
from stream.report.wording import some_of, with_hint

_MOST_NAMED = 100


class _Words(NamedTuple):
    until: str
    next_step: str
    needs_action: bool = True


_REASONS: dict[HoldCode, _Words] = {
    "no_hours": _Words(
        "operating hours are in for {machines}",
        "Add the hour-meter readings of the machines that have failed.",
    ),
    "used_meters": _Words(
        "the plan counts from each machine's first reading, since the meters of {machines} show hours that "
        "nobody recorded",
        with_hint(
            "Add a reading of 0 h for each machine that is on record from new, or change the plan.",
            'observed_from = "first_reading"',
        ),
    ),
    "records_refused": _Words(
        "the refused records that may be its failures ({detail}) are sent again or dismissed",
        "Put the refused records right and add them again, or dismiss them.",
    ),
    "evidence_lost": _Words(
        "the notice that evidence may be lost is removed",
        with_hint(
            "Send the lost events again or accept their loss, and then remove the notice.", "close the gap"
        ),
    ),
    "failures_unmetered": _Words(
        "the failures of {machines} have readings to go with them",
        "Add readings under the names that the failures have, or exclude those failures.",
    ),
    "failures_begin_late": _Words(
        "the failures from before the first one on record are in",
        "Add the earlier failures, or declare the evidence complete if there were none.",
    ),
    "failures_end_early": _Words(
        "the failures from after the last one on record are in",
        "Add the later failures, or declare the evidence complete if there were none.",
    ),
    "id_conflict": _Words(
        "the failures of {machines} that share a number are told apart",
        with_hint(
            "Give each failure its own number, or correct the one on record.",
            "its own id, or a higher revision",
        ),
    ),
    "meter_unit": _Words(
        "the meter values of {machines} are in hours",
        with_hint("Replace the meter values with values in hours.", "--unit, or a higher revision"),
    ),
    "meter_stuck": _Words(
        "the hours of {machines} are known, whose meter stood still between failures",
        "Correct the stuck meter's readings, remove repeated failures, or declare the evidence complete.",
    ),
    "min_hours": _Words(
        "each machine has run {detail}, which {machines} must still do",
        "Keep running until each machine has its least hours, or retire those that will not.",
        needs_action=False,
    ),
    "first_readings_due": _Words(
        "first readings are in for {machines}{detail}",
        "Wait for the first readings of the machines that have none.",
        needs_action=False,
    ),
    "hours_due": _Words(
        "newer hours are in for {machines}{detail}",
        "Wait for the newer readings, or retire the machines that have stopped.",
        needs_action=False,
    ),
    "events_due": _Words(
        "the batch's events reach {date}{detail}",
        "Wait for late failures, or declare the evidence complete if all are in.",
        needs_action=False,
    ),
}
_ORDER = list(_REASONS)
HOLD_OF_STEP = {words.next_step: code for code, words in _REASONS.items()}


class Hold(NamedTuple):
    """Describes one hold on one batch. Its machines are listed only when a report is made."""

    code: HoldCode
    machines: Callable[[], Sequence[str]] = tuple
    detail: Callable[[], str] = str
    since: int = -NEVER
    """It cannot affect a decision before this time."""
    until: int = -NEVER
    """The time that the batch's events must reach."""

    @property
    def next_step(self) -> str:
        return _REASONS[self.code].next_step

    @property
    def needs_action(self) -> bool:
        return _REASONS[self.code].needs_action


def in_order(holds: Sequence[Hold]) -> tuple[Hold, ...]:
    return tuple(sorted(holds, key=lambda hold: _ORDER.index(hold.code)))


def machines_of(holds: Sequence[Hold]) -> list[str]:
    return sorted({name for hold in holds for name in hold.machines()})


def waiting_for(holds: Sequence[Hold], *, is_given: bool) -> Waiting:
    """The holds as the report gives them. ``is_given`` is false if they leave the test with no verdict."""
    reasons, names = tuple(map(_reason, holds)), machines_of(holds)
    until = max(hold.until for hold in holds)
    opening = "Provisional" if is_given else "No verdict"
    return Waiting(
        reasons=reasons,
        machines=tuple(names[:_MOST_NAMED]),
        machine_count=len(names),
        until=None if until == -NEVER else to_datetime(until),
        gap=any(hold.code == "evidence_lost" for hold in holds),
        sentence=f"{opening} until {', and until '.join(each.until for each in reasons)}.",
    )


def _reason(hold: Hold) -> Reason:
    words, names = _REASONS[hold.code], hold.machines()
    return Reason(
        code=hold.code,
        until=words.until.format(
            machines=some_of(names, most=5) or "its machines",
            detail=hold.detail(),
            date=to_datetime(hold.until).date(),
        ),
        next_step=words.next_step,
        needs_action=words.needs_action,
        machines=tuple(names[:_MOST_NAMED]),
        machine_count=len(names),
    )
