"""What a worker's commit protocol, recovery and lookout all work with."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass, field

from stream.config.file import Config
from stream.config.service import ServiceSettings
from stream.kafka.admin.preflight import InputTopics
from stream.kafka.client.cluster import Cluster
from stream.kafka.client.connection import Options
from stream.kafka.client.faust_app import App, Assignment
from stream.kafka.client.producer import Producer
from stream.kafka.processing.input_filter import InputFilter, Poison
from stream.kafka.processing.offset_tracker import OffsetTracker
from stream.kafka.processing.repartition import Repartitioner
from stream.kafka.processing.scheduler import Scheduler
from stream.kafka.processing.verdict_cache import VerdictCache
from stream.kafka.state.control_topic import ControlTopic
from stream.kafka.topics import Topics
from stream.kafka.turns import Turns
from stream.metrics.counters import Counters
from stream.verdicts.added_plans import PlansInForce
from stream.verdicts.fleet import Fleet


@dataclass
class ActiveAssignment:
    """A lease, once its recovery is over. What was found then holds for the whole term."""

    lease: Assignment
    shards: frozenset[int]
    progress: OffsetTracker
    sieve: InputFilter
    topic_ids: dict[str, str]
    lives: dict[str, int]
    """Of the batches that have been forgotten."""
    added: Mapping[str, object]
    """The added plans that were in force when the sieve was last emptied."""
    turns: Turns = field(default_factory=Turns)
    backlog: bool = True
    """More input was waiting at the last checkpoint, or may be."""
    merged_early: set[tuple[bytes, int]] = field(default_factory=set)
    """The blocks that were merged as they were forwarded and have yet to come back, each with its life."""


@dataclass
class Parts:
    plans: PlansInForce
    settings: ServiceSettings
    options: Options
    topics: Topics
    inputs: InputTopics
    app: App
    writer: Producer
    cluster: Cluster
    notes: ControlTopic
    board: VerdictCache
    fleet: Fleet
    counters: Counters = field(default_factory=Counters)
    pace: Scheduler = field(default_factory=Scheduler)
    poison: Poison = field(default_factory=dict)
    term: ActiveAssignment | None = None
    """None during a rebalance or a recovery."""
    _planning: asyncio.Lock = field(default_factory=asyncio.Lock)

    @property
    def config(self) -> Config:
        return self.plans.config

    async def take_up(self, file: Config | None = None) -> None:
        """Route and judge by the plans that the notes have added, and by a new file if one is given.

        Raises:
            InputError: if an added batch has no plan beside the file. Nothing has changed then.
        """
        async with self._planning:
            if file is None and self.plans.added == self.notes.added:
                return
            self.plans = await asyncio.to_thread(PlansInForce, file or self.plans.file, self.notes.added)
            for intake in self.term.sieve.intakes if self.term else ():
                intake.reconfigure(self.config)
            self.fleet.reconfigure(self.config)

    async def abandon(self, term: ActiveAssignment) -> None:
        """End the term with no last checkpoint, because what it has read cannot be trusted."""
        if self.term is term:
            self.term = None
        term.sieve.restart()
        await self.app.rejoin(term.lease)

    def sieve(self, topic_ids: dict[str, str], counters: Counters) -> InputFilter:
        def make_intake() -> Repartitioner:
            return Repartitioner(self.config, self.topics, counters, self.settings, self.options)

        return InputFilter(make_intake, self.notes.forgotten, topic_ids, self.poison)
