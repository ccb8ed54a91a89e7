"""Warns of what an upload would count twice, or put into the wrong batch."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from stream.ledger.block import Block
from stream.ledger.time_units import DAY, to_datetime
from stream.report.wording import counted, some_of
from stream.timeline.failure_counting import FailureEntry
from stream.verdicts.snapshot import VerdictSnapshot


def misplaced(
    batch: str, machines: set[str], known: Iterable[str], homes: Mapping[str, Sequence[str]]
) -> Iterator[str]:
    """Warnings of a batch whose name is nearly another's, and of machines that another batch has."""
    if batch not in (known := set(known)):
        for other in sorted(each for each in known if _plain(each) == _plain(batch)):
            yield f"There is a batch {other} already. {batch} would be a second one, judged apart from it."
    for other, own in sorted(homes.items()):
        if other != batch and (shared := sorted(machines.intersection(own).difference(homes.get(batch, ())))):
            yield f"The batch {other} has {some_of(shared)} already. Check that the files belong in {batch}."


def on_record(before: VerdictSnapshot, after: VerdictSnapshot, blocks: Iterable[Block]) -> Iterator[str]:
    """A warning of the new failures that look like ones from another source, and would count beside them."""
    sent, earlier = (
        {each for block in blocks for each in block.records},
        {each.record for each in before.timeline.failures},
    )
    others: dict[str, list[FailureEntry]] = {}
    for each in after.timeline.failures:
        if each.record in earlier and each.record not in sent:
            others.setdefault(each.machine, []).append(each)
    twins = [
        f"{new.machine} on {to_datetime(new.time).astimezone(after.plan.timezone):%Y-%m-%d}"
        for new in after.timeline.failures
        if new.record not in earlier and any(_are_alike(new, old) for old in others.get(new.machine, ()))
    ]
    if twins and after.timeline.dated:
        yield (
            f"{counted(len(twins), 'failure')} in the files may be on record already, and would count "
            f"twice: {some_of(twins)}. If so, remove the other report on the machine's page."
        )


def _are_alike(new: FailureEntry, old: FailureEntry) -> bool:
    one, other = new.record, old.record
    systems = {each.facts.system.casefold() for each in (one, other) if each.facts.system}
    return (one.hours is not None and one.hours == other.hours) or (
        abs(one.time - other.time) < DAY and len(systems) < 2
    )


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold())) or name
