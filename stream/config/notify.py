"""The `notify` key, which says who is told of alerts."""

import fnmatch
import json
import re
from collections.abc import Collection
from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, SecretStr, model_validator

from stream.config.norms import Section

# A comma inside a URL, as between the addresses of a mail, begins no new one.
_BETWEEN_URLS = re.compile(r"[\s,;]+(?=[A-Za-z][A-Za-z0-9+.-]*://)")
_Rule = Literal["sequential", "norm_curve", "drift", "emerging"]
_EVERY_RULE: tuple[_Rule, ...] = get_args(_Rule)


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


class Recipient(Section):
    """An Apprise URL, and the alerts that go to it."""

    url: SecretStr | None = None
    url_variable: str | None = None
    """The environment variable that holds the URL, which keeps its secret out of the file."""
    batches: Annotated[tuple[str, ...], BeforeValidator(_listed), Field(min_length=1)] = ("*",)
    """Names or patterns."""
    statuses: Annotated[
        tuple[Literal["provisional", "firing", "resolved"], ...],
        BeforeValidator(_listed),
        Field(min_length=1),
    ] = ("provisional", "firing", "resolved")
    rules: Annotated[tuple[_Rule, ...], BeforeValidator(_listed), Field(min_length=1)] = _EVERY_RULE
    """Unless this is given, an on-call service does not get `emerging`."""

    @model_validator(mode="after")
    def _one_url(self) -> Self:
        if (self.url is None) == (self.url_variable is None):
            raise ValueError("needs either url or url_variable")
        return self

    def takes(self, rule: _Rule, status: str) -> bool:
        return rule in self.rules and status in self.statuses

    def follows(self, batch: str) -> bool:
        return any(_matches(batch, each) for each in self.batches)

    def unmatched(self, batches: Collection[str]) -> list[str]:
        """Its patterns that fit none of these, and so may be mistyped.

        >>> Recipient(url="json://127.0.0.1", batches=["a[1]", "b*", "B*"]).unmatched(["a[1]", "b2"])
        ['B*']
        """
        return [each for each in self.batches if not any(_matches(batch, each) for batch in batches)]


def _matches(batch: str, pattern: str) -> bool:
    return batch == pattern or fnmatch.fnmatchcase(batch, pattern)


def split_urls(text: str) -> list[str]:
    """Split a text of Apprise URLs.

    >>> split_urls("mailto://a.example?to=b@c.example,d@c.example, json://127.0.0.1/hook ")
    ['mailto://a.example?to=b@c.example,d@c.example', 'json://127.0.0.1/hook']
    """
    return [url for url in _BETWEEN_URLS.split(text.strip().strip(",;")) if url]


def _as_tables(value: object) -> object:
    """One URL, several in one text, a table, a list of any of these, or that list as JSON."""
    if isinstance(value, str) and value.lstrip().startswith(("[", "{")):
        try:
            value = json.loads(value)
        except ValueError:
            raise ValueError("begins like JSON, and is not valid JSON") from None
    tables: list[object] = []
    for each in value if isinstance(value, list | tuple) else [value]:
        tables += [{"url": url} for url in split_urls(each)] if isinstance(each, str) else [each]
    return tables


Recipients = Annotated[tuple[Recipient, ...], BeforeValidator(_as_tables)]
