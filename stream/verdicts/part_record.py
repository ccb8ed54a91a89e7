"""Holds what a batch's events say of its parts, and finds where that cannot give a part's lives."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import islice

import numpy as np

from stream.config.batch import MOST_PARTS, PartKeys
from stream.fields import MAX_NAME_LENGTH, label_key
from stream.ledger.time_units import NEVER, Integers, to_datetime
from stream.report.wording import counted, some_of, with_hint
from stream.timeline.cached_property import lazy
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.part_spells import UNKNOWN, RecordedAges, Spells
from stream.timeline.renewals import Renewal, naming_began, renewals_of
from stream.timeline.snapshot import TimelineSnapshot
from stream.verdicts.alike_names import may_be_one
from stream.verdicts.part_checks import renewing_events

_MOST_TRIED = 8
"""So many of a part's positions are each tried against so many other kinds of event."""
_UNNAMED = "a failure that names no part, so many of those seem to be its own. Name the part in each."
_OTHER_PART = (
    "an event of {}, which seems to renew it. If they are one part, give it one name. If not, record those "
    "renewals as replacements, or list both parts in the plan."
)
_OTHER_POSITION = with_hint(
    "an event in the position {}, so the two seem to be one. Give each position one spelling, or state their "
    "number in the plan.",
    "positions",
)


