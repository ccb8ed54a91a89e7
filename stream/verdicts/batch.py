"""Holds one batch inside a running service: its ledger, verdicts, alerts and stored entries."""

from collections.abc import Sequence

from stream.config.batch import BatchPlan
from stream.config.file import Config
from stream.ledger.block import Block
from stream.ledger.changelog import LedgerChangelog, Writes
from stream.ledger.import_check import checked_imports
from stream.ledger.import_status import SENT
from stream.ledger.imports import Imports
from stream.ledger.ledger import Ledger
from stream.ledger.limits import Refusal, admit
from stream.ledger.records import Record
from stream.ledger.time_units import NEVER, from_hours
from stream.ledger.unplaced_refusals import Seen, UnplacedRefusals
from stream.report.alert import Alert, Rule
from stream.verdicts.alert_debounce import AlertDebounce
from stream.verdicts.alerts import MAGIC, AlertMemory, Moment
from stream.verdicts.assessment import Assessment
from stream.verdicts.emerging import ModeSearch
from stream.verdicts.judging_order import may_alert
from stream.verdicts.plan_changes import PlanAuthor, keys_of, plan_change
from stream.verdicts.snapshot import VerdictSnapshot

_LIVE_HOURS = 168
_URGENT_RULES: tuple[Rule, ...] = ("sequential", "norm_curve", "drift")


