"""Builds the rows that list a snapshot's machines, its failures and one machine's record."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from datetime import datetime
from functools import partial
from typing import Literal

from stream.events import Edit, Event, Failure, Reading, Retired
from stream.ledger.deduplication import is_sent_again
from stream.ledger.time_units import HOUR, NEVER, from_datetime, from_hours, to_datetime
from stream.report.listings import (
    Edited,
    FailureRow,
    MachineRecord,
    MachineRow,
    MeterRow,
    event_key,
    machine_of,
)
from stream.report.wording import figure
from stream.timeline.cached_property import lazy
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.machine import Machine
from stream.verdicts.analysis import machine_rates
from stream.verdicts.audit_trail import event_row
from stream.verdicts.corrections import Corrections
from stream.verdicts.snapshot import VerdictSnapshot

_WHY_NOT = {
    "repeat": "It repeats a fault code that was not quiet for {plan.code_quiet_hours:g} operating hours.",
    "duplicate": "It is within {plan.same_failure_hours:g} operating hours of a counted failure, "
    "so it is the same breakdown.",
    "outside": "It came before the machine's first meter value, or after its retirement.",
}


def machine_rows(snapshot: VerdictSnapshot, only: Collection[str] | None = None) -> list[MachineRow]:
    """The batch's machines, or only these, in the order of their names."""
    summary, norm, holding = snapshot.summary, snapshot.norm, set(snapshot.test.holding)
    outliers = {each.machine for each in summary.outliers}
    warnings: defaultdict[str, list[str]] = defaultdict(list)
    for warning in snapshot.warnings:
        for name in warning.machines:
            warnings[name].append(warning.code)
    rates = dict(
        zip(snapshot.evidence.machines, machine_rates(snapshot.evidence).estimate.tolist(), strict=True)
    )

    def row(machine: Machine) -> MachineRow:
        start, end = (min(age, norm.valid_to) / HOUR for age in (machine.start_age, machine.end_age))
        expected = max((end - start) * (norm.curve.a * (end + start) + norm.curve.b), 0)
        counted = [each.age for each in machine.failures if each.kind == "counted"]
        return MachineRow(
            machine=machine.name,
            state=_state(machine, snapshot),
            operating_hours=(machine.end_age - machine.start_age) / HOUR,
            age_hours=machine.end_age / HOUR,
            failures=len(counted),
            expected_failures=expected,
            ratio=sum(age <= norm.valid_to for age in counted) / expected if expected else None,
            relative_rate=rates.get(machine.name),
            uncounted_failures=machine.failures_on_record - len(counted),
            last_reading=snapshot.date(machine.end_time),
            holds_verdict=machine.name in holding,
            outlier=machine.name in outliers,
            warnings=tuple(warnings.get(machine.name, ())),
        )

    return [row(each) for each in snapshot.timeline.everyone if only is None or each.name in only]


def _state(
    machine: Machine, snapshot: VerdictSnapshot
) -> Literal["running", "silent", "withdrawn", "worn_out", "no_evidence"]:
    if retirement := machine.retirement:
        return "worn_out" if retirement.facts.reason == "worn_out" else "withdrawn"
    if snapshot.watermark.is_silent(machine):
        return "silent"
    return "running" if machine.is_running else "no_evidence"


def failure_rows(snapshot: VerdictSnapshot, failures: Iterable[FailureEntry]) -> list[FailureRow]:
    """These failures, in the order of time."""
    numbers = {step.failure.record: step.failures for step in snapshot.test.sprt_path.steps if step.failure}

    def row(failure: FailureEntry) -> FailureRow:
        record, facts, counts = failure.record, failure.record.facts, failure.kind == "counted"
        number, edit = numbers.get(record), Edit.model_validate_json(facts.edit) if facts.edit else None
        return FailureRow(
            machine=record.machine,
            time=snapshot.date(failure.time),
            age_hours=None if failure.kind == "outside" else failure.age / HOUR,
            system=facts.system,
            part=facts.part,
            position=facts.position,
            group=facts.group,
            cause=facts.cause,
            code=facts.code,
            id=record.id,
            counts=counts,
            kind=failure.kind,
            why=_why_it_counts(snapshot, failure, number) if counts else _why_not(snapshot, failure),
            test_number=number,
            deciding=number is not None and snapshot.test.decision is not None,
            repair_hours=facts.repair_hours,
            labour_hours=facts.labour_hours,
            cost=facts.cost,
            relevant=facts.relevant,
            note=facts.note,
            flaws=(facts.flaws and ", ".join(f"{name} '{value}'" for name, value in facts.flaws)) or None,
            edited_by=edit and edit.by,
            edited_at=edit and edit.at,
            event=partial(record.event, snapshot.batch),
        )

    return list(map(row, sorted(failures, key=lambda each: (each.time, numbers.get(each.record, 0)))))


def _why_it_counts(snapshot: VerdictSnapshot, failure: FailureEntry, number: int | None) -> str:
    test, valid_to = snapshot.test, snapshot.norm.valid_to
    if number is not None:
        rejected = test.verdict == "reject" and number == len(test.sprt_path.steps)
        return f"It is failure {number} of the test{', and rejected the batch' * rejected}."
    if failure.age > valid_to:
        return f"It counts in the MTBF only, since the norm curve ends at {figure(valid_to / HOUR)} h."
    if failure.time < test.start:
        return "It came before the test began."
    if test.decision:
        return "It came after the test was decided."
    return "It counts in the MTBF and against the norm."


