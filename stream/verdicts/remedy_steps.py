"""Chooses the next step that a batch's parts, modifications and emerging modes call for, if any does."""

from collections.abc import Iterator

from stream.ledger.time_units import DAY, from_datetime
from stream.report.batch import BatchStatus
from stream.report.remedy import Remedies, Subject
from stream.report.wording import with_hint
from stream.stats.weibull import ENOUGH_FAILURES

_USEFUL_RATIO = 0.7
_LEADING_SHARE = 0.25


def remedy_steps(
    found: Remedies, status: BatchStatus, failures: int, rejected_from: int | None
) -> Iterator[tuple[Subject, str]]:
    """The steps, the most pressing first. None gives a number, so a metric's label seldom changes.

    Args:
        rejected_from: the start of the test, if its rejection stands or was closed.
    """
    is_troubled = status in ("failing", "watch")
    worked = [each for each in found.modifications if each.verdict == "worked"]
    for fix in worked:
        if fix.to_modify_count:
            yield "modification", f"Apply {fix.name} to the machines that lack it, since it has worked."
    on_trial = [
        each
        for each in found.modifications
        if each not in worked and each.modified_count and each.to_modify_count
        if (each.lower or 0) < _USEFUL_RATIO
    ]
    # A mode that began before a fix is most likely what the fix is for.
    newest_fix = max((each.since for each in (*worked, *on_trial) if each.since), default=None)
    modes = [
        (each.since, f"Look into {each.mode}, whose share of the failures has jumped.")
        for each in found.emerging
    ]
    yield from (("emerging", step) for since, step in modes if not newest_fix or since > newest_fix)
    for fix in worked if rejected_from is not None else ():
        if fix.until and from_datetime(fix.until) > (rejected_from or 0) + DAY:
            step = (
                f"Begin a new test in the batch's plan, since {fix.name} has worked and every machine has it."
            )
            yield "modification", with_hint(step, "test_from")
    for fix in on_trial if is_troubled else ():
        yield "modification", f"Keep machines working with and without {fix.name}, to see whether it works."
    yield from (("emerging", step) for _, step in modes)
    for part in found.parts:
        if part.overdue_count:
            yield "part", f"Renew the {part.part} on the machines where it is past its replacement age."
    for part in found.parts:
        if part.verdict == "missed":
            yield "part", f"Take the life of the {part.part} to its maker, since it misses its specified B10."
    for part in found.parts if is_troubled else ():
        own = part.failures + part.left_out_failures
        if own >= max(ENOUGH_FAILURES, _LEADING_SHARE * failures):
            if part.wears_out:
                yield (
                    "part",
                    f"Renew the {part.part} before it fails, or have it redesigned, since it wears out.",
                )
            yield "part", f"Look into the {part.part}, which fails more often than any other part."
