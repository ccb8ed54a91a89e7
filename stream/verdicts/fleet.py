"""Holds all the batches that one process owns. It is the core that both services wrap.

A service repeats these steps, in this order:

1. `merge` the blocks that have arrived.
2. `judge`.
3. Store `take_writes`: every put, and only when those are durable, the deletes.
4. Acknowledge the input.
5. Send `undelivered`, and `mark_delivered` once they are acknowledged.

After a crash, `restore` every stored entry and go on from the input that was not acknowledged.
A `Fleet` belongs to one thread. The snapshots, summaries and alerts that it hands out are immutable.
"""

import logging
import time
import uuid
from collections import OrderedDict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain
from math import inf

from stream.config.batch import BatchPlan
from stream.config.file import Config
from stream.errors import InputError
from stream.events import Event, Gap, RefusedRecord
from stream.ledger.block import Block
from stream.ledger.changelog import Writes
from stream.ledger.imports import BatchImports
from stream.ledger.limits import Refusal
from stream.ledger.records import Record
from stream.ledger.router import Router
from stream.ledger.unplaced_refusals import UnplacedRefusals
from stream.report.alert import Alert, Rule, Status
from stream.report.batch import Summary
from stream.verdicts.alerts import Moment
from stream.verdicts.batch import Batch
from stream.verdicts.plan_changes import PlanAuthor
from stream.verdicts.plans import design_plan
from stream.verdicts.snapshot import VerdictSnapshot
from stream.verdicts.summaries import Summaries

_log = logging.getLogger(__name__)
_MOST_UNMERGED_ROWS = 4_000_000
_HEAD_START_SECONDS = 30


def check_plans(config: Config) -> dict[str, BatchPlan]:
    """Design every configured plan now, so that none fails or causes a delay once events flow.

    Returns the plans by batch. That of `[defaults]`, if it has a norm, is under the empty name.

    Raises:
        InputError: naming the batch whose plan is incomplete or impossible.
    """
    names = list(config.batches)
    if config.defaults.mtbf_norm or config.defaults.norm_curve:
        names.append("")
    if not names:
        raise InputError(
            "the configuration has no plan: add a [batches.NAME] table with mtbf_norm or norm_curve"
        )
    plans = {name: config.plan_for(name) for name in names}
    for name, plan in plans.items():
        try:
            design_plan(plan)
        except InputError as error:
            raise InputError(f"{f'[batches.{name}]' if name else '[defaults]'}: {error}") from None
    return plans


