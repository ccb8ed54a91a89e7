"""Reading files into ledgers, for the jobs that need no service."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from stream.config.batch import BatchKeys, ObservedFrom
from stream.config.file import Config
from stream.errors import InputError, InvalidEventError
from stream.events import Event, RefusedRecord
from stream.ledger.ledger import Ledger
from stream.ledger.limits import admit
from stream.ledger.router import Router
from stream.ledger.unplaced import Seen, Unplaced
from stream.sources.inputs import Inputs
from stream.sources.reading import Place
from stream.timeline.evidence import Evidence
from stream.verdicts.notices import used_meters_notice
from stream.verdicts.observation import observe

DEFAULT_BATCH = "default"
_READINGS_PER_MERGE = 1_000_000
_READINGS_PER_EVENT = 20
"""How many readings in columns take the memory of one event."""


def load_histories(inputs: Inputs, config: Config) -> dict[str, Evidence]:
    """Each batch's evidence, by name. No norm is needed."""
    ledgers = load_ledgers(inputs, config, config.keys_for)
    return {name: observed(ledger, keys_of(name, inputs, config), inputs) for name, ledger in ledgers.items()}


def usable(batch: str, evidence: Evidence) -> Evidence:
    """The evidence, for a result that has no verdict to hold back.

    Raises:
        InputError: if it contradicts `observed_from`.
    """
    if evidence.used:
        raise InputError(f"batch {batch!r}: {used_meters_notice(evidence.used).message}")
    return evidence


def keys_of(batch: str, inputs: Inputs, config: Config) -> BatchKeys:
    """A batch's keys, with `observed_from` settled. The files must have been read."""
    keys = config.keys_for(batch)
    return keys.model_copy(update={"observed_from": observed_from(keys, inputs)})


def observed(ledger: Ledger, keys: BatchKeys, inputs: Inputs) -> Evidence:
    """A ledger's evidence. What is doubtful in it, such as a broken meter, is noted."""
    evidence, notices = observe(ledger, keys)
    for notice in notices:
        inputs.note(f"Warning, {ledger.batch}: {notice.message}")
    return evidence


def observed_from(keys: BatchKeys, inputs: Inputs) -> ObservedFrom:
    """Where observation starts. A table of ages says that itself; dated events need to be told."""
    if inputs.ages_only:
        return "first_reading"
    if keys.observed_from is None:
        raise InputError(
            "say where observation starts, with --observed-from or observed_from in the configuration: "
            "'new' counts each machine from 0 h, 'first_reading' from its first meter value"
        )
    return keys.observed_from


def load_ledgers(inputs: Inputs, config: Config, keys_for: Callable[[str], BatchKeys]) -> dict[str, Ledger]:
    """One ledger per batch, in name order. Events with no batch go to the batch `default`."""
    loader = _Loader(inputs, config, keys_for)
    for event, place in inputs.events(loader):
        loader.add(event, place)
    loader.merge()
    loader.hold_back()
    return dict(sorted(loader.ledgers.items()))


class _Loader:
    """The sink of a job's files. It merges what has been routed whenever that has grown large."""

    def __init__(self, inputs: Inputs, config: Config, keys_for: Callable[[str], BatchKeys]):
        self._inputs, self._config = inputs, config
        self._router = Router(config, default_batch=DEFAULT_BATCH, keys_for=keys_for)
        self._waiting = 0
        self._keys_for, self._notes = keys_for, list[RefusedRecord]()
        self.ledgers: dict[str, Ledger] = {}
        zones = {config.keys_for(name).timezone for name in ("", *config.batches)}
        self.zone = zones.pop() if len(zones) == 1 else None

    def add(self, event: Event, place: Place) -> None:
        if isinstance(event, RefusedRecord):
            self._notes.append(event)
            return
        try:
            self._router.add(event)
        except InvalidEventError as error:
            self._inputs.refuse(place, str(error), dict(event))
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
        config, ledgers, self._waiting = self._config, self.ledgers, 0
        for block in self._router.take():
            if block.batch not in ledgers:
                if len(ledgers) >= config.limits.batches:
                    raise InputError(
                        f"the files hold more than {config.limits.batches:,} batches (limits.batches)"
                    )
                ledgers[block.batch] = Ledger(block.batch, config.reading_interval)
            admitted, refusals = admit(block, ledgers[block.batch], config.limits)
            for event, reason in refusals:
                self._inputs.refuse(f"machine {event.machine}", reason, dict(event))
            ledgers[block.batch].merge(admitted)

    def hold_back(self) -> None:
        """Give each batch the notes of the refused records that may be its failures."""
        notes = [*self._notes, *self._inputs.refused()]
        unplaced = Unplaced(self._router, notes, DEFAULT_BATCH)
        for name, ledger in self.ledgers.items() if notes else ():
            ledger.merge(unplaced.claimed_by(name, ledger.machines, Seen(), self._keys_for(name).timezone)[0])

    def _count(self, readings: int) -> None:
        self._waiting += readings
        if self._waiting >= _READINGS_PER_MERGE:
            self.merge()