class Batch:
    """Holds one batch that a service owns. Without a plan, it keeps its evidence and is not judged."""

    def __init__(self, name: str, config: Config, plan: BatchPlan | None) -> None:
        self.snapshot: VerdictSnapshot | None = None
        self.alerts = AlertMemory()
        self.plan_author: PlanAuthor | None = None
        """Set it before a plan from the pages is taken up. Any other change is the configuration file's."""
        self._limits = config.limits
        self._changelog = LedgerChangelog(Ledger(name, config.reading_interval))
        self.imports = Imports(self._changelog.ledger)
        self._assessment = Assessment(self.direct, plan) if plan else None
        self._plan = plan
        self._debounce = AlertDebounce(config.alert_settle_seconds)
        self._changed = False
        self._unjudged: list[Record] = []
        """The new events other than readings."""
        self._may_alert: bool | None = None
        self._loading = False
        self._alerts_changed = False
        self._alert_keys: list[str] = []
        self._seen = Seen()
        self._search = ModeSearch()

    @property
    def direct(self) -> Ledger:
        """The events that belong to no import."""
        return self._changelog.settle()

    @property
    def ledger(self) -> Ledger:
        """The events that count."""
        self._changelog.settle()
        return self.imports.merged()

    @property
    def machines(self) -> list[str]:
        return self._changelog.ledger.names

    @property
    def size(self) -> int:
        """About how many events it keeps."""
        return (self._assessment or self._changelog).ledger.rows + self.unmerged_rows

    @property
    def unmerged_rows(self) -> int:
        return self._changelog.unmerged_rows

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
            self._assessment = Assessment(self.direct, plan) if plan else None
            self._plan, self._changed, self.snapshot, self._may_alert = plan, True, None, None

    def end_alerts(self, why: str, now: Moment) -> list[Alert]:
        """Resolve every active alert. Returns all that are still to be sent."""
        self._alerts_changed |= self.alerts.end_all(self.direct.batch, why, now)
        return self.undelivered()

    def store_again(self) -> None:
        self._changelog.store_again = self._alerts_changed = True
        self.imports.store_again()

    def stored_keys(self) -> list[str]:
        return [*self._changelog.stored_keys(), *self.imports.stored_keys(), *self._alert_keys]

    def restore(self, key: str, value: bytes) -> None:
        self._changed = True
        if value.startswith(MAGIC):
            memory = AlertMemory.decode(value)
            if not self._alert_keys or memory.serial >= self.alerts.serial:
                self.alerts = memory
            self._alert_keys.append(key)
        elif (block := Block.decode(value)).import_id:
            self.imports.take(block, key)
        else:
            self._changelog.restore(key, value, self.imports.take(block))

    def settle(self) -> Ledger:
        return self.ledger

    def merge(self, block: Block) -> list[Refusal]:
        """Take new events, and return those that a limit refuses."""
        block, refusals = admit(block, self._changelog.ledger, self._limits)
        records = self._receive(block)
        if any(each.facts.type == "import" and each.revision == SENT for each in records):
            self._receive(Block.of(block.batch, checked_imports(self.imports.stored())))
        if block.import_id:
            records = block.records
            self._changelog.oldest_new = min(self._changelog.oldest_new, block.oldest)
        if records:
            self._unjudged += records
            self._may_alert = None
        return refusals

    def _receive(self, block: Block) -> list[Record]:
        return self._changelog.receive(self.imports.take(block))

    def claim(self, unplaced: UnplacedRefusals) -> bool:
        """Take the refused records that may be this batch's failures. True if there is a new one."""
        if not (self._plan and unplaced.notes):
            return False
        ledger = self._changelog.ledger
        block, self._seen = unplaced.claimed_by(
            ledger.batch, ledger.machines, self._seen, self._plan.timezone
        )
        return bool(block) and bool(self._receive(block))

    @property
    def needs_judging(self) -> bool:
        changelog = self._changelog
        has_news = self._changed or changelog.unmerged_rows or changelog.oldest_new < NEVER
        return bool(has_news or self._debounce.holds() or self._search.is_behind)

    @property
    def may_alert(self) -> bool:
        """Whether judging it now may raise an alert."""
        if self._may_alert is None:
            self._may_alert = self._bound(self._unjudged)
        return self._may_alert

    def may_alert_with(self, arriving: Sequence[Record]) -> bool:
        """Whether judging it may raise an alert once these events have arrived too."""
        return self.may_alert or bool(arriving and self._bound([*self._unjudged, *arriving]))

    def _bound(self, unjudged: Sequence[Record]) -> bool:
        return bool(self._assessment and may_alert(self._assessment, self.snapshot, self.alerts, unjudged))

    def judge(self, now: Moment, backlog: bool) -> bool:
        """Bring the verdicts and alerts up to date. True if there is a new snapshot."""
        if not self.needs_judging:
            return False
        ledger = self.settle()
        oldest, self._changelog.oldest_new = self._changelog.oldest_new, NEVER
        changed = self._changed or oldest < NEVER
        self._changed, self._unjudged, self._may_alert = False, [], None
        self._loading |= now.time * 1000 - oldest > self._old_after
        if self._assessment is None:
            self._debounce, self._search = AlertDebounce(0), ModeSearch()
            self.end_alerts("The batch no longer has a plan.", now)
            return False
        if not ledger.has_evidence:
            return False
        if self._assessment.ledger is not ledger:
            self._assessment = Assessment(ledger, self._assessment.plan)
        if self.snapshot is None:
            self._record_plan(self._assessment.plan, now)
        if changed or self.snapshot is None:
            self.snapshot = self._assessment.update()
            self._alerts_changed |= self.alerts.verdict != self.snapshot.test.verdict
            self.alerts.verdict = self.snapshot.test.verdict
        if self._loading:
            self._debounce.saw_old_events(now.time)
            self._loading = backlog
        for rule in _URGENT_RULES:
            while (state := self.alerts.wanted(rule, self.snapshot)) != self.alerts.rules[rule].standing:
                if not self._debounce.allows(rule, state, now.time):
                    break
                self.alerts.move(rule, state, self.snapshot, now)
                self._alerts_changed = True
            else:
                self._debounce.cancel(rule)
        self._announce_modes(self.snapshot, now)
        return changed

    def _announce_modes(self, snapshot: VerdictSnapshot, now: Moment) -> None:
        if (history := self._search.searched(snapshot.modes)) is None:
            return
        modes = history.emerging(snapshot.timeline)
        if self.alerts.has_announced(modes):
            self._debounce.cancel("emerging")
        elif self._debounce.allows("emerging", "firing" if modes else "quiet", now.time):
            self.alerts.announce(modes, snapshot, now)
            self._alerts_changed = True

    def _record_plan(self, plan: BatchPlan, now: Moment) -> None:
        before, after = self.alerts.plan_keys, keys_of(plan)
        if before == after:
            return
        verdict = self.alerts.verdict
        if change := plan_change(before, after, verdict, self.plan_author, self.alerts.serial, now.time):
            self._receive(Block.of(self.direct.batch, [change]))
            self.settle()
        self.alerts.plan_keys, self.plan_author, self._alerts_changed = after, None, True

    def undelivered(self) -> list[Alert]:
        return [alert for alert in self.alerts.recent if alert.id in self.alerts.undelivered]

    def mark_delivered(self, alert: Alert) -> None:
        if alert.id in self.alerts.undelivered:
            self.alerts.undelivered.remove(alert.id)
            self._alerts_changed = True

    def take_writes(self) -> Writes:
        writes = Writes(self._changelog.ledger.batch)
        self._changelog.flush(writes)
        self.imports.flush(writes)
        if self._alerts_changed:
            self._alerts_changed = False
            self.alerts.serial += 1
            writes.delete += self._alert_keys
            self._alert_keys = [writes.add(self.alerts.encode())]
        return writes