class PartRecord:
    """Holds one snapshot's renewals by the key of each part, and its failures that name no part.

    Args:
        specified: the keys of the parts that the plan lists, which are thereby known to differ.
    """

    def __init__(self, timeline: TimelineSnapshot, specified: Collection[str]) -> None:
        self._timeline, self._specified = timeline, set(specified)

    @lazy
    def renewals(self) -> dict[str, list[Renewal]]:
        return renewals_of(self._timeline)

    @lazy
    def observed(self) -> RecordedAges:
        return RecordedAges.of(self._timeline, self._naming_began)

    def why_no_ages(self, key: str, renewals: Sequence[Renewal]) -> str | None:
        if 10 * (unnamed := self._unnamed_systems[key]) > len(renewals):
            return f"It is the system of {counted(unnamed, 'failure')} with no part. Name the part in each."
        if self._unnamed and all(each.is_planned for own in self.renewals.values() for each in own):
            return f"No failure names its part, so any of the {len(self._unnamed):,} may be this one's."
        if any(each.is_in_period for each in renewals):
            return "Its failures are counts for periods, which do not say at what age each came."
        if self._unread_survivors:
            return (
                "Hours are known only where something has failed, so every part would look short-lived. "
                f"Add a recent reading of each machine, such as {some_of(self._unread_survivors, 3)}."
            )
        return None

    def other_renewals(self, key: str, spells: Spells, places: Sequence[str], keys: PartKeys) -> str | None:
        """Says which events seem to renew the part, though they do not name it or its position."""
        for at in np.argsort(-np.bincount(spells.position, spells.failed), kind="stable")[:_MOST_TRIED]:
            events = dict(islice(self._rivals(key, places[at], keys), _MOST_TRIED))
            if found := renewing_events(spells.only(spells.position == at), events):
                where = f" in the position {places[at][:60]}" if places[at] else ""
                return f"It hardly fails{where} soon after {found}"
        return None

    def under_other_names(self, key: str) -> str | None:
        """Says which failures may be this part's, though they do not name it as the plan does."""
        if unnamed := self._unnamed_systems[key]:
            return f"it is the system of {counted(unnamed, 'failure')} with no part. Name the part in each."
        alike = (each for each in self.renewals if each not in self._specified and may_be_one(key, each))
        if names := sorted(self.renewals[each][0].part[:MAX_NAME_LENGTH] for each in alike):
            return (
                f"{some_of(names, 3)} may be this part too. Give it one name, or list the other part in the "
                "plan as well."
            )
        return None

    def assumptions(
        self, spells: Spells, renewals: Sequence[Renewal], positions: Sequence[str], keys: PartKeys
    ) -> Iterator[str]:
        if not keys.positions:
            has = f"it in the positions {some_of(positions)}" if positions else "one"
            advice = f"Each machine is taken to have {has}. If it has more, state their number in the plan."
            yield with_hint(advice, "positions")
        if self._naming_began > -NEVER:
            day = to_datetime(self._naming_began).date()
            yield f"Failures name their parts only from {day} on, so the record of renewals begins then."
        elif self.observed.is_made_up:
            advice = "The hours are summed or assumed, so a 0 shows no new machine. If they were new, say so."
            yield with_hint(advice, 'observed_from = "new"')
        if joined := len(
            set(spells.machine[(spells.fitted == UNKNOWN) & (spells.end > spells.start)].tolist())
        ):
            yield (
                f"The first life is left out on {counted(joined, 'machine')} that may have worked before the "
                "record began, since the part's age is not known. A replacement with its date and meter "
                "value from before then makes it known."
            )
        if shared := sum(each.failed and each.is_shared for each in renewals):
            yield (
                f"{failures_are(shared)} on a work order with other parts or positions. Each part "
                "that an order names is taken to have failed, so record any other as a replacement."
            )
        if disputed := sorted({each.machine for each in renewals if each.is_disputed}):
            yield f"Replacements on {some_of(disputed, 5)} go by date, since readings contradict their hours."
        if unplaced := sorted({each.machine for each in renewals if each.is_planned and each.age is None}):
            yield f"Replacements on {some_of(unplaced, 5)} are not used, since no meter value places them."

    def _rivals(self, key: str, place: str, keys: PartKeys) -> Iterator[tuple[str, Integers]]:
        """The events that are likeliest to be one position's under another name, each with its remedy."""
        if self._unnamed:
            yield _UNNAMED, self._unnamed_ages
        others = [it for it in self._commonest if it != key and not {key, it} <= self._specified]
        for part in sorted(others[:MOST_PARTS], key=lambda each: not may_be_one(key, each))[
            : _MOST_TRIED // 2
        ]:
            ages, name = self._ages_by_place[part], self.renewals[part][0].part[:MAX_NAME_LENGTH]
            yield _OTHER_PART.format(name), ages[place] if place in ages else np.hstack([*ages.values()])
        for other, own in self._ages_by_place[key].items():
            if other != place and not keys.positions:
                yield _OTHER_POSITION.format(other[:60]), own

    @lazy
    def _commonest(self) -> list[str]:
        return sorted(self.renewals, key=lambda key: (-len(self.renewals[key]), key))

    @lazy
    def _ages_by_place(self) -> dict[str, dict[str, Integers]]:
        """By part and position, the machines and ages of the renewals."""
        found: dict[str, dict[str, list[tuple[int, int]]]] = {
            key: {} for key in (*self._specified, *self.renewals)
        }
        for key, own in self.renewals.items():
            for each in own:
                row = self._timeline.places.get(each.machine, UNKNOWN), each.age or 0
                found[key].setdefault(each.place, []).append(row)
        return {key: {place: np.array(rows).T for place, rows in own.items()} for key, own in found.items()}

    @lazy
    def _naming_began(self) -> int:
        return naming_began(self._timeline)

    @lazy
    def _unnamed(self) -> list[FailureEntry]:
        """The failures that name no part, since the record of renewals began."""
        failures = self._timeline.failures
        return [each for each in failures if not each.record.facts.part and each.time >= self._naming_began]

    @lazy
    def _unnamed_ages(self) -> Integers:
        return np.array([(self._timeline.places[each.machine], each.age) for each in self._unnamed]).T

    @lazy
    def _unnamed_systems(self) -> Counter[str]:
        return Counter(label_key(each.record.facts.system or "") for each in self._unnamed)

    @lazy
    def _unread_survivors(self) -> list[str]:
        """The running machines with no hours, if most of the others have hours only from their failures."""
        timeline, columns = self._timeline, self._timeline.columns
        failed = list({timeline.places[each.machine] for each in timeline.failures})
        has_hours = columns.end_age > columns.start_age
        is_unread = has_hours & (columns.read_at <= columns.first_value)
        if 2 * is_unread[failed].sum() <= has_hours.sum():
            return []
        return timeline.named(columns.is_running & ~has_hours & (columns.start_time > -NEVER))


def failures_are(count: int) -> str:
    return f"{counted(count, 'failure')} {'is' if count == 1 else 'are'}"
