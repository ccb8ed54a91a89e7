"""Decodes the bytes of a text file, whose encoding chardet finds."""

import codecs
import io
import re
import unicodedata
from itertools import islice
from typing import BinaryIO

from stream.errors import InputError
from stream.option_names import spelled

_MARKED = ("utf-8-sig", "utf-16", "utf-32")
"""What chardet answers for a byte-order mark."""
# With all the encodings that it knows, chardet misreads more of the short files.
_ENCODINGS = (
    *(*_MARKED, "utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"),
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1256", "cp1257", "cp866", "koi8-r"),
    *("cp932", "gb18030", "big5", "cp949"),
)
_CHUNK_BYTES = 1 << 16
_BLOCK_BYTES = 1 << 12
_MOST_BLOCKS = 128
# Markup may declare its encoding. In GB18030 a digit can be a part of a character.
_WORD = re.compile(rb"<(?:\?xml|meta)[^<>]*>|(?:[\x80-\xff]\d?|[@-~])+", re.IGNORECASE)
_UNKNOWN = "application/octet-stream"
_ADVICE = "save it as UTF-8, or name a data file's encoding with"


def decode_text(data: bytes, name: str) -> str:
    """Decode a whole file, without the no-break spaces and code fences that copying from a page leaves.

    ``name`` is how an error refers to the file.

    >>> decode_text("партия = 1".encode("windows-1251"), "plan.toml")
    'партия = 1'
    """
    text = data.decode(find_encoding(io.BytesIO(data), name))
    return re.sub(r"(?m)^```\w*(?=\r|$)", "", unicodedata.normalize("NFC", text).replace("\u00a0", " "))


def find_encoding(stream: BinaryIO, name: str, given: str | None = None) -> str:
    """The name of a codec that reads the whole stream. A byte-order mark outranks ``given``.

    Raises:
        InputError: if the bytes are no text, or some of them are not in that encoding.
    """
    encoding = given or "utf-8"
    if sample := _sample(stream):
        import chardet

        found = chardet.detect(
            sample, include_encodings=_ENCODINGS, no_match_encoding=None, compat_names=False
        )
        if found["encoding"] and (found["encoding"] in _MARKED or not given):
            encoding = found["encoding"]
        elif not given:
            kind = found["mime_type"] or _UNKNOWN
            what = "no text in any usual encoding" if kind == _UNKNOWN else f"a file of the type {kind}"
            raise InputError(f"{name}: is {what}. If it is text, {_ADVICE} {spelled('--encoding')}")
    if (sample or given) and (line := _first_unreadable_line(stream, encoding)):
        raise InputError(
            f"{name}, line {line}: the text is not {encoding.removesuffix('-sig').upper()}; "
            f"{_ADVICE} {spelled('--encoding')}"
        )
    return encoding


def _sample(stream: BinaryIO) -> bytes:
    """The bytes of the whole stream that say most about its encoding. Plain ASCII gives none.

    chardet weighs only the first 16 kB that it is given, and a log's digits and repeats mislead it. So it
    gets each word once, from the start of the file and from the lines beyond ASCII, however late they come.
    """
    stream.seek(0)
    blocks = iter(lambda: stream.read(_BLOCK_BYTES) + stream.readline(_BLOCK_BYTES), b"")
    head = next(blocks, b"")
    if b"\0" in head:
        return head[:_BLOCK_BYTES]  # UTF-16, UTF-32 and pictures cannot be cut into words.
    later = b"".join(islice((block for block in blocks if not block.isascii()), _MOST_BLOCKS))
    if head.isascii() and not later:
        return b""
    words = _WORD.findall(head + b"".join(line for line in later.splitlines(True) if not line.isascii()))
    if stream.read(1):
        words.pop()  # It may end within a character.
    return b" ".join(dict.fromkeys(words)) + b" "


def _first_unreadable_line(stream: BinaryIO, encoding: str) -> int | None:
    stream.seek(0)
    decoder = codecs.getincrementaldecoder(encoding)()
    good = 0
    try:
        while chunk := stream.read(_CHUNK_BYTES):
            decoder.decode(chunk)
            good += 1
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        stream.seek(0)
        decoder.reset()
        line = 1 + sum(decoder.decode(stream.read(_CHUNK_BYTES)).count("\n") for _ in range(good))
        return line + (
            error.object[: error.start].count(b"\n") if isinstance(error, UnicodeDecodeError) else 0
        )
    return None
