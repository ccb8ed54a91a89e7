"""Escapes users' text, so that no chat service takes it for a mention, a link or formatting.

Each chat service has its own markup, several parse what Apprise sends as plain text, and backslashes protect
nothing in some of them. So nothing here knows a service: it leaves no punctuation that any could act on.
"""

import re
import string

_BREAK = "\N{ZERO WIDTH SPACE}"
_FULL_WIDTH_OFFSET = ord("！") - ord("!")
_HARMLESS = re.compile(r"""[(),'"%-] | (?<=\d)[.:](?=\d) | (?<=[^\W_])[_/](?=[^\W_])""", re.VERBOSE)
_PUNCTUATION = re.compile(f"[{re.escape(string.punctuation)}](?=[^ ])")
_ACTING_ALONE = re.compile(r"[*~`|\\$^] | (?<![^\W_])_ | _(?![^\W_])", re.VERBOSE)
_LIST_OR_HEADING = re.compile(r"^(?=[-+>#]|\d+[.)] )")
_LOST_FROM_A_LINK = re.compile(r"[()~] | (?<![^\W_])_ | _(?![^\W_]) | [.-]$", re.VERBOSE)


def without_sequences(text: str) -> str:
    r"""One line that looks the same, with an invisible break after punctuation that could begin something.

    That undoes mentions, tags, addresses, entities, emoji codes and a mail header's encoded words.

    >>> without_sequences("@all <b>")
    '@\u200ball <\u200bb>'
    >>> without_sequences("north_2/b-7 (45.6 h): 1,204 at 14:05.")
    'north_2/b-7 (45.6 h): 1,204 at 14:05.'
    """
    line = " ".join(text.split())
    return _PUNCTUATION.sub(lambda mark: mark[0] + _BREAK * (not _HARMLESS.match(line, mark.start())), line)


def without_markup(text: str) -> str:
    """Like `without_sequences`, for Markdown too. Marks that act whatever follows them become full-width.

    >>> without_markup("*new* _old_ north_2")
    '＊new＊ ＿old＿ north_2'
    """
    widened = _ACTING_ALONE.sub(lambda mark: chr(ord(mark[0]) + _FULL_WIDTH_OFFSET), text)
    return _LIST_OR_HEADING.sub(_BREAK, without_sequences(widened))


def whole_link(address: str) -> str:
    """The same address, with no character that a reader would take for markup or for the sentence's end.

    >>> whole_link("https://fleet.example/batches/_north_2_Inc.")
    'https://fleet.example/batches/%5Fnorth_2_Inc%2E'
    """
    return _LOST_FROM_A_LINK.sub(lambda mark: f"%{ord(mark[0]):02X}", address)
