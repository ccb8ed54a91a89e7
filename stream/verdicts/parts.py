"""Judges the life of each of a batch's parts, or says why the record gives none."""

from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from stream.config.batch import MOST_PARTS, MOST_POSITIONS, BatchPlan, PartKeys
from stream.fields import MAX_NAME_LENGTH, label_key
from stream.ledger.time_units import HOUR, NEVER, Integers, to_datetime
from stream.report.remedy import DuePart, PartDetail, PartLife
from stream.report.wording import counted, figure, some_of, with_hint
from stream.stats.weibull import DECISIVE_Z, ENOUGH_FAILURES, Lives, b10_z, fit_weibull, longer_life_z
from stream.timeline.cached_property import lazy
from stream.timeline.modifications import Campaign
from stream.timeline.part_spells import UNKNOWN, LeftOut, RecordedAges, Spells, spells_of
from stream.timeline.renewals import Renewal, ages_at, commonest, naming_began, renewals_of
from stream.timeline.snapshot import TimelineSnapshot
from stream.verdicts.holds import Hold
from stream.verdicts.life_report import life_of, verdict_of, with_charts, worded
from stream.verdicts.reporting_delay import reported_until

_MOST_DUE = 25
_NEAR = 0.9
_NO_RENEWAL_Z = -4.0
"""Later lives are so much shorter than first ones that machines which merely differ cannot explain it."""
_LEFT_OUT: dict[LeftOut, str] = {
    "first_life": "the part was fitted before the record began",
    "unread": "no meter value has come with or after it yet",
    "unobserved": "the machine was not under observation then",
    "no_hours_between": "the part had worked no hours since it was last renewed",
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
        name, keys = (
            name[:MAX_NAME_LENGTH],
            keys.model_copy(update={"cost_ratio": cost_ratio or keys.cost_ratio}),
        )
        named = {label_key(each.position): each.position[:MAX_NAME_LENGTH] for each in reversed(renewals)}
        positions = sorted(named) or [""]
        shown = tuple(filter(None, (named.get(each) for each in positions[:MOST_POSITIONS])))
        if reason := self._why_no_spells(renewals, shown, keys):
            return _without_life(name, renewals, shown, keys, reason)
        positions += [""] * ((keys.positions or 0) - len(positions))
        spells, left_out = spells_of(renewals, positions, self._timeline, self._observed)
        notes = [*self._assumptions(spells, renewals, shown, keys)]
        notes += [
            f"{_failures_are(count)} left out, since {_LEFT_OUT[why]}." for why, count in left_out.items()
        ]
        spells, note = self._of_one_design(key, spells)
        if not shown and not keys.positions and (reason := _why_no_renewal(spells)):
            return _without_life(name, renewals, shown, keys, reason)
        life = life_of(name, lives := spells.lives(), keys)
        waits = self._why_undecided(key, life, spells)
        due = tuple(self._due(spells, [named.get(each) or None for each in positions], life.replace_at_hours))
        on_record = sum(each.failed for each in renewals)
        changes = {
            "left_out_failures": on_record - life.failures,
            "positions": shown,
            "verdict": "undecided" if waits else life.verdict,
            "due": due,
            "due_count": len(due),
            "overdue_count": sum(each.overdue for each in due),
            "notes": tuple(filter(None, (waits, note, *notes))),
        }
        if not life.failures and left_out and not note:
            causes = " or ".join(map(_LEFT_OUT.__getitem__, sorted(left_out)))
            changes["reason"] = f"No failure ends a life of known length, since {causes}."
        return _Judged(worded(life.model_copy(update=changes)), lives)

    def _why_no_spells(
        self, renewals: Sequence[Renewal], positions: Sequence[str], keys: PartKeys
    ) -> str | None:
        unnamed = len(self._timeline.failures)
        if unnamed and not any(not each.is_planned for own in self._renewals.values() for each in own):
            return f"No failure names its part, so any of the {unnamed:,} on record may be this one's."
        if any(each.is_in_period for each in renewals):
            return "Its failures are counts for periods, which do not say at what age each came."
        blank = sorted({each.machine for each in renewals if not each.position})
        if blank and (positions or (keys.positions or 1) > 1):
            return (
                f"A machine has it in several positions, and some events of {some_of(blank, 5)} do not "
                "say which. Name the position in each, or the lives of different positions would be mixed."
            )
        if len({label_key(each.position) for each in renewals}) > (most := keys.positions or MOST_POSITIONS):
            return (
                f"Its events name more than the {counted(most, 'position')} that a machine can have "
                f"({some_of(positions, 8)}). Give each position one spelling."
            )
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
        if (
            joined := np.unique(spells.machine[(spells.fitted == UNKNOWN) & (spells.end > spells.start)])
        ).size:
            yield (
                f"The first life is left out on {counted(joined.size, 'machine')} that had worked before the "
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

    def _why_undecided(self, key: str, life: PartLife, spells: Spells) -> str | None:
        """A verdict must hold whatever is still to come: late failures if it is met, and else late hours."""
        timeline, b10 = self._timeline, life.specified_b10 or 0
        if life.verdict == "met":
            if self._missing:
                return f"The B10 would be met, but evidence is missing. {self._missing[0].next_step}"
            if doubt := self._under_other_names(key):
                return f"The B10 would be met, but {doubt}"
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
        facts = (each.record.facts for each in self._timeline.failures)
        if unnamed := sum(not each.part and label_key(each.system or "") == key for each in facts):
            return f"it is the system of {counted(unnamed, 'failure')} with no part. Give each its part."
        unlisted = [other for other in self._renewals if other not in self._specified]
        alike = {
            *get_close_matches(key, unlisted, cutoff=0.8),
            *(it for it in unlisted if key in it or it in key),
        }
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


def _why_no_renewal(spells: Spells) -> str | None:
    """Several positions that are fitted as one show as later lives that are far shorter than first ones."""
    first, later = (spells.only(marked).lives() for marked in (spells.fitted == 0, spells.fitted > 0))
    if longer_life_z(first, later) > _NO_RENEWAL_Z:
        return None
    return with_hint(
        "It fails far sooner after a renewal than from new, as it would if a machine had it in several "
        "positions, or if only some machines had it. Name the position in each failure. If each machine has "
        "one, say so in the plan, and look into the spares, the repairs and what has changed of late.",
        "positions = 1",
    )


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
