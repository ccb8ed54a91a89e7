"""Takes the files and instructions out of an upload's form, and puts them into one for another worker."""

import re
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import Annotated

from aiohttp import FormData, web
from pydantic import BaseModel, ConfigDict, Field, ValidationError, WithJsonSchema

from stream.fields import MAX_NAME_LENGTH
from stream.sources.reader_types import Upload
from stream.web.request_body import FORM, read_form
from stream.web.routes import explain
from stream.web.upload_reader import Instructions

_MOST_FILES = 200


class UploadForm(BaseModel):
    """Tables, workbooks, JSON or XML, as `fleetverdict publish` reads them."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    file: Annotated[
        list[Annotated[bytes, WithJsonSchema({"type": "string", "format": "binary"})]],
        Field(min_length=1, max_length=_MOST_FILES),
    ]
    instructions: Instructions = Instructions()
    """As JSON."""


async def read_upload(request: web.Request, limit: int) -> tuple[list[web.FileField], Instructions]:
    if request.content_type != FORM:
        raise web.HTTPUnsupportedMediaType(text=f"the body should be {FORM}, with the files in `file`")
    form = await read_form(request, limit)
    files = form.getall("file", [])
    fields = [each for each in files if isinstance(each, web.FileField)]
    if not 0 < len(fields) == len(files) <= _MOST_FILES:
        raise web.HTTPBadRequest(text=f"file should be given 1 to {_MOST_FILES} times, each with a file name")
    text = form.get("instructions", "{}")
    try:
        return fields, Instructions.model_validate_json(
            text.file.read() if isinstance(text, web.FileField) else text
        )
    except ValidationError as error:
        raise web.HTTPBadRequest(text=f"in the instructions, {explain(error)}") from None


def name_of(field: web.FileField) -> str:
    name = re.split(r"[/\\]", field.filename.encode(errors="replace").decode())[-1]
    return "".join(filter(str.isprintable, name))[-MAX_NAME_LENGTH:].strip() or "file"


def _content(field: web.FileField) -> bytes:
    field.file.seek(0)
    return field.file.read()


def saved(fields: Sequence[web.FileField], folder: Path) -> list[Upload]:
    """Write the files into a folder.

    The sender's name for a file never becomes a path, but for a plain suffix.
    """
    files: list[Upload] = []
    for number, field in enumerate(fields):
        name = given = name_of(field)
        if any(each.name == name for each in files):
            name = f"{Path(given).stem} ({number + 1}){Path(given).suffix}"
        suffix = re.search(r"(\.[A-Za-z0-9]{1,10})?$", name)
        path = folder / f"{number}{suffix[0] if suffix else ''}"
        path.write_bytes(_content(field))
        files.append(Upload(name, path))
    return files


def form_of(fields: Sequence[web.FileField], instructions: Instructions) -> FormData:
    form = FormData({"instructions": instructions.model_dump_json()}, quote_fields=False)
    for field in fields:
        form.add_field("file", BytesIO(_content(field)), filename=name_of(field))
    return form
