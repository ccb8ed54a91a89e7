"""Parsing of XML and of names, shared by the connectors."""

import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from stream.fields import composed

_INVISIBLE = re.compile("[\x00\x1a\u00ad\u200b\u200e\u200f\u2060\ufeff]")


def parse_xml(text: str) -> Element:
    """The root element, with no namespace in any tag. Raises ValueError if the text is no safe XML."""
    try:
        root: Element = ElementTree.fromstring(text.lstrip())
    except (ParseError, DefusedXmlException) as error:
        raise ValueError(error if isinstance(error, ParseError) else "it declares entities") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def tidy(text: str) -> str:
    """The text without stray spaces and invisible marks, and with each accented letter as one character."""
    return " ".join(composed(_INVISIBLE.sub("", text)).split())


def name_key(name: str) -> str:
    """What is left of a name when its case, spaces and punctuation do not count.

    >>> name_key("@Serial_Number")
    'serialnumber'
    """
    return re.sub(r"[\W_]", "", name.casefold()) or name
