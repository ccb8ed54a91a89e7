"""Names a read option in a message as the reader has it: a flag, or a field of the upload page."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_ON_A_PAGE: ContextVar[bool] = ContextVar("on_a_page", default=False)


def spelled(flag: str) -> str:
    """A flag, with its value if it has one, as the reader would give it.

    >>> spelled("--column hours=NAME")
    '--column hours=NAME'
    >>> with as_form_fields():
    ...     spelled("--column hours=NAME"), spelled("--hours-per-day")
    ('“Read it differently > Column: hours=NAME”', '“Read it differently > Hours per day”')
    """
    if not _ON_A_PAGE.get():
        return flag
    name, _, value = flag.removeprefix("--").partition(" ")
    if name == "batch":
        return "a name under “Where it goes”"
    return f"“Read it differently > {name.replace('-', ' ').capitalize()}{value and ': '}{value}”"


@contextmanager
def as_form_fields() -> Iterator[None]:
    """Within this, messages name the fields of the upload page."""
    token = _ON_A_PAGE.set(True)
    try:
        yield
    finally:
        _ON_A_PAGE.reset(token)
