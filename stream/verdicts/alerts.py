"""Decides which alerts a batch's verdicts call for, and stores the state of those already raised."""

import json
import uuid
import zlib
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, Field, ValidationError, field_validator

from stream.config.batch import BatchPlan
from stream.fields import label_key
from stream.ledger.block import StoredFormatError, check_version
from stream.ledger.time_units import HOUR, NEVER, from_datetime
from stream.report.alert import RULES, Alert, AlertData, Rule, Status
from stream.report.remedy import EmergingMode
from stream.report.verdicts import TestVerdict
from stream.report.wording import counted, some_of
from stream.stats.anytime import log_evidence
from stream.verdicts.design import design_sentence
from stream.verdicts.norm_comparison import MACHINE
from stream.verdicts.sentences import drift_sentence, norm_sentence, recovery_sentence, verdict_sentence
from stream.verdicts.snapshot import VerdictSnapshot

FORMAT_VERSION = 5
MAGIC = b"FVA"
_RECENT_ALERTS = 20
_ALERTING = ("provisional", "firing")
_NAMESPACE = uuid.UUID("6f0c5d0e-5b0a-4f0b-9a56-0d3c1f6f7a11")

AlertState = Literal["quiet", "accepted", "provisional", "firing", "recovered", "closed"]
""""recovered" and "closed" mean a rejection that stays on record and raises no alert."""


class RuleMemory(BaseModel):
    """Stores the last announced state of one alert rule."""

    standing: AlertState = "quiet"
    episode: int = 0
    """The number of resolutions so far, which makes the ids of a rule's alerts distinct."""
    failures: int = 0
    """The failure count that the state rests on."""
    test_from: int = -NEVER
    """The start of the sequential test that it belongs to."""
    until: int | None = None
    """The time of the newest evidence that it rests on. Format 1 lacks this field and the next two."""
    counted: int = 0
    """The batch's failures up to then."""
    plan: int | None = None
    """A checksum of the plan."""
    modes: list[str] = Field(default_factory=list)
    """The emerging modes that have been announced."""


class Moment(NamedTuple):
    """Says when and by which installation an alert is raised."""

    time: float
    origin: str = ""
    """Differs between installations, so that one that was restored does not use the ids of another."""


