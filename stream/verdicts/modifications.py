"""Judges whether each of a batch's modifications has worked, or says why that cannot be told."""

import hashlib
from collections.abc import Iterator, Sequence
from functools import lru_cache

from stream.ledger.time_units import NEVER, to_datetime
from stream.report.remedy import ModificationEffect
from stream.report.wording import counted, figure, some_of, with_hint
from stream.stats.modification import FixEffect, modification_effect
from stream.timeline.modifications import Campaign
from stream.timeline.risk_sets import MOST_MACHINES, RiskSets, risk_sets
from stream.timeline.snapshot import TimelineSnapshot
from stream.verdicts.holds import Hold

MOST_MODIFICATIONS = 20
_MOST_NAMED = 100
_FEW = 5


def judge_modification(
    campaign: Campaign, every: Sequence[Campaign], timeline: TimelineSnapshot, missing: Sequence[Hold]
) -> ModificationEffect:
    others = [each for each in every if each is not campaign and each.overlaps(campaign)]
    sets = risk_sets(timeline, campaign, others)
    compared = sets.compared if sets and timeline.dated else 0
    effect = _effect(sets) if sets and compared else None
    reason = _why_no_verdict(campaign, others, sets, compared, timeline)
    if effect and effect.worked and missing and not reason:
        reason = f"It seems to work, but evidence is missing. {missing[0].next_step}"
    lacking = timeline.named(campaign.lacking)
    return ModificationEffect(
        name=campaign.name,
        sentence=" ".join(
            filter(None, (reason or _verdict(effect), _ratio(effect, compared), _rest(lacking)))
        ),
        systems=tuple(sorted(campaign.systems.values())[:_MOST_NAMED]),
        verdict=None if reason or not effect else "worked" if effect.worked else "not_shown",
        reason=reason,
        ratio=effect and effect.ratio,
        lower=effect and effect.lower,
        upper=effect and effect.upper,
        evidence=effect and effect.evidence,
        compared_failures=compared,
        since=to_datetime(campaign.first) if timeline.dated else None,
        until=to_datetime(campaign.last) if timeline.dated else None,
        modified_count=int((campaign.times < NEVER).sum()),
        to_modify=tuple(lacking[:_MOST_NAMED]),
        to_modify_count=len(lacking),
        notes=tuple(_notes(campaign, others, timeline)),
    )


def _effect(sets: RiskSets) -> FixEffect:
    """Readings change a batch far more often than they change its risk sets, so the results are kept."""
    digest = hashlib.blake2b(
        repr(sets.hours.shape).encode() + b"".join(each.tobytes() for each in sets)
    ).digest()
    if not (kept := _kept(digest)):
        kept.append(modification_effect(*sets))
    return kept[0]


@lru_cache(maxsize=10_000)
def _kept(digest: bytes) -> list[FixEffect]:
    return []


def _why_no_verdict(
    campaign: Campaign,
    others: Sequence[Campaign],
    sets: RiskSets | None,
    compared: int,
    timeline: TimelineSnapshot,
) -> str | None:
    if not timeline.dated:
        return "A table of ages has no dates, so it cannot show which machines worked side by side."
    if not (campaign.times < NEVER).any():
        return "The batch has no readings of the machines that have it. Check how their names are spelt."
    if not any(campaign.covers(each.record.facts) for each in timeline.failures):
        scope = f" names {some_of(sorted(campaign.systems.values()))} as its system or part"
        return (
            f"No failure on record{scope if campaign.systems else ' counts'}, so there is nothing to compare."
        )
    if compared < _FEW and not campaign.lacking.any():
        return with_hint(
            "All machines got it at about one time, so its effect cannot be told from ageing or the season. "
            "Begin a new test from that date to see whether the batch now meets its norm.",
            "test_from",
        )
    if not compared and others and (alone := risk_sets(timeline, campaign, ())) and alone.compared:
        names = some_of([each.name for each in others], 3)
        return f"Its effect cannot be told from that of {names}, since the same machines have both."
    if not (sets and compared):
        return (
            "No failure has come yet while machines worked both with and without it. A failure is compared "
            "once every machine's hours up to it are in."
        )
    if not sets.has_past:
        return with_hint(
            "The machines that have it have no record from before, so they may differ from the rest in other "
            "ways. Compare them as two batches.",
            "fleetverdict compare",
        )
    return None


def _verdict(effect: FixEffect | None) -> str:
    return "It worked." if effect and effect.worked else "It is not shown to work."


def _ratio(effect: FixEffect | None, compared: int) -> str:
    if effect is None:
        return ""
    lower = figure(effect.lower)
    interval = f"{lower} or more" if effect.upper is None else f"{lower} to {figure(effect.upper)}"
    return (
        f"Over {counted(compared, 'failure')}, modified machines fail at {effect.ratio:.2g} times the "
        f"rate of the others ({interval})."
    )


def _rest(lacking: Sequence[str]) -> str:
    return f"It is still to be applied to {counted(len(lacking), 'machine')}." if lacking else ""


def _notes(campaign: Campaign, others: Sequence[Campaign], timeline: TimelineSnapshot) -> Iterator[str]:
    if campaign.strangers:
        yield f"The batch has no readings of {some_of(campaign.strangers, 5)}, so they are left out."
    if others:
        yield f"Only machines that are alike in {some_of([each.name for each in others], 3)} are compared."
    if timeline.size > MOST_MACHINES:
        yield f"The comparison rests on a sample of {MOST_MACHINES:,} machines."
