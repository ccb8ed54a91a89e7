"""Previews what new events or a new plan would do to a batch's verdict, before they are saved."""

import hashlib
import json
from collections.abc import Iterable, Set
from typing import Annotated

from aiohttp import web
from pydantic import Field

from stream.events import Event
from stream.report.base import ReportModel
from stream.report.batch import BatchStatus, Summary
from stream.report.plan import PlanReport
from stream.report.verdicts import TestVerdict
from stream.report.wording import counted, some_of, without_hint
from stream.verdicts.clause import acceptance_clause
from stream.verdicts.plan_changes import keys_of
from stream.verdicts.plan_history import differences
from stream.verdicts.snapshot import VerdictSnapshot
from stream.web.rendering import standing

Seal = Annotated[
    str,
    Field(
        pattern=r"^[0-9a-f]{1,64}$",
        description="That of the preview. If the preview no longer holds, nothing is saved, and the answer "
        "is 409 with the new one as `preview`.",
    ),
]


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


class PlanTerms(PlanReport):
    """A plan that is about to be saved, with its true risks and its length."""

    min_hours_per_machine: float | None
    changes: tuple[str, ...]
    """A sentence for each key that changes. There is none for a new batch."""
    clause: str
    """The acceptance clause, as text to paste into a contract."""


class Effect(ReportModel):
    """A batch's verdict without a change and with it."""

    before: Brief | None
    """Null for a new batch."""
    after: Brief
    notes: tuple[str, ...]
    """New machines, repeats that would count, and warnings that would begin or change."""
    warnings_ended: tuple[str, ...]
    """The codes of the warnings that would end."""
    plan: PlanTerms | None
    """Null unless the batch is new or its plan changes."""
    seal: str
    """A digest of what the preview claims. A save that sends it back acts only if that still holds."""


def effect(
    before: VerdictSnapshot | None,
    after: VerdictSnapshot,
    machines: Set[str] = frozenset(),
    edited: Iterable[Event] = (),
) -> Effect:
    """Compare a batch's verdicts before and after.

    Those of ``machines`` that are new are pointed out, since a mistyped name makes a new machine.
    ``edited`` are the batch's events that were corrected by hand, as `Fleet.edited` gives them.
    """
    old = {each.code: each for each in before.summary.warnings} if before else {}
    new = {each.code: each for each in after.summary.warnings}
    strangers = sorted(machines - {"", *(each.name for each in before.timeline.everyone)}) if before else []
    added = f"These machines are new to the batch, so check their names: {some_of(strangers)}."
    stand_ins = _stand_ins(before, after) if before else []
    begun = [
        code
        for code, each in new.items()
        if code not in old or (each != old[code] and not machines.isdisjoint(each.machines))
    ]
    ended = tuple(code for code in old if code not in new)
    corrected = max((each.revision for each in edited if _rewrites_hours(each)), default=0)
    return Effect(
        before=Brief.of(before.summary) if before else None,
        after=Brief.of(after.summary),
        notes=(
            *([added] if strangers else []),
            *stand_ins,
            *(without_hint(new[code].message) for code in begun),
        ),
        warnings_ended=ended,
        plan=None if before and before.plan == after.plan else _terms(before, after),
        seal=digest(
            before and _substance(before), _substance(after), strangers, stand_ins, begun, ended, corrected
        ),
    )


def digest(*claims: object) -> str:
    """A seal of anything that JSON can hold. A preview that claims more than `effect` seals both."""
    return hashlib.blake2b(
        json.dumps(claims, sort_keys=True, default=str).encode(), digest_size=10
    ).hexdigest()


def outdated(preview: ReportModel) -> web.Response:
    """The answer to a save whose seal is not that of the present preview."""
    error = "nothing was saved, because the batch has changed since the preview; check the new one"
    return web.json_response({"error": error, "preview": preview.model_dump(mode="json")}, status=409)


def _substance(snapshot: VerdictSnapshot) -> list[object]:
    """What a person decides on: the plan, the verdicts and the counts.

    Hours are left out, and counts have three digits, or live events would outdate every preview.
    """
    summary = snapshot.summary
    test = summary.sequential
    return [
        keys_of(snapshot.plan),
        sum(each.facts.type == "plan_change" for each in snapshot.timeline.statements),
        (summary.status, summary.norm_curve.verdict, summary.drift.alarm),
        (test.verdict, test.confirmed, test.lifted, test.decided_at and test.decided_at.failures),
        [f"{count:.3g}" for count in (summary.machines, summary.failures, summary.excluded_failures)],
    ]


def _rewrites_hours(event: Event) -> bool:
    """Whether a correction changed the hours that were on record, which a new reading only adds to."""
    return event.type in ("meter_change", "retired") or bool(
        event.type == "reading" and event.edit and event.edit.was
    )


def _terms(before: VerdictSnapshot | None, after: VerdictSnapshot) -> PlanTerms:
    design = after.sequential.plan
    return PlanTerms(
        **dict(design),
        min_hours_per_machine=after.plan.min_hours_per_machine,
        changes=differences(keys_of(before.plan), keys_of(after.plan)) if before else (),
        clause=acceptance_clause(after.plan, design),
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
