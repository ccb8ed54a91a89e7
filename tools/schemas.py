"""Write docs/schemas from the models: `python -m tools.schemas`.

The schemas are JSON Schema draft 7, which AsyncAPI 3 tools all read.
"""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode
from pydantic_core.core_schema import TupleSchema

from stream.config.service import ServiceSettings
from stream.events import EVENT_ADAPTER
from stream.kafka.topics import Topics
from stream.report.alert import Alert
from stream.report.batch import Report, Summary
from stream.report.dead_letter import DeadLetter

Json = dict[str, Any]

FOLDER = Path(__file__).parents[1] / "docs" / "schemas"
# What the models check in code, where pydantic cannot see it. A withdrawal by id needs none of these.
CONTENT = {
    "Attributes": ["values"],
    "Reading": ["hours"],
    "Downtime": ["reason", "duration_hours"],
    "MeterChange": ["old_hours", "new_hours"],
    "Retired": ["reason"],
    "Demand": ["success"],
}


class Draft7(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: object) -> bool:
        return False

    def tuple_schema(self, schema: TupleSchema) -> Json:
        result = super().tuple_schema(schema)
        if "prefixItems" in result:
            result["items"] = result.pop("prefixItems")
        return result


def schema_of(adapter: TypeAdapter[Any], mode: JsonSchemaMode) -> Json:
    schema = adapter.json_schema(mode=mode, ref_template="#/definitions/{model}", schema_generator=Draft7)
    schema["definitions"] = schema.pop("$defs")
    return {"$schema": "http://json-schema.org/draft-07/schema#", **schema}


def event_schema() -> Json:
    """The models' schema, with the other spellings that their validators take."""
    schema = schema_of(EVENT_ADAPTER, "validation")
    del schema["discriminator"]
    for name, event in schema["definitions"].items():
        fields = event.get("properties", {})
        if "type" not in fields:
            continue
        del fields["type"]["default"]
        event["required"] = ["type", *event.get("required", ())]
        fields["machine"] = {"anyOf": [fields["machine"], {"type": "number"}]}
        for field in ("batch", "id", "time"):
            fields[field].get("anyOf", []).append({"type": "number"})
        fields["time"]["anyOf"].append({"type": "string", "pattern": r"^\d{4}-\d\d-\d\d([T ][\d:.]+)?$"})
        if "group" in fields:
            fields["group"]["anyOf"].append({"enum": ["1", "2", "3", "I", "II", "III"]})
        if name in CONTENT:
            void = ["void"] if name == "Reading" else ["void", "id"]
            event["if"] = {"properties": {"void": {"const": True}}, "required": void}
            present = {field: {"not": {"type": "null"}} for field in CONTENT[name]}
            event["else"] = {"required": CONTENT[name], "properties": present}
    return {"title": "Event", "description": "One Kafka record, or one line of JSON Lines.", **schema}


def asyncapi() -> Json:
    topics = Topics(ServiceSettings())
    by_batch = {"kafka": {"key": {"type": "string", "description": "The batch."}}}
    channels: dict[str, tuple[str, str, str, str, Json]] = {
        "events": (
            topics.events,
            "receive",
            "event",
            "Readings, failures and the rest. Any key, or none.",
            {},
        ),
        "verdicts": (
            topics.verdicts,
            "send",
            "summary",
            "Compacted. Each batch's newest report without its long lists; a null value removes the batch.",
            {"bindings": by_batch},
        ),
        "alerts": (
            topics.alerts,
            "send",
            "alert",
            "Structured CloudEvents, delivered at least once. A repeat has the same id.",
            {"bindings": by_batch, "contentType": "application/cloudevents+json"},
        ),
        "deadLetters": (topics.dead_letter, "send", "dead-letter", "Refused records, with the reason.", {}),
    }
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "Fleetverdict",
            "version": version("fleetverdict"),
            "description": "The topics, as the service sees them. topic_prefix changes their prefix.",
        },
        "defaultContentType": "application/json",
        "servers": {"local": {"host": "127.0.0.1:9092", "protocol": "kafka"}},
        "channels": {
            name: {
                "address": address,
                "description": description,
                "messages": {message: {"payload": {"$ref": f"./{message}.schema.json"}, **more}},
            }
            for name, (address, _, message, description, more) in channels.items()
        },
        "operations": {
            f"{action}{name[0].upper()}{name[1:]}": {
                "action": action,
                "channel": {"$ref": f"#/channels/{name}"},
            }
            for name, (_, action, *_) in channels.items()
        },
    }


def documents() -> dict[str, Json]:
    """Each file's content, by its name."""
    outputs = {"alert": Alert, "report": Report, "summary": Summary, "dead-letter": DeadLetter}
    return {
        "event.schema.json": event_schema(),
        **{
            f"{name}.schema.json": schema_of(TypeAdapter(model), "serialization")
            for name, model in outputs.items()
        },
        "asyncapi.json": asyncapi(),
    }


if __name__ == "__main__":
    for name, content in documents().items():
        (FOLDER / name).write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
