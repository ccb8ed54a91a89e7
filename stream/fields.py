"""The types and limits of the events' fields."""

import json
import re
import unicodedata
from functools import lru_cache
from typing import Annotated, Literal

from pydantic import (
    BeforeValidator,
    GetPydanticSchema,
    StringConstraints,
    ValidationError,
    ValidatorFunctionWrapHandler,
)
from pydantic_core import core_schema

MAX_NAME_LENGTH = 200
MAX_TEXT_LENGTH = 1_000
# Far above any real meter: "not available" codes and meters in other units must reach the ledger,
# which sets them aside and names the machine.
MAX_METER_VALUE = 1e12
MAX_DURATION_HOURS = 1e6
_PLACEHOLDERS = frozenset(["", "unknown", "none", "null", "n/a"])
_NO_LABELS = _PLACEHOLDERS | {"other", "misc", "various", "both", "all"}


def _amount(limit: float) -> GetPydanticSchema:
    """A number from 0 to ``limit``, or its digits in quotes. Plain ``float`` would read true as 1."""
    bounded = core_schema.float_schema(ge=0, le=limit, allow_inf_nan=False)
    schema = core_schema.union_schema(
        [
            {**bounded, "strict": True},
            core_schema.chain_schema([core_schema.str_schema(strict=True), bounded]),
        ],
        mode="left_to_right",
        custom_error_type="amount",
        custom_error_message=f"should be a finite number from 0 to {limit:,.0f}",
    )
    return GetPydanticSchema(
        lambda _source, _handler: schema,
        lambda _schema, _handler: {"type": "number", "minimum": 0, "maximum": limit},
    )


def _read_group(value: object) -> object:
    spellings = {"1": 1, "2": 2, "3": 3, "I": 1, "II": 2, "III": 3}
    if isinstance(value, bool):
        return str(value)
    return spellings.get(value.strip().upper(), value or None) if isinstance(value, str) else value


def composed(text: str) -> str:
    """The text in NFC. Unicode has two ways to write й or é, and systems differ in which they send."""
    return unicodedata.normalize("NFC", text)


@lru_cache(maxsize=4096)
def label_key(text: str) -> str:
    """What the spellings of a part, a position, a fault code or a modification share.

    >>> label_key("Final-Drive") == label_key("final  drive"), label_key("-1") == label_key("1")
    (True, False)
    """
    return " ".join(re.sub(r"(?<=\w)[-_]", " ", composed(text[:MAX_NAME_LENGTH]).casefold()).split())


def blank_is_missing(value: object) -> object:
    return (composed(value) if value.strip() else None) if isinstance(value, str) else value


def _as_text(value: object) -> str | None:
    """Any value as text.

    Senders have their own uses for such names as `code` and `note`, so no value is refused.
    """
    if value is None or isinstance(value, bool) or value == [] or value == {}:
        return None
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = json.dumps(value, sort_keys=True, default=str) if isinstance(value, dict | list) else str(value)
    return composed(text).strip()[:MAX_TEXT_LENGTH].strip() or None


def is_placeholder(text: str, words: frozenset[str] = _PLACEHOLDERS) -> bool:
    """Whether a text only fills a field that has no value."""
    return text.casefold().strip("-? ") in words


def _as_label(value: object) -> str | None:
    """Any value as a part or a position. A word that stands for none, or for no single one, is none."""
    text = _as_text(value)
    return None if text is None or is_placeholder(text, _NO_LABELS) else text


def not_denied(value: object) -> bool:
    """Read `relevant`. Only a plain no takes a failure out of the verdicts."""
    return str(value).strip().casefold() not in ("false", "f", "no", "n", "off", "0", "0.0")


def ignored_if_foreign(value: object, validate: ValidatorFunctionWrapHandler) -> object:
    try:
        return validate(value)
    except ValidationError:
        return None


def null_is(default: object) -> BeforeValidator:
    return BeforeValidator(lambda value: default if value is None else value)


Name = Annotated[
    str,
    StringConstraints(
        strip_whitespace=True, min_length=1, max_length=MAX_NAME_LENGTH, pattern=r"^[^\x00-\x1f\x7f]*$"
    ),
]
ImportId = Annotated[str, StringConstraints(pattern=r"^import-[0-9a-f]{16}$")]
Text = Annotated[str, StringConstraints(strip_whitespace=True, max_length=MAX_TEXT_LENGTH)]
OptionalName = Annotated[Name | None, BeforeValidator(blank_is_missing)]
MeterValue = Annotated[float, _amount(MAX_METER_VALUE)]
Duration = Annotated[float, _amount(MAX_DURATION_HOURS)]
Group = Annotated[Literal[1, 2, 3] | None, BeforeValidator(_read_group)]
AnyText = Annotated[str | None, BeforeValidator(_as_text)]
Label = Annotated[str | None, BeforeValidator(_as_label)]
Flag = Annotated[bool, null_is(False)]
