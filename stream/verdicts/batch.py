"""One batch inside a running service: its ledger, verdicts, alerts and stored entries."""

from collections.abc import Sequence

from stream.config.batch import BatchPlan
from stream.config.file import Config
from stream.ledger.block import Block
from stream.ledger.changelog import LedgerChangelog, Writes
from stream.ledger.ledger import Ledger
from stream.ledger.limits import Refusal, admit
from stream.ledger.records import Record
from stream.ledger.unassigned_refusals import Seen, UnassignedRefusals
from stream.ledger.units import NEVER, from_hours
from stream.report.alert import RULES, Alert
from stream.verdicts.alert_debounce import AlertDebounce
from stream.verdicts.alerts import MAGIC, AlertMemory, Moment
from stream.verdicts.assessment import Assessment
from stream.verdicts.snapshot import VerdictSnapshot
from stream.verdicts.sprt_path import Exposure, rejects

_LIVE_HOURS = 168


class Batch:
    """Without a plan, as after its table was removed, a batch keeps its evidence and is not judged."""

    def __init__(self, name: str, config: Config, plan: BatchPlan | None) -> None:
        self.snapshot: VerdictSnapshot | None = None
        self.alerts = AlertMemory()
        self._limits = config.limits
        self._journal = LedgerChangelog(Ledger(name, config.reading_interval))
        self._assessment = Assessment(self.ledger, plan) if plan else None
        self._plan = plan
        self._settling = AlertDebounce(config.alert_settle_seconds)
        self._changed = False
        self._unjudged: list[Record] = []
        """The new events other than readings."""
        self._loading = False
        self._alerts_changed = False
        self._alert_keys: list[str] = []
        self._seen = Seen()

    @property
    def ledger(self) -> Ledger:
        return self._journal.settle()

    @property
    def size(self) -> int:
        """About how many events it keeps."""
        return self._journal.ledger.rows

    @property
    def has_plan(self) -> bool:
        return self._plan is not None

    @property
    def _old_after(self) -> int:
        """Events that arrive later than this are taken for history that is being loaded."""
        plan = self._plan
        return (
            from_hours((plan.silence_hours or _LIVE_HOURS) + (plan.report_delay_hours or 0))
            if plan
            else NEVER
        )

    def replan(self, config: Config, plan: BatchPlan | None) -> None:
        self._limits, self._seen = config.limits, Seen()
        if plan != self._plan:
            self._assessment = Assessment(self.ledger, plan) if plan else None
            self._plan, self._changed, self.snapshot = plan, True, None

    def end_alerts(self, why: str, now: Moment) -> list[Alert]:
        """Resolve every standing alert. Returns all that are still to be sent."""
        self._alerts_changed |= self.alerts.end_all(self.ledger.batch, why, now)
        return self.undelivered()

    def store_again(self) -> None:
        self._journal.store_again = self._alerts_changed = True

    def stored_keys(self) -> list[str]:
        return [*self._journal.stored_keys(), *self._alert_keys]

    def restore(self, key: str, value: bytes) -> int:
        """Returns the rows that it adds to those that wait for `settle`."""
        self._changed = True
        if value.startswith(MAGIC):
            memory = AlertMemory.decode(value)
            if not self._alert_keys or memory.serial >= self.alerts.serial:
                self.alerts = memory
            self._alert_keys.append(key)
            return 0
        return self._journal.restore(key, value)

    def settle(self) -> None:
        self._journal.settle()

    def merge(self, block: Block, now: float, *, lazily: bool = False) -> list[Refusal]:
        # A repeat that is taken for new must not set off a judgement, or pass for a load of history.
        lazily = lazily and self._changed
        lazily = lazily and (self._loading or now * 1000 - block.oldest <= self._old_after)
        block, refusals = admit(block, self._journal.ledger if lazily else self.ledger, self._limits)
        if fresh := self._journal.merge(block, lazily=lazily):
            self._changed = True
            self._unjudged += fresh.records
            self._loading = self._loading or now * 1000 - fresh.oldest > self._old_after
        return refusals

    def claim(self, unplaced: UnassignedRefusals) -> bool:
        """Take the refused records that may be this batch's failures. True if there is a new one."""
        if not (self._plan and unplaced.notes):
            return False
        ledger = self.ledger
        block, self._seen = unplaced.claimed_by(
            ledger.batch, ledger.machines, self._seen, self._plan.timezone
        )
        is_new = bool(block) and bool(self._journal.merge(block))
        self._changed |= is_new
        return is_new

    @property
    def needs_judging(self) -> bool:
        return self._changed or bool(self._settling.holds())

    def may_be_rejected(self, coming: Sequence[Record] = ()) -> bool:
        """It has a rejection that waits to be confirmed, or new failures that may bring one about."""
        snapshot, unjudged = self.snapshot, [*self._unjudged, *coming]
        first = min((each.time for each in unjudged), default=NEVER)
        if snapshot and (decision := snapshot.test.decision):
            return (
                snapshot.test.verdict == "reject" or first <= decision.time
            ) and not snapshot.test.confirmed
        if not unjudged or not self._assessment:
            return False
        known, steps = (snapshot.failures, snapshot.test.walk.steps) if snapshot else (0, ())
        least = next((step.reach for step in reversed(steps) if step.time <= first), Exposure())
        return rejects(self._assessment.design, least, known + len(unjudged))

    def judge(self, now: Moment, backlog: bool) -> bool:
        """Bring the verdicts and alerts up to date. True if there is a new snapshot."""
        if not self.needs_judging:
            return False
        self.settle()
        changed, self._changed, self._unjudged = self._changed, False, []
        if self._assessment is None:
            self._settling = AlertDebounce(0)
            self.end_alerts("The batch no longer has a plan.", now)
            return False
        if not self.ledger.has_evidence:
            return False
        if changed or self.snapshot is None:
            self.snapshot = self._assessment.update()
        if self._loading:
            self._settling.saw_old_events(now.time)
            self._loading = backlog
        for rule in RULES:
            while (standing := self.alerts.wanted(rule, self.snapshot)) != self.alerts.rules[rule].standing:
                if not self._settling.allows(rule, standing, now.time):
                    break
                self.alerts.move(rule, standing, self.snapshot, now)
                self._alerts_changed = True
            else:
                self._settling.cancel(rule)
        return changed

    def undelivered(self) -> list[Alert]:
        return [alert for alert in self.alerts.recent if alert.id in self.alerts.undelivered]

    def mark_delivered(self, alert: Alert) -> None:
        if alert.id in self.alerts.undelivered:
            self.alerts.undelivered.remove(alert.id)
            self._alerts_changed = True

    def take_writes(self) -> Writes:
        writes = Writes(self._journal.ledger.batch)
        self._journal.flush(writes)
        if self._alerts_changed:
            self._alerts_changed = False
            self.alerts.serial += 1
            writes.delete += self._alert_keys
            self._alert_keys = [writes.add(self.alerts.encode())]
        return writes
