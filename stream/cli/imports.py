"""The `fleetverdict imports` command, which lists the files that a batch was sent, and undoes one."""

from datetime import UTC, datetime
from urllib.parse import urlencode

import click

from stream.cli.file_sender import login_name
from stream.cli.output import console, json_option, print_json, table
from stream.cli.service_client import ServiceClient, destination_options
from stream.errors import InputError
from stream.events import LEAST_CORRECTION_REVISION, Edit
from stream.report.imports import ImportList, ImportRow
from stream.sources.import_search import ImportSearch
from stream.sources.questions import printable
from stream.verdicts.import_listing import import_rows


@click.command("imports")
@click.argument("batch")
@destination_options
@click.option("--undo", metavar="ID", help="Withdraw this import, and bring back what it replaced.")
@click.option("--why", metavar="TEXT", help="The reason for --undo, which the history keeps.")
@json_option
def command(batch: str, destination: ServiceClient, undo: str | None, why: str | None, as_json: bool) -> None:
    """List the files that were sent to a batch, newest first, or undo one.

    \b
    Examples:
      fleetverdict imports skidders --url http://127.0.0.1:8480
      fleetverdict imports skidders --undo import-5c1d0e9a7b3f2a68 --why "Wrong depot" --url ...
    """
    if bool(undo) != bool(why and why.strip()):
        raise InputError("--undo and --why go together")
    listed = _listed(destination, batch)
    if undo and why:
        if not (row := next((each for each in listed.imports if each.id == undo), None)):
            raise InputError(f"batch {batch!r} has no import {undo!r}")
        if row.state == "replaced":
            raise InputError(printable(f"{row.file} does not count. {row.sentence}"))
        if row.state != "undone":
            _undo(destination, row, why)
        click.echo(printable(f"The import of {row.file} is undone."))
    elif as_json:
        print_json(listed.model_dump(mode="json"))
    else:
        rows = table(
            "Import", "File", "Covers", "Sent, UTC", "By", "State", "Events", "Failures", text_columns=6
        )
        for each in listed.imports:
            covers = f"{each.first_day} to {each.last_day}" if each.first_day else ""
            cells = each.id, each.file, covers, f"{each.at:%Y-%m-%d %H:%M}", each.by or "", each.sentence
            rows.add_row(*map(printable, cells), f"{each.events:,}", f"{each.failures:,}")
        console().print(rows if listed.imports else "No file is on record.")


def _listed(destination: ServiceClient, batch: str) -> ImportList:
    if destination.url:
        return ImportList.model_validate(
            destination.get_json(f"/api/v1/imports?{urlencode({'batch': batch})}")
        )
    found = destination.find_imports(ImportSearch.model_construct(batches=(batch,))).imports
    return ImportList(batch=batch, imports=tuple(row for each in found for row in import_rows(each)))


def _undo(destination: ServiceClient, row: ImportRow, why: str) -> None:
    by = login_name() or "unknown"
    if destination.url:
        correction = {"action": "void", "keys": [row.key], "by": by, "why": why}
        destination.post_json(f"/api/v1/mends?{urlencode({'batch': row.batch})}", correction, "changes")
        return
    now = datetime.now(UTC)
    revision = LEAST_CORRECTION_REVISION + round(now.timestamp() * 1e6)
    destination.send(
        note.model_copy(update={"void": True, "revision": revision, "edit": edit})
        for each in destination.find_imports(ImportSearch(ids=(row.id,))).imports
        for note in [each.notes[row.id]]
        for edit in [
            Edit(by=by, at=now, why=why, events=1, was=note.model_dump(mode="json", exclude={"batch"}))
        ]
    )
