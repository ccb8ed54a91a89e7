"""Finds each event's batch, and gathers events into one block for each batch and import."""

import fnmatch
import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise, repeat
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from stream.config.batch import BatchKeys
from stream.config.file import Config
from stream.errors import InputError, InvalidEventError
from stream.events import Event, Import, Reading, RefusedRecord, make_event
from stream.fields import MAX_METER_VALUE
from stream.ledger.block import Block, meter_value
from stream.ledger.bulk_json import parse_readings
from stream.ledger.open_refusals import UNKNOWN_TIME
from stream.ledger.records import Record
from stream.ledger.time_units import HOUR, Integers, from_datetime, to_datetime

_MAX_REMEMBERED = 1_500_000
_UNKNOWN = -1

Owner = tuple[str | None, str | int]
"""An event's batch, if it names one, and its machine."""
Wanted = Callable[[str, Sequence[Record]], bool]
"""Says whether to take a batch now, given its name and its events other than plain readings."""


class _Gathered:
    """Collects the events of one import in one batch."""

    def __init__(self) -> None:
        self._names: dict[str, int] = {}
        self._rows = array("q")
        self._records: list[Record] = []

    def add(self, event: Event, time: int, zone: ZoneInfo) -> None:
        if type(event) is Reading:
            machine = self._names.setdefault(event.machine, len(self._names))
            self._rows.extend((machine, time, meter_value(event.hours, event.void), event.revision))
        else:
            self._records.append(Record.of(event, time, zone))

    def block(self, batch: str, import_id: str) -> Block:
        readings = np.array(self._rows, dtype=np.int64).reshape(-1, 4).T
        return Block(batch, list(self._names), readings, list(dict.fromkeys(self._records)), import_id)