class AlertMemory(BaseModel):
    """Holds a batch's alerts. It is stored before they are sent, so a crash may repeat one but loses none."""

    serial: int = 0
    """Of two stored memories, the higher serial is the newer."""
    life: int = 0
    """The batch's epoch, which keeps its alert ids distinct from those of a deleted batch of that name."""
    rules: dict[Rule, RuleMemory] = Field(default_factory=lambda: {rule: RuleMemory() for rule in RULES})
    recent: list[Alert] = Field(default_factory=list)
    undelivered: list[str] = Field(default_factory=list)
    plan_keys: dict[str, Any] = Field(default_factory=dict)
    """The plan by which the batch was last judged, so that a change shows even across a restart."""
    verdict: TestVerdict | None = None
    """What its test said then."""

    @field_validator("rules")
    @classmethod
    def _every_rule(cls, stored: dict[Rule, RuleMemory]) -> dict[Rule, RuleMemory]:
        """Formats before 5 lack the rule for emerging modes."""
        return {rule: stored.get(rule) or RuleMemory() for rule in RULES}

    def encode(self) -> bytes:
        return MAGIC + bytes([FORMAT_VERSION]) + self.model_dump_json().encode()

    @classmethod
    def decode(cls, data: bytes) -> "AlertMemory":
        check_version("a batch's stored alerts", int.from_bytes(data[3:4]), FORMAT_VERSION)
        try:
            return cls.model_validate_json(data[4:])
        except ValidationError as error:
            raise StoredFormatError(
                f"a batch's stored alerts are damaged: {error.errors()[0]['msg']}"
            ) from None

    def wanted(self, rule: Rule, snapshot: VerdictSnapshot) -> AlertState:
        """The alert state that the evidence calls for."""
        memory = self.rules[rule]
        if rule == "drift":
            return "firing" if snapshot.drift.alarm or self._drift_persists(snapshot) else "quiet"
        if rule == "norm_curve":
            return "firing" if _norm_fires(memory, snapshot) else "quiet"
        test = snapshot.test
        if test.decision is None or (memory.standing != "quiet" and memory.test_from != test.start):
            return "quiet"
        # A machine that joins late moves the watermark back. That alone takes no decision back.
        if test.verdict == "accept":
            return "accepted" if test.confirmed or memory.standing == "accepted" else "quiet"
        if memory.standing == "recovered" and _stays_better(memory, snapshot):
            return "recovered"
        if lifted := snapshot.lifted:
            return lifted
        return "firing" if test.confirmed or memory.standing == "firing" else "provisional"

    def _drift_persists(self, snapshot: VerdictSnapshot) -> bool:
        """Whether a firing drift alert stays because the watermark has merely moved back to before it."""
        memory = self.rules["drift"]
        since = next((each.data.since for each in reversed(self.recent) if each.data.rule == "drift"), None)
        return (
            memory.standing == "firing"
            and since is not None
            and snapshot.watermark.time < from_datetime(since)
            and snapshot.tally.failures[MACHINE] >= memory.failures
            and memory.plan in (None, _checksum(snapshot.plan))
        )

    def move(self, rule: Rule, state: AlertState, snapshot: VerdictSnapshot, now: Moment) -> None:
        """Change a rule's state, and queue the alerts that announce it."""
        memory = self.rules[rule]
        before, after = memory.standing, state
        if before == "firing" or (before in ("provisional", "accepted") and after not in _ALERTING):
            self._raise(_describe(rule, "resolved", memory, snapshot), now)
            memory.episode += 1
        if after == "provisional" or after == "firing":
            self._raise(_describe(rule, after, memory, snapshot), now)
        memory.standing, memory.test_from = after, snapshot.test.start
        memory.failures, memory.until = snapshot.tally.failures[MACHINE], snapshot.watermark.last_event
        if rule == "sequential" and (decision := snapshot.test.decision):
            memory.failures = decision.failures
            memory.until = max([decision.time, *(step.time for step in snapshot.test.sprt_path.steps)])
        memory.counted, memory.plan = _counted(snapshot, memory.until), _checksum(snapshot.plan)

    def has_announced(self, modes: Sequence[EmergingMode]) -> bool:
        return {label_key(each.mode) for each in modes} == set(map(label_key, self.rules["emerging"].modes))

    def announce(self, modes: Sequence[EmergingMode], snapshot: VerdictSnapshot, now: Moment) -> None:
        """Raise an alert for the modes that are new. It resolves when no mode is left."""
        memory = self.rules["emerging"]
        new = [each for each in modes if label_key(each.mode) not in map(label_key, memory.modes)]
        if new or not modes:
            self._raise(_describe_modes(new, memory.modes, snapshot), now)
            memory.episode += 1
        memory.standing, memory.modes = "firing" if modes else "quiet", [each.mode for each in modes]

    def end_all(self, batch: str, why: str, now: Moment) -> bool:
        """Resolve the active alerts of a batch that is no longer judged. True if anything changed."""
        active = {rule: memory for rule, memory in self.rules.items() if memory.standing != "quiet"}
        for rule, memory in active.items():
            if memory.standing in _ALERTING:
                self._raise(_ending(batch, rule, memory, why), now)
                memory.episode += 1
            memory.standing, memory.modes = "quiet", []
        return bool(active)

    def _raise(self, data: AlertData, now: Moment) -> None:
        """Queue an alert. Its id is deterministic, so two workers that both claim the batch agree on it."""
        episode = self.rules[data.rule].episode
        name = json.dumps(
            [now.origin, data.batch, self.life, data.rule, episode, data.status, str(data.since)]
        )
        alert = Alert(
            id=str(uuid.uuid5(_NAMESPACE, name)),
            subject=data.batch,
            time=datetime.fromtimestamp(now.time, UTC),
            data=data,
        )
        self.undelivered.append(alert.id)
        self.recent = [*self.recent, alert][-max(_RECENT_ALERTS, len(self.undelivered)) :]


def _norm_fires(memory: RuleMemory, snapshot: VerdictSnapshot) -> bool:
    """Fire once confirmed, and keep firing until the evidence is gone or corrected, to avoid flapping."""
    norm, tally, settled = snapshot.norm, snapshot.tally, snapshot.settled
    if norm.is_above(tally.failures[MACHINE], tally.moments) and (
        memory.standing == "firing" or norm.is_above(settled.failures, settled.moments)
    ):
        return True
    if memory.standing != "firing":
        return False
    failures, expected = snapshot.tally.failures[MACHINE], snapshot.tally.moments.expected(norm.curve)
    corrected = failures < memory.failures or memory.plan not in (None, _checksum(snapshot.plan))
    return not corrected and failures > expected > 0 and log_evidence(failures, expected) > 0


def _stays_better(memory: RuleMemory, snapshot: VerdictSnapshot) -> bool:
    """Whether a recovery still holds. It does until its evidence is gone, so the alert cannot flap."""
    failures = snapshot.tally.failures[MACHINE]
    expected = snapshot.tally.moments.expected(snapshot.norm.curve)
    return (
        memory.plan == _checksum(snapshot.plan)
        and failures < expected
        and log_evidence(failures, expected) > 0
    )


def _checksum(plan: BatchPlan) -> int:
    """A checksum of the plan, without its parts and the names of systems, which alerts do not depend on."""
    names: dict[str, Any] = {
        "parts": True,
        "other_systems": True,
        "norm_curve": {"systems": {"__all__": {"names"}}},
    }
    return zlib.crc32(plan.model_dump_json(exclude_defaults=True, exclude=names).encode())


def _counted(snapshot: VerdictSnapshot, until: int) -> int:
    return sum(each.time <= until for each in snapshot.timeline.failures)


