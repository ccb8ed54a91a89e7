"""From the bytes of a text file to its text."""

from stream.errors import InputError


def decode_text(data: bytes, name: str) -> str:
    """Decode a whole file. ``name`` is how an error refers to it."""
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"{name}: not UTF-8 at byte {error.start}") from None
