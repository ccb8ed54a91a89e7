"""Previews what new events would do to a batch's verdict, before they are saved."""

from collections.abc import Set

from stream.report.base import ReportModel
from stream.report.batch import BatchStatus, Summary
from stream.report.verdicts import TestVerdict
from stream.report.wording import counted, some_of
from stream.verdicts.snapshot import VerdictSnapshot
from stream.web.rendering import standing


class Brief(ReportModel):
    """A batch's verdict in a few fields."""

    standing: str
    """As the pages' badge has it."""
    tone: str
    """The badge's colour."""
    status: BatchStatus
    sentence: str
    verdict: TestVerdict
    confirmed: bool
    machines: int
    operating_hours: float
    failures: int
    mtbf: float | None

    @classmethod
    def of(cls, summary: Summary) -> "Brief":
        tone, words = standing(summary)
        return cls(
            standing=words,
            tone=tone,
            status=summary.status,
            sentence=summary.sentence,
            verdict=summary.sequential.verdict,
            confirmed=summary.sequential.confirmed,
            machines=summary.machines,
            operating_hours=summary.operating_hours,
            failures=summary.failures,
            mtbf=summary.mtbf.estimate,
        )


class Effect(ReportModel):
    """A batch's verdict without some events and with them."""

    before: Brief | None
    """Null for a new batch."""
    after: Brief
    notes: tuple[str, ...]
    """New machines, repeats that would count, and warnings that would begin or change."""
    warnings_ended: tuple[str, ...]
    """The codes of the warnings that would end."""


def effect(
    before: VerdictSnapshot | None, after: VerdictSnapshot, machines: Set[str] = frozenset()
) -> Effect:
    """Compare a batch's verdicts before and after.

    Those of ``machines`` that are new are pointed out, since a mistyped name makes a new machine.
    """
    old = {each.code: each for each in before.summary.warnings} if before else {}
    new = {each.code: each for each in after.summary.warnings}
    strangers = sorted(machines - {"", *(each.name for each in before.timeline.everyone)}) if before else []
    added = f"These machines are new to the batch, so check their names: {some_of(strangers)}."
    return Effect(
        before=Brief.of(before.summary) if before else None,
        after=Brief.of(after.summary),
        notes=(
            *([added] if strangers else []),
            *(_stand_ins(before, after) if before else []),
            *(
                each.message
                for code, each in new.items()
                if code not in old or (each != old[code] and not machines.isdisjoint(each.machines))
            ),
        ),
        warnings_ended=tuple(code for code in old if code not in new),
    )


def _stand_ins(before: VerdictSnapshot, after: VerdictSnapshot) -> list[str]:
    """Notes of the repeated reports that would now count.

    When a breakdown's first report goes, its next one counts instead.
    """
    reports = (one for each in before.timeline.everyone for one in each.reports())
    echoes = {each.record for each in reports if each.kind in ("repeat", "duplicate")}
    machines = [each.machine for each in after.timeline.failures if each.record in echoes] if echoes else []
    if not machines:
        return []
    return [
        f"{counted(len(machines), 'report')} of {some_of(sorted(set(machines)))} that only repeated "
        "another failure would now count."
    ]
