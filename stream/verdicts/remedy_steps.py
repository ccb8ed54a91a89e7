"""Chooses the next step that a batch's parts, modifications and emerging modes call for, if any does."""

from collections.abc import Iterator, Sequence

from stream.fields import label_key
from stream.ledger.time_units import DAY, from_datetime
from stream.report.batch import BatchStatus
from stream.report.remedy import PartLife, Remedies, Subject
from stream.report.wording import with_hint
from stream.stats.weibull import ENOUGH_FAILURES
from stream.timeline.modifications import Campaign

_LEADING_SHARE = 0.25


def remedy_steps(
    found: Remedies,
    campaigns: Sequence[Campaign],
    status: BatchStatus,
    failures: int,
    rejected_from: int | None,
) -> Iterator[tuple[Subject, str]]:
    """The steps, the most pressing first. None gives a number, so a metric's label seldom changes.

    Args:
        campaigns: in the order of the modifications that were found.
        rejected_from: the start of the test, if its rejection stands or was closed.
    """
    is_troubled = status in ("failing", "watch")
    worked = [each for each in found.modifications if each.verdict == "worked"]
    for fix in worked:
        if fix.to_modify_count:
            yield "modification", f"Apply {fix.name} to the machines that lack it, since it has worked."
    on_trial = [each for each in found.modifications if each.on_trial]
    # A finding waits only behind a fix that is for it: one that names it, or has worked on all failures.
    fixes = [
        (own, fix)
        for own, fix in zip(campaigns, found.modifications, strict=False)
        if fix in worked or (fix.on_trial and own.systems)
    ]
    modes = {
        f"Look into {each.mode}, whose share of the failures has jumped.": any(
            own.concerns(label_key(each.mode)) and own.first >= from_datetime(each.since) for own, _ in fixes
        )
        for each in found.emerging
    }
    yield from (("emerging", step) for step, is_answered in modes.items() if not is_answered)
    for fix in worked if rejected_from is not None else ():
        if fix.until and from_datetime(fix.until) > (rejected_from or 0) + DAY:
            step = (
                f"Begin a new test in the batch's plan, since {fix.name} has worked and every machine has it."
            )
            yield "modification", with_hint(step, "test_from")
    tried = {part for own, fix in fixes if fix.on_trial for part in own.parts}
    yield from _part_steps([each for each in found.parts if label_key(each.part) not in tried])
    for fix in on_trial if is_troubled else ():
        yield "modification", f"Keep machines working with and without {fix.name}, to see whether it works."
    yield from (("emerging", step) for step in modes)
    yield from _part_steps(found.parts)
    for part in found.parts if is_troubled else ():
        own = part.failures + part.left_out_failures
        if own >= max(ENOUGH_FAILURES, _LEADING_SHARE * failures):
            if part.wears_out:
                yield (
                    "part",
                    f"Renew the {part.part} before it fails, or have it redesigned, since it wears out.",
                )
            yield "part", f"Look into the {part.part}, which fails more often than any other part."
    for part in () if is_troubled else found.parts:
        if part.reason and not part.verdict and (part.specified_b10 or (part.cost_ratio and part.failures)):
            yield "part", f"Complete the record of the {part.part}, since its life cannot be told from it."
        elif not part.cost_ratio and any(each.hours for each in part.replacement_ages):
            step = (
                f"The {part.part} wears out, so give it a cost ratio in the plan to learn when to renew it."
            )
            yield "part", with_hint(step, "cost_ratio")


def _part_steps(parts: Sequence[PartLife]) -> Iterator[tuple[Subject, str]]:
    for part in parts:
        if part.overdue_count:
            yield "part", f"Renew the {part.part} on the machines where it is past its replacement age."
    for part in parts:
        if part.verdict == "missed":
            yield "part", f"Take the life of the {part.part} to its maker, since it misses its specified B10."
