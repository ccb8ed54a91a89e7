"""Judges whether each of a batch's modifications has worked, or says why that cannot be told."""

import hashlib
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial

from stream.config.batch import BatchPlan
from stream.fields import label_key
from stream.ledger.time_units import NEVER, to_datetime
from stream.report.remedy import ModificationEffect
from stream.report.wording import counted, figure, some_of, with_hint
from stream.stats.modification import FixEffect, modification_effect
from stream.timeline.failure_counting import FailureEntry
from stream.timeline.modifications import Campaign
from stream.timeline.risk_sets import MOST_MACHINES, RiskSets, risk_sets
from stream.timeline.snapshot import TimelineSnapshot
from stream.verdicts.holds import Hold
from stream.verdicts.reporting_delay import reported_until

MOST_MODIFICATIONS = 20
_MOST_NAMED = 100
_FEW = 5
_REPORTED_EVIDENCE = 5
"""What the failures that are surely in must show by themselves."""
_RENAMED_RATIO = 1.5


def judge_modification(
    campaign: Campaign,
    every: Sequence[Campaign],
    timeline: TimelineSnapshot,
    plan: BatchPlan,
    missing: Sequence[Hold],
) -> ModificationEffect:
    others = [each for each in every if each is not campaign and each.overlaps(campaign)]
    failures = [each for each in timeline.failures if campaign.covers(each.record.facts)]
    sets_of = partial(risk_sets, timeline, campaign, others)
    sets = sets_of(failures)
    compared = sets.compared if sets and timeline.dated else 0
    effect = _effect(sets) if sets and compared else None
    reason = _why_no_verdict(campaign, others, sets, compared, timeline, failures)
    if sets and effect and effect.worked and not reason:
        until = reported_until(timeline, plan)
        reported = sets_of(each for each in failures if each.time <= until)
        renamed = sets_of(_perhaps_renamed(campaign, timeline, failures))
        reason = _why_waiting(sets, reported, renamed, missing)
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


def _perhaps_renamed(
    campaign: Campaign, timeline: TimelineSnapshot, covered: Sequence[FailureEntry]
) -> Iterator[FailureEntry]:
    """The failures outside its systems that may belong there: their names are missing, vague or new."""
    vague = {label_key(each.record.facts.system or "") for each in covered} | {""}
    known: set[str] = set()
    for each in timeline.failures:
        facts = each.record.facts
        name = label_key(facts.part or facts.system or "")
        if each.time <= campaign.first:
            known.add(name)
        if not campaign.covers(facts) and (name in vague or name not in known):
            yield each


def _why_waiting(
    sets: RiskSets, reported: RiskSets | None, renamed: RiskSets | None, missing: Sequence[Hold]
) -> str | None:
    """A fix must not seem to work because the modified machines' failures are lost, late or named anew."""
    if missing:
        return f"It seems to work, but evidence is missing. {missing[0].next_step}"
    if not reported or _effect(reported).evidence < _REPORTED_EVIDENCE:
        return (
            "It seems to work, but failures of the modified machines may still be reported. Wait, or declare "
            "the evidence complete."
        )
    if renamed and -renamed.saved >= sets.saved / 2 and _effect(renamed).ratio >= _RENAMED_RATIO:
        return (
            "It seems to work, but the modified machines have more failures that name no part or a new one. "
            "If those are the failures that it should prevent, give them its system or part."
        )
    return None


def _why_no_verdict(
    campaign: Campaign,
    others: Sequence[Campaign],
    sets: RiskSets | None,
    compared: int,
    timeline: TimelineSnapshot,
    failures: Sequence[FailureEntry],
) -> str | None:
    if not timeline.dated:
        return "A table of ages has no dates, so it cannot show which machines worked side by side."
    if not (campaign.times < NEVER).any():
        return "The batch has no readings of the machines that have it. Check how their names are spelt."
    if not failures:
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
    if not compared and others and (alone := risk_sets(timeline, campaign, (), failures)) and alone.compared:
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
