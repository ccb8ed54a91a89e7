"""Routes an import's events into one ledger for each batch."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from stream.config.batch import BatchKeys
from stream.config.file import Config
from stream.errors import InputError, InvalidEventError
from stream.events import Event, RefusedRecord
from stream.ledger.imports import Imports
from stream.ledger.ledger import Ledger
from stream.ledger.limits import admit
from stream.ledger.router import Router
from stream.ledger.unplaced_refusals import Seen, UnplacedRefusals
from stream.sources.reader_types import Place, RefuseCallback

DEFAULT_BATCH = "default"
_READINGS_PER_MERGE = 1_000_000
_READINGS_PER_EVENT = 20
"""How many readings in columns take the memory of one event."""


class LedgerSink:
    """The sink that fills the ledgers. It merges what has been routed whenever that has grown large."""

    def __init__(self, refuse: RefuseCallback, config: Config, keys_for: Callable[[str], BatchKeys]):
        self._refuse, self._config = refuse, config
        self._router = Router(config, default_batch=DEFAULT_BATCH, keys_for=keys_for)
        self._waiting = 0
        self._keys_for, self._notes = keys_for, list[RefusedRecord]()
        self._direct: dict[str, Ledger] = {}
        self._imports: dict[str, Imports] = {}
        zones = {config.keys_for(name).timezone for name in ("", *config.batches)}
        self.zone = zones.pop() if len(zones) == 1 else None

    def add(self, event: Event, place: Place) -> None:
        if isinstance(event, RefusedRecord) and not event.import_id:
            self._notes.append(event)
            return
        try:
            self._router.add(event)
        except InvalidEventError as error:
            self._refuse(place, str(error), dict(event))
        self._count(_READINGS_PER_EVENT)

    def add_readings(
        self,
        owners: Sequence[tuple[str | None, str | int]],
        times: NDArray[np.int64],
        hours: NDArray[np.float64],
    ) -> list[int]:
        left = self._router.add_readings(owners, times, hours)
        self._count(len(owners))
        return left

    def merge(self) -> None:
        config, ledgers, self._waiting = self._config, self._direct, 0
        for block in self._router.take():
            if block.batch not in ledgers:
                if len(ledgers) >= config.limits.batches:
                    raise InputError(
                        f"the files hold more than {config.limits.batches:,} batches (limits.batches)"
                    )
                ledgers[block.batch] = Ledger(block.batch, config.reading_interval)
                self._imports[block.batch] = Imports(ledgers[block.batch])
            admitted, refusals = admit(block, ledgers[block.batch], config.limits)
            for event, reason in refusals:
                self._refuse(f"machine {event.machine}", reason, dict(event))
            ledgers[block.batch].merge(self._imports[block.batch].take(admitted))

    def finish(self, refused: Iterable[RefusedRecord]) -> dict[str, Ledger]:
        """Each batch's ledger, with the notes of the refused records that may be its failures."""
        self.merge()
        ledgers = {name: imports.merged() for name, imports in self._imports.items()}
        # A register may list machines that are in no log and no batch.
        default = ledgers.get(DEFAULT_BATCH)
        if default and len(ledgers) > 1 and all(each.only_describes for each in default.blocks()):
            del ledgers[DEFAULT_BATCH]
        notes = [*self._notes, *self._router.take_unplaced(), *refused]
        unplaced = UnplacedRefusals(self._router, notes, DEFAULT_BATCH)
        for name, ledger in ledgers.items() if notes else ():
            ledger.merge(unplaced.claimed_by(name, ledger.machines, Seen(), self._keys_for(name).timezone)[0])
        return ledgers

    def _count(self, readings: int) -> None:
        self._waiting += readings
        if self._waiting >= _READINGS_PER_MERGE:
            self.merge()
