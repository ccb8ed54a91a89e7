"""Compares an import that has arrived with those that its sender did not see.

A sender may lack the right to read them, and two files may be sent at the same moment.
"""

from collections.abc import Iterator

from stream.errors import InputError
from stream.events import Import, Replaced
from stream.ledger.counterparts import Rows
from stream.ledger.file_versions import MOST_REPLACED, FileVersion, VersionComparison
from stream.ledger.import_status import CHECKED, SENT, ImportStatus, statuses
from stream.ledger.imports import BatchImports
from stream.ledger.summed_meters import comparable


def _rows(stored: BatchImports, note: Import, status: ImportStatus) -> Rows:
    return Rows(status.counting(comparable([(note, stored.blocks(note.id))])[note.id]))


def checked_imports(stored: BatchImports) -> Iterator[Import]:
    """A new revision of each import that has just been sent, with what it replaces or why it is held."""
    notes = dict(stored.notes)
    waiting = [each for each in notes.values() if each.revision == SENT and not (each.void or each.sending)]
    for time in sorted({each.time for each in waiting if each.time}):
        files = [each for each in waiting if each.time == time]
        answer, seen = files[0].answer, files[0].compared_until
        status = statuses(
            {name: each for name, each in notes.items() if each.revision != SENT or each in files}
        )
        unseen = [
            FileVersion(each, _rows(stored, each, status[name]))
            for name, each in notes.items()
            if each.revision > SENT and each.time and each.time != time and not (seen and each.time <= seen)
        ]
        comparison = VersionComparison(
            [FileVersion(each, _rows(stored, each, ImportStatus())) for each in files if unseen], unseen
        )
        replaces, held = {}, None
        try:
            # The version that the sender meant is gone already, and another must not go in its place.
            is_settled = answer == "replace" and any(each.replaces for each in files)
            replaces = comparison.replaces(
                ("period" if comparison.doubts else None) if is_settled else answer
            )
        except InputError as error:
            held = str(error)
        if not answer and comparison.doubts:
            new, old = comparison.doubts[0]
            held = (
                f"{new.file} may be a newer version of {old.file} or further evidence, so it does not count. "
                "Send it again, and say which it is"
            )
        for note in files:
            retried = (
                Replaced(id=name)
                for name, each in notes.items()
                if each.held and each.file == note.file and status[name].state == "held"
            )
            every = (*note.replaces, *replaces.get(note.id, ()), *retried)[: 2 * MOST_REPLACED]
            notes[note.id] = note.model_copy(update={"revision": CHECKED, "replaces": every, "held": held})
            yield notes[note.id]
