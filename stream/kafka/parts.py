"""What a worker's commit protocol, recovery and lookout all work with."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass, field

from stream.config.file import Config
from stream.config.service import ServiceSettings
from stream.kafka.board import Board
from stream.kafka.cluster import Cluster
from stream.kafka.connection import Options
from stream.kafka.faust_app import App, Lease
from stream.kafka.guards import Inputs
from stream.kafka.intake import Intake
from stream.kafka.notes import Notes
from stream.kafka.pacing import Pace
from stream.kafka.progress import Progress
from stream.kafka.sieve import Poison, Sieve
from stream.kafka.topics import Topics
from stream.kafka.turns import Turns
from stream.kafka.writer import Writer
from stream.metrics.counters import Counters
from stream.verdicts.added import Plans
from stream.verdicts.fleet import Fleet


@dataclass
class Term:
    """A lease, once its recovery is over. What was found then holds for the whole term."""

    lease: Lease
    shards: frozenset[int]
    progress: Progress
    sieve: Sieve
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
    plans: Plans
    settings: ServiceSettings
    options: Options
    topics: Topics
    inputs: Inputs
    app: App
    writer: Writer
    cluster: Cluster
    notes: Notes
    board: Board
    fleet: Fleet
    counters: Counters = field(default_factory=Counters)
    pace: Pace = field(default_factory=Pace)
    poison: Poison = field(default_factory=dict)
    term: Term | None = None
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
            self.plans = await asyncio.to_thread(Plans, file or self.plans.file, self.notes.added)
            for intake in self.term.sieve.intakes if self.term else ():
                intake.reconfigure(self.config)
            self.fleet.reconfigure(self.config)

    async def abandon(self, term: Term) -> None:
        """End the term with no last checkpoint, because what it has read cannot be trusted."""
        if self.term is term:
            self.term = None
        term.sieve.restart()
        await self.app.rejoin(term.lease)

    def sieve(self, topic_ids: dict[str, str], counters: Counters) -> Sieve:
        def make_intake() -> Intake:
            return Intake(self.config, self.topics, counters, self.settings, self.options)

        return Sieve(make_intake, self.notes.forgotten, topic_ids, self.poison)