def _why_not(snapshot: VerdictSnapshot, failure: FailureEntry) -> str:
    facts = failure.record.facts
    if failure.kind == "duplicate" and any(
        is_sent_again(failure.record, each.record)
        for each in snapshot.timeline.machine(failure.machine).failures
    ):
        return "It was sent again with its flawed details put right, and that version counts."
    if failure.kind != "excluded":
        return _WHY_NOT[failure.kind].format(plan=snapshot.plan)
    if facts.relevant:
        return f"The plan leaves out failures with its cause, {facts.cause}."
    return f"It is excluded: {facts.note}" if facts.note else "It is marked as not relevant."


class Listing:
    """Wraps a snapshot with its rows, which are built on first access and then cached."""

    def __init__(self, snapshot: VerdictSnapshot) -> None:
        self.snapshot = snapshot

    @property
    def dated(self) -> bool:
        return self.snapshot.timeline.dated

    @property
    def newest(self) -> datetime | None:
        """The time of the newest accepted event, even if it was made up from an age."""
        newest = self.snapshot.watermark.newest_event
        return None if newest == -NEVER else to_datetime(newest)

    @lazy
    def machines(self) -> list[MachineRow]:
        return machine_rows(self.snapshot)

    @lazy
    def failures(self) -> list[FailureRow]:
        return failure_rows(
            self.snapshot, (one for each in self.snapshot.timeline.everyone for one in each.reports())
        )

    @lazy
    def labels(self) -> set[str]:
        """Which of `part` and `position` some failure has."""
        return {name for name in ("part", "position") if any(getattr(row, name) for row in self.failures)}

    @lazy
    def tested(self) -> list[FailureRow]:
        """The failures that the sequential test took, in its order."""
        taken = (step.failure for step in self.snapshot.test.sprt_path.steps if step.failure)
        return sorted(failure_rows(self.snapshot, taken), key=lambda row: row.test_number or 0)

    @lazy
    def excluded(self) -> list[FailureRow]:
        incidents = self.snapshot.timeline.incidents
        return failure_rows(self.snapshot, (each for each in incidents if each.kind == "excluded"))

    @lazy
    def kinds(self) -> Counter[str]:
        """How many failures of each kind are on record."""
        timeline = self.snapshot.timeline
        folded = Counter(repeat=sum(len(flood) for each in timeline.everyone for flood in each.floods))
        return Counter(each.kind for each in timeline.incidents) + folded

    def duplicates_of(self, keys: Collection[str]) -> list[FailureRow]:
        """The other reports of the same breakdowns. One of them would count if these failures did not."""
        machines, found = set(map(machine_of, keys)), []
        for machine in (each for each in self.snapshot.timeline.everyone if each.name in machines):
            follows = False
            for failure in machine.failures:
                is_named = event_key(failure.record.event(self.snapshot.batch)) in keys
                if failure.kind == "counted":
                    follows = is_named
                elif failure.kind == "duplicate" and follows and not is_named:
                    found.append(failure)
        return failure_rows(self.snapshot, found)

    def record(self, machine: str, events: Iterable[Event]) -> MachineRecord | None:
        """One machine's record, given all its kept events. None if the batch has no such machine."""
        snapshot = self.snapshot
        if not (rows := machine_rows(snapshot, [machine])):
            return None
        events = sorted(events, key=_time_of)
        corrections = Corrections(events)
        others = (
            each
            for each in events
            if not isinstance(each, Reading | Failure) or _is_void_failure(each)
            if not corrections.has_replaced(each)
        )
        return MachineRecord(
            batch=snapshot.batch,
            machine=rows[0],
            warnings=tuple(each for each in snapshot.summary.warnings if each.code in rows[0].warnings),
            meter=tuple(self._meter(machine, events)),
            failures=tuple(failure_rows(snapshot, snapshot.timeline.machine(machine).reports())),
            events=tuple(event_row(each, self.dated) for each in others if each.type not in _BOOKKEEPING),
        )

    def _meter(self, machine: str, events: Iterable[Event]) -> Iterator[MeterRow]:
        findings = self.snapshot.timeline.machine(machine).problems
        set_aside, misdated = {point[:2] for point in findings.meter.set_aside}, set(findings.wrong_clock)
        for event in events:
            if not isinstance(event, Reading | Failure | Retired):
                continue
            state: Literal["believed", "set_aside", "void"] = "believed"
            if event.void or event.hours is None:
                if not isinstance(event, Reading):
                    continue
                state = "void"
            elif (_time_of(event), from_hours(event.hours)) in set_aside or _time_of(event) in misdated:
                state = "set_aside"
            yield MeterRow(
                key=event_key(event),
                time=event.time if self.dated else None,
                hours=event.hours,
                source=event.type,
                standing=state,
                edit=Edited.of(event),
            )


_BOOKKEEPING = ("period", "undated")


def _is_void_failure(event: Event) -> bool:
    return isinstance(event, Failure) and event.void


def _time_of(event: Event) -> int:
    assert event.time is not None
    return from_datetime(event.time)