class Router:
    """Collects events until `take` hands them over.

    Args:
        default_batch: for events that name no batch and match no pattern. Without it they are refused.
        keys_for: gives a batch's keys, or raises `InputError` if it has no plan.
    """

    def __init__(
        self,
        config: Config,
        *,
        default_batch: str | None = None,
        keys_for: Callable[[str], BatchKeys] | None = None,
    ) -> None:
        self._default_batch = default_batch
        self._keys_for = keys_for or config.plan_for
        self._listed: dict[str, set[str]] = {}
        self._patterns: dict[str, re.Pattern[str]] = {}
        for name, table in config.batches.items():
            for machine in table.machines:
                self._listed.setdefault(machine, set()).add(name)
            if wild := [fnmatch.translate(each) for each in table.machines if re.search(r"[*?[]", each)]:
                self._patterns[name] = re.compile("|".join(wild))
        self._rows = array("q")
        self._columns: list[Integers] = []
        self._records: dict[str, list[Record]] = {}
        self._unplaced: list[RefusedRecord] = []
        self._imported: defaultdict[tuple[str, str], _Gathered] = defaultdict(_Gathered)
        self._start_numbering()

    def add(self, event: Event, record_time: int | None = None) -> None:
        """Take one event. ``record_time``, in epoch milliseconds, stands in for a missing `time`.

        Raises:
            InvalidEventError: if the event has no batch, no plan or no time.
        """
        if type(event) is RefusedRecord:
            event = event.model_copy(update={"time": event.time or to_datetime(UNKNOWN_TIME)})
            if (home := self.home_of(event)) is None:
                self._unplaced.append(event)
                return
            event = event.model_copy(update={"batch": home})
        try:
            number = self._number(event.batch, event.machine)
        except InvalidEventError:
            # The import's own events are refused for the same reason, and one dead letter each is enough.
            # A register may list machines that are in no batch.
            if type(event) is Import or (event.type == "attributes" and event.import_id and not event.batch):
                return
            raise
        batch, zone = self._batches[number >> 32]
        if (moment := event.time) is not None:
            time = from_datetime(moment if moment.tzinfo else moment.replace(tzinfo=zone))
        elif record_time is not None:
            time = record_time
        else:
            raise InvalidEventError("time: is missing")
        if event.import_id and event.edit is None:
            self._imported[batch, event.import_id].add(event, time, zone)
        elif type(event) is Reading and event.edit is None:
            self._rows.extend((number, time, meter_value(event.hours, event.void), event.revision))
        else:
            self._records.setdefault(batch, []).append(Record.of(event, time, zone))

    def home_of(self, refusal: RefusedRecord) -> str | None:
        """The batch that a refused record would be in, if the configuration says and has a plan for it."""
        try:
            batch = refusal.batch or (refusal.legible.machine and self._match(refusal.legible.machine, None))
            return batch and self._batches[self._open(batch)][0]
        except InvalidEventError:
            return None

    def take_unplaced(self) -> list[RefusedRecord]:
        """The `RefusedRecord` events that the configuration puts in no batch."""
        refusals, self._unplaced = self._unplaced, []
        return refusals

    def add_json(self, records: Sequence[bytes | None]) -> list[int]:
        """Take the plain readings among JSON records. Returns the indexes of the rest, for `add`."""
        places, owners, times, hours = parse_readings(records)
        left = np.ones(len(records), dtype=bool)
        left[places] = False
        left[places[self.add_readings(owners, times, hours)]] = True
        return np.flatnonzero(left).tolist()

    def add_readings(self, owners: Sequence[Owner], times: Integers, hours: NDArray[np.float64]) -> list[int]:
        """Take readings as columns, with times in epoch milliseconds.

        Returns the indexes of those that were not taken. `make_event` and `add` say why.
        """
        numbers = np.fromiter(map(self._numbers.get, owners, repeat(_UNKNOWN)), np.int64, len(owners))
        for index in np.flatnonzero(numbers == _UNKNOWN).tolist():
            numbers[index] = self._checked_number(owners[index])
        good = (numbers != _UNKNOWN) & (hours >= 0) & (hours <= MAX_METER_VALUE)
        columns = np.zeros((4, int(good.sum())), dtype=np.int64)
        columns[0], columns[1], columns[2] = numbers[good], times[good], np.rint(hours[good] * HOUR)
        self._columns.append(columns)
        return np.flatnonzero(~good).tolist()

    @property
    def batch_count(self) -> int:
        """How many batches it has seen events of."""
        return len(self._batches)

    def take(self, wanted: Wanted | None = None) -> list[Block]:
        """The events that have not been taken yet. Those not ``wanted`` stay, unless they are imported."""
        imported, self._imported = self._imported, defaultdict(_Gathered)
        readings = np.hstack([*self._columns, np.array(self._rows, dtype=np.int64).reshape(-1, 4).T])
        records, self._rows, self._columns, self._records = self._records, array("q"), [], {}
        if wanted:
            owners = readings[0] >> 32
            present = {
                *records,
                *(self._batches[each][0] for each in np.bincount(owners).nonzero()[0].tolist()),
            }
            staying = {batch for batch in present if not wanted(batch, records.get(batch, ()))}
            rows = np.isin(owners, [self._batch_numbers[batch] for batch in staying])
            readings, self._columns = readings.compress(~rows, axis=1), [readings.compress(rows, axis=1)]
            self._records = {batch: records.pop(batch) for batch in staying & records.keys()}
        blocks = {batch: Block(batch, records=own) for batch, own in records.items()}
        if readings.size:
            readings = readings.take(_stable_order(readings[0]), axis=1)
            numbers = readings[0].copy()
            is_first = np.append(True, numbers[1:] != numbers[:-1])
            names = [self._machines[index] for index in (numbers[is_first] & 0xFFFFFFFF).tolist()]
            readings[0] = is_first.cumsum() - 1
            for start, end in pairwise(
                [0, *(np.flatnonzero(np.diff(numbers >> 32)) + 1).tolist(), len(numbers)]
            ):
                batch, _ = self._batches[numbers[start] >> 32]
                block = blocks.setdefault(batch, Block(batch))
                block.readings = readings[:, start:end].copy()
                block.names = names[readings[0, start] : readings[0, end - 1] + 1]
                block.readings[0] -= readings[0, start]
        if len(self._numbers) > _MAX_REMEMBERED and not wanted:
            self._start_numbering()
        return [*blocks.values(), *(each.block(*owner) for owner, each in imported.items())]

    def _start_numbering(self) -> None:
        self._numbers: dict[Owner, int] = {}
        """The index into `_batches` in the upper 32 bits, and that into `_machines` in the lower."""
        self._machines: list[str] = []
        self._batches: list[tuple[str, ZoneInfo]] = []
        self._batch_numbers: dict[str, int] = {}

    def _checked_number(self, owner: Owner) -> int:
        if owner not in self._numbers:
            try:
                event = make_event({"type": "reading", "batch": owner[0], "machine": owner[1], "hours": 0})
                self._numbers[owner] = self._number(event.batch, event.machine)
            except InvalidEventError:
                return _UNKNOWN
        return self._numbers[owner]

    def _number(self, named: str | None, machine: str) -> int:
        number = self._numbers.get((named, machine))
        if number is None:
            index = self._open(named or self._match(machine, self._default_batch))
            batch, _ = self._batches[index]
            number = self._numbers.get((batch, machine), index << 32 | len(self._machines))
            if machine:
                self._machines.append(machine)
                self._numbers[batch, machine] = self._numbers[named and batch, machine] = number
        return number

    def _open(self, batch: str) -> int:
        if batch not in self._batch_numbers:
            try:
                self._batches.append((batch, self._keys_for(batch).timezone))
            except InputError as error:
                raise InvalidEventError(str(error)) from None
            self._batch_numbers[batch] = len(self._batches) - 1
        return self._batch_numbers[batch]

    def _match(self, machine: str, default: str | None) -> str:
        """Find a machine's batch. A machine listed by name is in that batch, whatever patterns it matches."""
        found = sorted(self._listed.get(machine, ())) or [
            name for name, pattern in self._patterns.items() if machine and pattern.match(machine)
        ]
        if len(found) > 1:
            raise InvalidEventError(
                f"machine {machine!r} matches both batch {found[0]!r} and batch {found[1]!r}; "
                "correct their machines patterns"
            )
        batch = found[0] if found else default
        if batch is None:
            raise InvalidEventError(
                f"machine {machine!r} has no batch: the event names none, and no machines pattern matches"
                if machine
                else "batch: is missing"
            )
        return batch


def _stable_order(numbers: Integers) -> NDArray[np.intp]:
    """A stable `argsort`, 16 bits at a time: numpy sorts those by radix, which is several times as fast."""
    order = np.arange(len(numbers))
    for shift in range(0, 64, 16):
        if (digits := (numbers >> shift).astype(np.uint16)).any():
            order = order[digits[order].argsort(kind="stable")]
    return order