class Fleet:
    """Holds one process's batches. Times are wall-clock seconds, which pace alerts and affect no report."""

    def __init__(self, config: Config) -> None:
        self.snapshots: dict[str, VerdictSnapshot] = {}
        """Each batch as last judged."""
        self.origin = uuid.uuid4().hex
        """Keeps alert ids distinct between installations. All workers of one installation share it."""
        self._config = config
        self._unplaced = UnplacedRefusals(Router(config))
        self._batches: dict[str, Batch] = {}
        self._active: dict[str, Batch] = {}
        """The batches that may have something to judge, store or send. A round skips the others."""
        self._summaries = Summaries()
        self._judged_at: dict[str, float] = {}
        self._endings: list[Alert] = []
        self._deletions: list[Writes] = []
        self._unmerged: OrderedDict[str, int] = OrderedDict()
        """By batch, the readings that may wait to be merged. The one that has waited longest is first."""
        self._unmerged_rows = 0

    def merge(self, block: Block, epoch: int = 0) -> list[Refusal]:
        """Take new events. Returns those that a limit refuses.

        Args:
            epoch: differs after each time that the batch was deleted, so that its alerts get new ids.
        """
        limit = self._config.limits.batches
        if (
            block.batch not in self._batches
            and block.batch not in self._config.batches
            and len(self._batches) >= limit
        ):
            reason = f"there are {limit:,} batches already (limits.batches)"
            return [Refusal(event, reason) for event in block.events()]
        if block.batch not in self._batches:
            self._batch(block.batch).alerts.life = epoch
        refusals = self._batch(block.batch).merge(block)
        self._bound_unmerged(block.batch)
        return refusals

    @property
    def unplaced_count(self) -> int:
        """How many notes `add_unplaced` has been given."""
        return len(self._unplaced.notes)

    def add_unplaced(self, notes: Collection[RefusedRecord]) -> None:
        """Take notes of refused records that have no batch. The service must store and restore them."""
        self._unplaced.add(notes)
        for name, batch in self._batches.items() if notes else ():
            if batch.claim(self._unplaced):
                self._active[name] = batch

    def restore(self, batch: str, key: str, value: bytes) -> None:
        """Take back one stored entry that has not been deleted. The order does not matter.

        Raises:
            StoredFormatError: if the entry is damaged or of a newer version.
        """
        self._batch(batch).restore(key, value)
        self._bound_unmerged(batch)

    def drop(self, batch: str) -> None:
        """Forget a batch that another process now owns."""
        for each in (self._batches, self._active, self.snapshots, self._judged_at):
            each.pop(batch, None)
        self._summaries.drop(batch)

    def reconfigure(self, config: Config) -> None:
        """Take up new plans. The batches whose plan changed are judged anew by the next `judge`."""
        self._config, self._active = config, dict(self._batches)
        self._unplaced = UnplacedRefusals(Router(config), self._unplaced.notes)
        for name, batch in self._batches.items():
            batch.replan(config, self._plan_for(name))
            batch.claim(self._unplaced)
            if not batch.has_plan:
                self.snapshots.pop(name, None)
                self._summaries.drop(name)

    def expect_plan(self, batch: str, author: PlanAuthor | None) -> None:
        """Name the author of the batch's next change of plan, for the record. None takes that back."""
        if batch in self._batches:
            self._batches[batch].plan_author = author

    def forget(self, batch: str) -> None:
        """Resolve a batch's alerts, and have the next `take_writes` delete all that is stored of it."""
        if batch in self._batches:
            gone = self._batches[batch]
            self._endings += gone.end_alerts("The batch was forgotten.", Moment(time.time(), self.origin))
            self._deletions.append(Writes(batch, delete=gone.stored_keys()))
            self.drop(batch)

    def store_again(self, batch: str) -> None:
        """Have the next `take_writes` store the whole batch anew, as after the store has lost it."""
        self._batch(batch).store_again()

    def blocks(self, batch: str, machines: Collection[str] | None = None) -> Iterator[Block]:
        """The events that count in a batch, or in some of its machines, now. Any thread may read them."""
        return self._batches[batch].ledger.blocks(machines)

    def stored_blocks(self, batch: str) -> Iterator[Block]:
        """Like `blocks`, for all that is kept: each import's events apart, whether or not they count."""
        return chain(self._batches[batch].direct.blocks(), self.imports(batch).every_block())

    def imports(self, batch: str) -> BatchImports:
        return self._batches[batch].imports.stored()

    def unimported(self, batch: str, machines: Collection[str] | None) -> Iterator[Block]:
        """Like `blocks`, for the events that belong to no import."""
        self._batches[batch].settle()
        return self._batches[batch].imports.unimported(machines)

    def with_imports(self, ids: Collection[str]) -> list[str]:
        """The batches that have one of these imports."""
        return [name for name, batch in self._batches.items() if ids and batch.imports.has_any(ids)]

    def machines(self, batch: str) -> list[str]:
        """Every machine that a batch has had events of. The list only grows, so any thread may copy it."""
        return self._batches[batch].machines

    def reading_interval(self, batch: str) -> int:
        """The interval to which the batch's readings are thinned. A new configuration does not change it."""
        return self._batches[batch].direct.interval

    def edited(self, batch: str) -> list[Event]:
        """The kept events that were corrected by hand."""
        ledger = self._batches[batch].direct
        return [
            record.event(batch)
            for name in sorted(ledger.edited)
            for record in ledger.records_of(name)
            if record.facts.edit
        ]

    def gaps(self, batch: str) -> list[Gap]:
        """The batch's open gaps."""
        events = (record.event(batch) for record in self._batches[batch].ledger.statements.live)
        return [event for event in events if isinstance(event, Gap)]

    def batches(self) -> list[str]:
        return list(self._batches)

    def may_alert(self, batch: str, arriving: Sequence[Record]) -> bool:
        """Whether these events may make a batch alert. For another process's batch, any event may."""
        return self._batches[batch].may_alert_with(arriving) if batch in self._batches else bool(arriving)

    def waiting(self, *, urgent_only: bool = False) -> list[str]:
        """The batches to judge, the longest unjudged first. Those that may raise an alert get a head start.

        Among equals, as new batches are, the small ones go first, since they hold the others up least.
        With ``urgent_only``, those that cannot raise an alert are left out.
        """
        turns = [
            (
                self._judged_at[name] - _HEAD_START_SECONDS * batch.may_alert,
                not batch.may_alert,
                batch.size,
                name,
            )
            for name, batch in self._active.items()
            if batch.needs_judging and (batch.may_alert or not urgent_only)
        ]
        return [turn[-1] for turn in sorted(turns)]

    def judge(self, now: float, *, backlog: bool = False, only: Iterable[str] | None = None) -> list[str]:
        """Bring verdicts and alerts up to date, and name the batches that changed.

        Call it a few times a second even when nothing arrives: held alerts are released here.

        Args:
            backlog: more input is waiting, so a load of history is not over.
            only: judge just these batches, to split a long round.
        """
        changed = []
        for name in self._active if only is None else only:
            batch, self._judged_at[name] = self._batches[name], now
            if batch.needs_judging:
                batch.claim(self._unplaced)
            if batch.judge(Moment(now, self.origin), backlog) and batch.snapshot is not None:
                self.snapshots[name] = batch.snapshot
                self._summaries.outdate(batch.snapshot)
                changed.append(name)
        return changed

    def take_writes(self) -> list[Writes]:
        """What must be stored for the state to survive. Each change is handed out once."""
        every = [*self._deletions, *(batch.take_writes() for batch in self._active.values())]
        self._deletions = []
        self._active = {
            name: batch
            for name, batch in self._active.items()
            if batch.needs_judging or batch.alerts.undelivered
        }
        return [writes for writes in every if writes.put or writes.delete]

    def undelivered(self) -> list[Alert]:
        """The alerts still to be sent, in order for each batch."""
        return self._endings + [
            alert
            for batch in self._active.values()
            if batch.alerts.undelivered
            for alert in batch.undelivered()
        ]

    def mark_delivered(self, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            if alert in self._endings:
                self._endings.remove(alert)
            elif alert.subject in self._batches:
                self._batch(alert.subject).mark_delivered(alert)

    def recent_alerts(self) -> list[Alert]:
        """Each batch's last alerts, all in the order in which they were raised."""
        alerts = [alert for batch in self._batches.values() for alert in batch.alerts.recent]
        return sorted(alerts, key=lambda alert: alert.time)

    def active_alerts(self, batch: str) -> dict[Rule, Status]:
        """The rules whose last alert is not resolved."""
        return {
            rule: memory.standing
            for rule, memory in self._batches[batch].alerts.rules.items()
            if memory.standing == "provisional" or memory.standing == "firing"
        }

    def summaries(self, seconds: float = inf) -> dict[str, Summary]:
        """Every batch's summary. Outdated ones are made anew, oldest first, for about so many seconds.

        A summary is the same object for as long as it is not made anew. Where the time is limited, a large
        batch's is made in a thread and comes with a later call, so that no alert waits for it.
        """
        return self._summaries.renewed(seconds)

    def _bound_unmerged(self, name: str) -> None:
        rows = self._batches[name].unmerged_rows
        self._unmerged_rows += rows - self._unmerged.get(name, 0)
        self._unmerged[name] = rows
        while self._unmerged_rows > _MOST_UNMERGED_ROWS:
            oldest, rows = self._unmerged.popitem(last=False)
            self._unmerged_rows -= rows
            if oldest in self._batches:
                self._batches[oldest].settle()

    def _batch(self, name: str) -> Batch:
        """Get or create a batch that is about to change, and mark it active."""
        if name not in self._batches:
            self._batches[name] = Batch(name, self._config, self._plan_for(name))
            self._judged_at[name] = -inf
        return self._active.setdefault(name, self._batches[name])

    def _plan_for(self, name: str) -> BatchPlan | None:
        try:
            return self._config.plan_for(name)
        except InputError as error:
            _log.warning("%s. Its evidence is kept, and is judged once it has one.", error)
            return None
