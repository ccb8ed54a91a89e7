"""Judges the life of each of a batch's parts, or says why the record gives none."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from stream.config.batch import MOST_PARTS, MOST_POSITIONS, BatchPlan, PartKeys
from stream.fields import MAX_NAME_LENGTH, label_key
from stream.ledger.time_units import HOUR, NEVER, Integers, to_datetime
from stream.report.remedy import DuePart, PartDetail, PartLife
from stream.report.wording import counted, figure, some_of, with_hint
from stream.stats.weibull import DECISIVE_Z, ENOUGH_FAILURES, Lives, b10_z, fit_weibull, longer_life_z
from stream.timeline.cached_property import lazy
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.modifications import Campaign
from stream.timeline.part_spells import UNKNOWN, LeftOut, RecordedAges, Spells, spells_of
from stream.timeline.renewals import Renewal, ages_at, commonest, naming_began, renewals_of
from stream.timeline.snapshot import TimelineSnapshot
from stream.verdicts.holds import Hold
from stream.verdicts.life_report import life_of, verdict_of, with_charts, worded
from stream.verdicts.part_checks import (
    alike_names,
    follow_ups,
    hidden_failures,
    mixed_positions,
    unnamed_positions,
    unseen_positions,
)
from stream.verdicts.reporting_delay import reported_until

_MOST_DUE = 25
_NEAR = 0.9
_LEFT_OUT: dict[LeftOut, str] = {
    "first_life": "the part was fitted before the record began",
    "unread": "no meter value has come with or after it yet",
    "unobserved": "the machine was not under observation then",
    "no_hours_between": "the part had worked no hours since it was last renewed",
    "follow_up": "it followed a renewal within 24 h, and so seems to belong to that repair",
}


class _Judged(NamedTuple):
    life: PartLife
    lives: Lives


class PartLives:
    """Holds the parts of one snapshot. Each is judged when it is first asked for."""

    def __init__(
        self,
        timeline: TimelineSnapshot,
        plan: BatchPlan,
        missing: Sequence[Hold],
        campaigns: Sequence[Campaign],
    ) -> None:
        self._timeline, self._plan, self._missing, self._campaigns = timeline, plan, missing, campaigns
        self._specified = {label_key(name): (name, keys) for name, keys in plan.parts.items()}
        self._judged: dict[str, _Judged] = {}

    @lazy
    def ranked(self) -> list[str]:
        """The key of every part that is specified or named, the one with the most failures first."""
        failures = {key: sum(each.failed for each in own) for key, own in self._renewals.items()}
        return sorted({*failures, *self._specified}, key=lambda key: (-failures.get(key, 0), key))

    def shown(self) -> tuple[PartLife, ...]:
        chosen = set(sorted(self.ranked, key=lambda key: key not in self._specified)[:MOST_PARTS])
        lives = (self._part(key).life for key in self.ranked if key in chosen)
        return tuple(each.model_copy(update={"due": each.due[:_MOST_DUE]}) for each in lives)

    def any_missed(self) -> bool:
        specified = (key for key, (_, keys) in self._specified.items() if keys.b10_hours)
        return any(self._part(key).life.verdict == "missed" for key in specified)

    def detail(self, part: str, cost_ratio: float | None = None) -> PartDetail | None:
        """Any part with its charts, at the plan's cost ratio or at another. None if there is no such part."""
        if (key := label_key(part)) not in self.ranked:
            return None
        return with_charts(*(self._judge(key, cost_ratio) if cost_ratio else self._part(key)))

    @lazy
    def _renewals(self) -> dict[str, list[Renewal]]:
        return renewals_of(self._timeline)

    @lazy
    def _naming_began(self) -> int:
        return naming_began(self._timeline)

    @lazy
    def _observed(self) -> RecordedAges:
        return RecordedAges.of(self._timeline, self._naming_began)

    def _part(self, key: str) -> _Judged:
        if key not in self._judged:
            self._judged[key] = self._judge(key)
        return self._judged[key]

    def _judge(self, key: str, cost_ratio: float | None = None) -> _Judged:
        renewals = self._renewals.get(key, [])
        name, keys = self._specified.get(key) or (commonest(each.part for each in renewals), PartKeys())
        keys = keys.model_copy(update={"cost_ratio": cost_ratio or keys.cost_ratio})
        named = {each.place: each.position[:MAX_NAME_LENGTH] for each in reversed(renewals)}
        positions = sorted(named) or [""]
        shown = tuple(filter(None, map(named.get, positions[:MOST_POSITIONS])))
        refuse = partial(_without_life, name := name[:MAX_NAME_LENGTH], renewals, shown, keys)
        if reason := self._why_no_ages(key, renewals) or mixed_positions(renewals, shown, keys):
            return refuse(reason)
        positions += [""] * ((keys.positions or 0) - len(positions))
        every, left_out = spells_of(renewals, positions, self._timeline, self._observed)
        if reason := hidden_failures(every, *self._unnamed_places):
            return refuse(reason)
        notes = list(self._assumptions(every, renewals, shown, keys))
        every, design = self._of_one_design(key, every)
        spells = follow_ups(every)
        left_out += Counter[LeftOut]({"follow_up": len(every.end) - len(spells.end)})
        if not shown and not keys.positions and (reason := unnamed_positions(spells)):
            return refuse(reason)
        life = life_of(name, lives := spells.lives(), keys)
        waits = self._why_undecided(key, life, every, spells)
        if life.verdict == "missed":
            waits = waits or unseen_positions(renewals, keys)
        notes += [
            f"{_failures_are(count)} left out, since {_LEFT_OUT[why]}." for why, count in left_out.items()
        ]
        due = tuple(self._due(spells, [named.get(each) or None for each in positions], life.replace_at_hours))
        changes = {
            "left_out_failures": sum(each.failed for each in renewals) - life.failures,
            "positions": shown,
            "verdict": "undecided" if waits else life.verdict,
            "due": due,
            "due_count": len(due),
            "overdue_count": sum(each.overdue for each in due),
            "notes": tuple(filter(None, (waits, design, *notes))),
        }
        if not life.failures and left_out and not design:
            causes = " or ".join(map(_LEFT_OUT.__getitem__, sorted(left_out)))
            changes["reason"] = f"No failure ends a life of known length, since {causes}."
        return _Judged(worded(life.model_copy(update=changes)), lives)

    @lazy
    def _unnamed(self) -> list[FailureEntry]:
        """The failures that name no part, since the record of renewals began."""
        failures = self._timeline.failures
        return [each for each in failures if not each.record.facts.part and each.time >= self._naming_began]

    @lazy
    def _unnamed_places(self) -> Integers:
        places = [(self._timeline.places[each.machine], each.age) for each in self._unnamed]
        return np.array(places, np.int64).reshape(-1, 2).T

    @lazy
    def _unnamed_systems(self) -> Counter[str]:
        return Counter(label_key(each.record.facts.system or "") for each in self._unnamed)

    def _why_no_ages(self, key: str, renewals: Sequence[Renewal]) -> str | None:
        if self._unnamed and all(each.is_planned for own in self._renewals.values() for each in own):
            return f"No failure names its part, so any of the {len(self._unnamed):,} may be this one's."
        if 10 * (unnamed := self._unnamed_systems[key]) > len(renewals):
            return f"It is the system of {counted(unnamed, 'failure')} with no part. Name the part in each."
        if any(each.is_in_period for each in renewals):
            return "Its failures are counts for periods, which do not say at what age each came."
        return None

    def _assumptions(
        self, spells: Spells, renewals: Sequence[Renewal], positions: Sequence[str], keys: PartKeys
    ) -> Iterator[str]:
        if not keys.positions:
            has = f"it in the positions {some_of(positions)}" if positions else "one"
            advice = f"Each machine is taken to have {has}. If it has more, state their number in the plan."
            yield with_hint(advice, "positions")
        if self._naming_began > -NEVER:
            day = to_datetime(self._naming_began).date()
            yield f"Failures name their parts only from {day} on, so the record of renewals begins then."
        elif self._observed.is_made_up:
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
                f"{_failures_are(shared)} on a work order with other parts or positions. Each part "
                "that an order names is taken to have failed, so record any other as a replacement."
            )
        if disputed := sorted({each.machine for each in renewals if each.is_disputed}):
            yield f"Replacements on {some_of(disputed, 5)} go by date, since readings contradict their hours."
        if unplaced := sorted({each.machine for each in renewals if each.is_planned and each.age is None}):
            yield f"Replacements on {some_of(unplaced, 5)} are not used, since no meter value places them."

    def _of_one_design(self, key: str, spells: Spells) -> tuple[Spells, str | None]:
        """Where a modification changes the life, keep the lives without it until no machine lacks it."""
        for campaign in self._campaigns:
            if not campaign.concerns(key):
                continue
            ages = np.where(campaign.times < NEVER, ages_at(self._timeline, campaign.times), NEVER)
            old, new = spells.before(ages), spells.after(ages)
            if abs(longer_life_z(old.lives(), new.lives())) >= DECISIVE_Z:
                # The modification may have renewed the part that was fitted then, or may have left it.
                new, is_done = new.fitted_from(ages), not campaign.lacking.any()
                own, other = ("with", "Without") if is_done else ("without", "With")
                note = f"These are the lives {own} {campaign.name}, since the others differ."
                rest = (old if is_done else new).lives()
                if rest.failures >= ENOUGH_FAILURES and (fit := fit_weibull(rest)):
                    found = f"{figure(fit.b10.estimate)} h, on {counted(rest.failures, 'failure')}"
                    note += f" {other} it, the B10 is {found}."
                return new if is_done else old, note
        return spells, None

    def _why_undecided(self, key: str, life: PartLife, every: Spells, spells: Spells) -> str | None:
        """A verdict must hold whatever is still to come: late failures if it is met, and else late hours."""
        timeline, b10 = self._timeline, life.specified_b10 or 0
        if life.verdict == "met":
            if self._missing:
                return f"The B10 would be met, but evidence is missing. {self._missing[0].next_step}"
            if doubt := self._under_other_names(key):
                return f"The B10 would be met, but {doubt}"
            if every is not spells and verdict_of(b10_z(every.lives(), b10)) != "met":
                return "The B10 is met only without the failures that followed a renewal within 24 h."
            reported = spells.before(ages_at(timeline, reported_until(timeline, self._plan)))
            if verdict_of(b10_z(reported.lives(), b10)) != "met":
                return "The B10 is met unless failures come late. Wait, or declare the evidence complete."
        if life.verdict == "missed":
            credited = spells._replace(end=spells.end + spells.is_open * self._unread[spells.machine])
            if verdict_of(b10_z(credited.lives(), b10)) != "missed":
                return "The B10 is missed unless the machines have worked much since their last readings."
        return None

    def _under_other_names(self, key: str) -> str | None:
        """Says which failures may be this part's, though they do not name it as the plan does."""
        if unnamed := self._unnamed_systems[key]:
            return f"it is the system of {counted(unnamed, 'failure')} with no part. Name the part in each."
        alike = alike_names(key, (other for other in self._renewals if other not in self._specified))
        if names := sorted(self._renewals[each][0].part[:MAX_NAME_LENGTH] for each in alike):
            return (
                f"{some_of(names, 3)} may be this part too. Give it one name, or list the other part in the "
                "plan as well."
            )
        return None

    @lazy
    def _unread(self) -> Integers:
        """The most that each live machine can have worked since its last meter value."""
        known, mark = self._timeline.columns.known_until, self._timeline.watermark
        is_live = (known > -NEVER) & (known >= mark.live_from)
        return np.where(is_live & (known < mark.present), mark.present - known, 0)

    def _due(self, spells: Spells, positions: Sequence[str | None], hours: float | None) -> Iterator[DuePart]:
        if hours is None:
            return
        fitted = spells.only(spells.is_open & self._timeline.columns.is_running[spells.machine])
        ages = (fitted.end - np.where(fitted.fitted == UNKNOWN, fitted.start, fitted.fitted)) / HOUR
        for row in np.argsort(-ages, kind="stable")[: np.count_nonzero(ages >= _NEAR * hours)].tolist():
            yield DuePart(
                machine=self._timeline.names[fitted.machine[row]],
                position=positions[fitted.position[row]],
                age_hours=ages[row],
                at_least=bool(fitted.fitted[row] == UNKNOWN),
                overdue=bool(ages[row] >= hours),
            )


def _failures_are(count: int) -> str:
    return f"{counted(count, 'failure')} {'is' if count == 1 else 'are'}"


def _without_life(
    name: str, renewals: Sequence[Renewal], positions: tuple[str, ...], keys: PartKeys, reason: str
) -> _Judged:
    life = PartLife(
        part=name,
        sentence=reason,
        failures=sum(each.failed for each in renewals),
        positions=positions,
        reason=reason,
        specified_b10=keys.b10_hours,
        cost_ratio=keys.cost_ratio,
    )
    return _Judged(life, Lives.of([], []))