def _reason(rule: Rule, before: RuleMemory, snapshot: VerdictSnapshot) -> str:
    """A sentence on why an alert state was withdrawn. Empty if later evidence simply ended it."""
    if before.until is None:
        return ""
    if before.plan != _checksum(snapshot.plan):
        return " The plan has changed."
    lost = before.counted - _counted(snapshot, before.until)
    if before.standing == "accepted":
        if lost < 0:
            return f" The time before it has {counted(-lost, 'more failure')} than was known."
        return "" if snapshot.test.holds else " The hours or failures before it have been corrected."
    if lost > 0:
        return f" It rested on {counted(lost, 'failure')} that no longer count{'s' * (lost == 1)}."
    return " Newer or corrected hours have come in." if rule == "sequential" else ""


def _why_lifted(snapshot: VerdictSnapshot) -> str:
    if snapshot.lifted == "recovered" or snapshot.closing is None:
        return recovery_sentence(snapshot.norm_curve)
    why = snapshot.closing.facts.note or "no reason given"
    return f"An engineer has closed the rejection: {why.rstrip('.')}."


def _ending(batch: str, rule: Rule, before: RuleMemory, why: str) -> AlertData:
    return AlertData(
        batch=batch,
        rule=rule,
        status="resolved",
        verdict={"sequential": "continue", "norm_curve": "within"}.get(rule, "normal"),
        sentence=f"{why} Its alert no longer stands.",
        failures=before.failures,
        operating_hours=0,
        expected_failures=0,
        mtbf=None,
        mtbf_norm=None,
        since=None,
        outliers=(),
    )


def _describe_modes(
    new: Sequence[EmergingMode], before: Sequence[str], snapshot: VerdictSnapshot
) -> AlertData:
    failures, hours = snapshot.failures, snapshot.operating_hours
    ended = f"{some_of(before)}: the failures have stopped, were corrected, or have been usual for a year."
    return AlertData(
        batch=snapshot.batch,
        rule="emerging",
        status="firing" if new else "resolved",
        verdict="alarm" if new else "normal",
        sentence=" ".join(each.sentence for each in new[:3]) or f"No mode is emerging any more. {ended}",
        failures=failures,
        operating_hours=hours,
        expected_failures=snapshot.tally.moments.expected(snapshot.norm.curve),
        mtbf=hours / failures if failures and hours else None,
        mtbf_norm=snapshot.plan.mtbf_norm,
        since=min((each.since for each in new), default=None),
        outliers=(),
        emerging=tuple(each.model_copy(update={"machines": each.machines[:20]}) for each in new[:3]),
    )


def _describe(rule: Rule, status: Status, before: RuleMemory, snapshot: VerdictSnapshot) -> AlertData:
    failures, hours = snapshot.failures, snapshot.operating_hours
    mtbf = hours / failures if failures and hours else None
    expected = snapshot.tally.moments.expected(snapshot.norm.curve)
    test, since = snapshot.test, None
    verdict: str
    if rule == "drift":
        verdict, since = "alarm" if snapshot.drift.alarm else "normal", snapshot.drift.since
        sentence = drift_sentence(snapshot.drift)
    elif rule == "norm_curve":
        verdict = snapshot.norm_curve.verdict
        sentence = norm_sentence(snapshot.norm_curve, resolved=status == "resolved")
    else:
        verdict, sentence = test.verdict, verdict_sentence(test.summary, mtbf)
        if (
            status == "resolved"
            and before.standing != "accepted"
            and before.test_from == test.start
            and snapshot.lifted
        ):
            sentence = f"{_why_lifted(snapshot)} {verdict_sentence(test.summary, mtbf, outdated=True)}"
        elif status == "resolved":
            decision = "acceptance" if before.standing == "accepted" else "rejection"
            fate = "is withdrawn" if before.test_from == test.start else "gives way to a new test"
            why = _reason(rule, before, snapshot) if before.test_from == test.start else ""
            sentence = f"The {decision} {fate}.{why} {sentence}"
        elif test.decision is not None:
            failures, hours = test.decision.failures, test.decision.reach.operated / HOUR
            since = snapshot.date(test.decision.time)
    outliers = snapshot.alarming_machines
    if status == "resolved":
        sentence += _reason(rule, before, snapshot) if rule != "sequential" else ""
    else:
        design = snapshot.norm_curve.design
        sentence += f" {design_sentence(design)}" if rule == "norm_curve" or design.verdict == "above" else ""
        sentence += f" Failing more than their share: {some_of(outliers)}." if outliers else ""
    return AlertData(
        batch=snapshot.batch,
        rule=rule,
        status=status,
        verdict=verdict,
        sentence=sentence,
        failures=failures,
        operating_hours=hours,
        expected_failures=expected,
        mtbf=mtbf,
        mtbf_norm=snapshot.plan.mtbf_norm,
        since=since,
        outliers=tuple(outliers[:10]),
    )
