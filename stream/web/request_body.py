"""Reads the body of a POST as numbered lines or as a form, within the size limit."""

import asyncio
import codecs
import gzip
import io
import zlib

from aiohttp import web
from aiohttp.http import HttpProcessingError
from multidict import MultiDictProxy

FORM = "multipart/form-data"
# No event is this short, so only garbage has more lines than the size limit allows for.
_LEAST_LINE_BYTES = 32
_LINES_ALWAYS_ALLOWED = 100_000


async def read_lines(request: web.Request, limit: int) -> list[tuple[int, bytes]]:
    """The non-blank lines, numbered from 1. ``limit`` holds both before and after inflating."""
    encoding = request.headers.get("Content-Encoding", "identity").lower()
    if encoding not in ("identity", "gzip", "x-gzip"):
        raise web.HTTPUnsupportedMediaType(text=f"Content-Encoding {encoding!r} is not supported; gzip is")
    if (request.content_length or 0) > limit:
        raise too_large(limit)
    try:
        body = await (_form_file(request, limit) if request.content_type == FORM else request.read())
    except web.HTTPRequestEntityTooLarge:
        raise too_large(limit) from None
    return await asyncio.to_thread(_split, body, limit)


async def read_form(
    request: web.Request, limit: int
) -> MultiDictProxy[str | bytes | bytearray | web.FileField]:
    if (request.content_length or 0) > limit:
        raise too_large(limit)
    try:
        return await request.post()
    except web.HTTPRequestEntityTooLarge:
        raise too_large(limit) from None
    except (ValueError, LookupError, RuntimeError, AssertionError, HttpProcessingError):
        raise web.HTTPBadRequest(text="the form is damaged") from None


async def _form_file(request: web.Request, limit: int) -> bytes:
    """The one file in a form, as `curl -F` sends it."""
    try:
        (field,) = (await read_form(request, limit)).values()
    except ValueError:
        raise web.HTTPBadRequest(text="a form should hold exactly one file of JSON Lines") from None
    if isinstance(field, web.FileField):
        with field.file:
            return field.file.read()
    return field.encode() if isinstance(field, str) else bytes(field)


def _split(body: bytes, limit: int) -> list[tuple[int, bytes]]:
    try:
        if body.startswith(b"\x1f\x8b"):
            body = gzip.GzipFile(fileobj=io.BytesIO(body)).read(limit + 1)
        if len(body) > limit:
            raise too_large(limit)
        if body.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            body = body.decode("utf-16").encode()
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        raise web.HTTPBadRequest(text=f"the body is damaged, and nothing of it was taken: {error}") from None
    body = body.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    most = max(limit // _LEAST_LINE_BYTES, _LINES_ALWAYS_ALLOWED)
    if body.count(b"\n") > most:
        raise too_large(most, "lines")
    # Files joined with `cat` have a byte-order mark at the start of each.
    lines = (line.removeprefix(codecs.BOM_UTF8).strip() for line in body.split(b"\n"))
    return [(number, line) for number, line in enumerate(lines, 1) if line]


def too_large(limit: int, unit: str = "bytes") -> web.HTTPException:
    return web.HTTPRequestEntityTooLarge(
        limit, 0, text=f"the request has more than {limit:,} {unit} (limits.request_bytes); send it in parts"
    )
