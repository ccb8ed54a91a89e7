"""Records losses, and turns each into a `Gap` event for every batch that it may touch."""

import logging
from collections.abc import Collection, Iterable, Iterator, Mapping

from stream.events import Gap
from stream.kafka.state.control_records import Loss
from stream.kafka.state.control_topic import ControlTopic
from stream.ledger.block import Block
from stream.ledger.records import Record
from stream.ledger.time_units import from_datetime
from stream.verdicts.fleet import Fleet

_log = logging.getLogger(__name__)


async def open_loss(control: ControlTopic, loss: Loss) -> bool:
    """Record and log a loss, unless it is known. True if it was new."""
    if loss.id in control.losses:
        return False
    await control.write([loss])
    _log.error(
        "Evidence may be lost: %s. This is gap %s, and no acceptance is confirmed across it. Send the events "
        "again or accept the loss, and then run `fleetverdict gaps close %s`.",
        loss.note,
        loss.id,
        loss.id,
    )
    return True


def gap_events(batch: str, held: Collection[Gap], losses: Iterable[Loss]) -> Iterator[Gap]:
    """The events that open or close a batch's gaps, so that they agree with the recorded losses."""
    by_id = {gap.id: gap for gap in held}
    for loss in losses:
        if loss.status == "open" and loss.id not in by_id and loss.touches(batch):
            yield Gap(batch=batch, id=loss.id, time=loss.time, note=loss.note[:1_000])
        elif loss.status == "closed" and loss.id in by_id:
            yield by_id[loss.id].model_copy(update={"void": True})


class GapMarker:
    """Gives each batch its gaps before it is judged, whenever the batch first appears."""

    def __init__(self, fleet: Fleet, control: ControlTopic) -> None:
        self._fleet = fleet
        self._control = control
        self._losses: dict[str, Loss] = {}
        self._marked: set[str] = set()

    def mark(self, batches: Iterable[str], epochs: Mapping[str, int]) -> None:
        if self._losses != self._control.losses:
            self._losses, self._marked = dict(self._control.losses), set()
        if not self._losses:
            return
        known = set(self._fleet.batches())
        for batch in set(batches) - self._marked:
            held = self._fleet.gaps(batch) if batch in known else []
            if gaps := list(gap_events(batch, held, self._losses.values())):
                self._fleet.merge(block_of(batch, gaps), epochs.get(batch, 0))
            self._marked.add(batch)


def block_of(batch: str, gaps: Iterable[Gap]) -> Block:
    return Block(batch, records=[Record.of(gap, from_datetime(gap.time)) for gap in gaps if gap.time])
