"""The Schema Registry client, which fetches each schema once and makes a decoder of it."""

import json
import ssl
import time
from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import quote

from pydantic_core import from_json

from stream.config.service import ServiceSettings
from stream.errors import FleetverdictError, InputError, InvalidEventError
from stream.sources.formats.logical_types import json_schema_converter

SchemaId = int | str
"""A schema's number, or its GUID."""
Read = Callable[[bytes], Any]

_TIMEOUT_SECONDS = 10
_MOST_BYTES = 8 * 2**20
_MOST_SCHEMAS = 10_000
_REFUSAL_SECONDS = 60
_NOT_FOUND_CODES = (40401, 40402, 40403)


class RegistryDownError(FleetverdictError):
    """The registry gave no answer about a schema. Its records can only wait."""


class SchemaWantedError(Exception):
    """A record cannot be read until `SchemaRegistry.fetch` has been called with this."""

    def __init__(self, schema: SchemaId) -> None:
        self.schema = schema


class SchemaRegistry:
    """A Schema Registry client with a cache.

    `reader` never waits; `fetch` does, and may run in another thread.
    """

    def __init__(self, settings: ServiceSettings) -> None:
        self._urls = [url.strip().rstrip("/") for url in (settings.schema_registry_url or "").split(",")]
        self.is_set = bool(settings.schema_registry_url)
        self._settings = settings
        certificates = settings.schema_registry_ca_file
        try:
            self._trust = ssl.create_default_context(cafile=certificates) if certificates else None
        except OSError as error:
            raise InputError(f"schema_registry_ca_file {certificates}: {error.strerror}") from None
        self._readers: dict[SchemaId, Read] = {}
        self._refusals: dict[SchemaId, tuple[str, float]] = {}
        """Why a schema is of no use, and when to ask again: a mirrored registry may lag behind its topic."""

    def reader(self, schema: SchemaId) -> Read:
        """The function that reads the bytes after a record's schema id.

        Raises:
            SchemaWantedError: if the schema has not been fetched.
            InvalidEventError: if the registry has said that there is no such schema, or it cannot be used.
        """
        if read := self._readers.get(schema):
            return read
        reason, until = self._refusals.get(schema, ("", 0))
        if time.monotonic() < until:
            raise InvalidEventError(reason)
        raise SchemaWantedError(schema)

    def fetch(self, schema: SchemaId) -> None:
        """Ask once for a schema, and for those that it refers to.

        Raises:
            RegistryDownError: if there is no answer either way.
        """
        if len(self._refusals) > _MOST_SCHEMAS:
            self._refusals.clear()
        try:
            entry = self._get(f"schemas/{'ids' if isinstance(schema, int) else 'guids'}/{schema}")
            self._readers[schema] = self._compile(entry)
        except InvalidEventError as error:
            reason = f"it is in the Schema Registry's wire format with the schema {schema}, but {error}"
            self._refusals[schema] = reason, time.monotonic() + _REFUSAL_SECONDS

    def _compile(self, entry: dict[str, Any]) -> Read:
        kind = entry.get("schemaType") or "AVRO"
        try:
            if kind == "JSON":
                convert = json_schema_converter(json.loads(entry["schema"]))
                return (lambda body: convert(from_json(body))) if convert else from_json
            if kind == "AVRO":
                from stream.sources.envelopes.avro import avro_reader

                return avro_reader(self._with_references(entry, set()))
        except FleetverdictError:
            raise
        except Exception as error:  # fastavro has no common base for what a wrong schema raises.
            raise InvalidEventError(f"that schema cannot be used: {error!s:.200}") from None
        raise InvalidEventError(f"that is a {kind!s:.20} schema, and only Avro and JSON can be read")

    def _with_references(self, entry: dict[str, Any], included: set[str]) -> Iterator[str]:
        """The text of a schema, after those of the schemas that it refers to."""
        for reference in entry.get("references") or ():
            path = f"subjects/{quote(reference['subject'], safe='')}/versions/{int(reference['version'])}"
            if path not in included:
                included.add(path)
                yield from self._with_references(self._get(f"{path}?deleted=true"), included)
        yield entry["schema"]

    def _get(self, path: str) -> dict[str, Any]:
        from stream.http import HttpClient, HttpError

        client, problems = HttpClient(_TIMEOUT_SECONDS, _MOST_BYTES, self._trust), []
        for url in self._urls:
            try:
                response = client.send(f"{url}/{path}", self._headers)
            except HttpError as error:
                problems.append(f"{url} does not answer ({error})")
                continue
            status, entry = response.status, response.fields()
            if status == 200 and isinstance(entry.get("schema"), str):
                return entry
            # A proxy in front of a registry that is down says 404 too, but not with the registry's code.
            if status == 404 and entry.get("error_code") in _NOT_FOUND_CODES:
                raise InvalidEventError(f"the registry at {url} has no {path}; is schema_registry_url right?")
            advice = (
                "see schema_registry_username, schema_registry_password and schema_registry_token"
                if status in (401, 403)
                else "that is not a schema"
            )
            problems.append(f"{url} answers with status {status} ({advice})")
        raise RegistryDownError(f"the Schema Registry at {', and that at '.join(problems)}")

    def _headers(self) -> dict[str, str]:
        from stream.http import basic

        headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        password = self._settings.schema_registry_password
        if token := self._settings.schema_registry_token:
            headers["Authorization"] = f"Bearer {token.get_secret_value()}"
        elif name := self._settings.schema_registry_username:
            headers["Authorization"] = basic(name, password.get_secret_value() if password else "")
        return headers
