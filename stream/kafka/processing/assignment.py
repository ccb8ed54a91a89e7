"""Holds what a worker knows about its partitions from the end of a recovery until the next rebalance."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field

from stream.kafka.client.faust_app import Assignment, Fetch
from stream.kafka.processing.input_filter import InputFilter
from stream.kafka.processing.offset_tracker import OffsetTracker


@dataclass
class ActiveAssignment:
    """Holds an assignment whose recovery is over, and what that found, which stays valid until it ends."""

    assignment: Assignment
    shards: frozenset[int]
    offsets: OffsetTracker
    input: InputFilter
    topic_ids: dict[str, str]
    epochs: dict[str, int]
    """The current epoch of each batch that has been deleted."""
    added_plans: Mapping[str, object]
    """The added plans that were in force when the input was last forwarded."""
    backlog: bool = True
    """More input was waiting at the last checkpoint, or may be."""
    merged_early: set[tuple[bytes, int]] = field(default_factory=set)
    """The blocks that were merged as they were forwarded and have yet to come back, each with its epoch."""


class Membership:
    """Tracks a worker's current assignment in its consumer group.

    Args:
        rejoin: ends an assignment, and asks the group for the next.
    """

    def __init__(self, rejoin: Callable[[Assignment], Awaitable[None]]) -> None:
        self.active: ActiveAssignment | None = None
        """None during a rebalance or a recovery."""
        self.rejoin = rejoin

    def active_for(self, fetch: Fetch) -> ActiveAssignment | None:
        """None if the fetch was made for an assignment that has ended."""
        active = self.active
        return (
            active
            if active and active.assignment is fetch.assignment and not fetch.assignment.ended
            else None
        )

    def end(self, active: ActiveAssignment) -> None:
        if self.active is active:
            self.active = None
        active.input.restart()

    async def abandon(self, active: ActiveAssignment) -> None:
        """End an assignment with no last checkpoint, because what it has read cannot be trusted."""
        self.end(active)
        await self.rejoin(active.assignment)
