"""Works out from a batch's `Import` events which imports count, and over which periods."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, NamedTuple

from stream.events import Import
from stream.ledger.block import Block
from stream.ledger.time_units import NEVER, from_datetime

KEPT_VERSIONS = 5
"""So many earlier versions of a file keep their events, and can be brought back."""

SENT, CHECKED = 1, 2
"""The revisions of an `Import` once all its events are sent, and once the service has compared it."""

ImportState = Literal["counts", "sending", "held", "replaced", "undone"]
Span = tuple[int, int]
ALWAYS: Span = (-NEVER, NEVER)


class ImportStatus(NamedTuple):
    """Says whether an import counts. One of which only the events are known does."""

    state: ImportState = "counts"
    replaced: tuple[Span, ...] = ()
    """The periods in which newer imports take its place."""
    replaced_by: tuple[str, ...] = ()
    is_expired: bool = False
    """More than `KEPT_VERSIONS` newer versions have come. It never counts again."""

    def counting(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """What counts of the import's blocks."""
        for block in blocks if self.state == "counts" else ():
            for span in self.replaced:
                block = block.outside(*span)
            yield block


def newest_versions(notes: Iterable[Import]) -> dict[str, Import]:
    """By id, the version of each import that holds, the oldest import first."""
    ranked = sorted(notes, key=lambda note: (note.revision, note.void, note.model_dump_json()))
    newest = {note.id: note for note in ranked}.values()
    return {note.id: note for note in sorted(newest, key=lambda note: (note.time, note.id))}


def statuses(notes: Mapping[str, Import]) -> dict[str, ImportStatus]:
    """The status of each import that the notes name. It depends on no order of arrival.

    What an import replaced stays replaced unless that import is undone and has no newer version itself.
    """
    found = {
        name: ImportStatus(
            "undone" if note.void else "sending" if note.sending else "held" if note.held else "counts"
        )
        for name, note in notes.items()
    }
    standing = [name for name, status in found.items() if status.state == "counts"]
    for name in standing:
        for earlier in notes[name].replaces if name in notes else ():
            since, until = earlier.since, earlier.until
            span = from_datetime(since) if since else -NEVER, from_datetime(until) if until else NEVER
            old = found.get(earlier.id, ImportStatus())
            if span == ALWAYS and old.state == "undone":
                standing.append(earlier.id)
            found[earlier.id] = ImportStatus(
                "replaced" if span == ALWAYS else old.state, (*old.replaced, span), (*old.replaced_by, name)
            )
    older = {name for name, note in notes.items() if not note.sending}
    for _ in range(KEPT_VERSIONS + 1):
        replaced = (each for name in older & notes.keys() for each in notes[name].replaces)
        older = {each.id for each in replaced if not (each.since or each.until)}
    for name in older:
        found[name] = found.get(name, ImportStatus())._replace(state="replaced", is_expired=True)
    return found
