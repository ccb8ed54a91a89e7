"""Proposes a first `[[inputs]]` table for a topic, from the field names in a sample of its records."""

import json
from collections.abc import Iterable

from stream.sources.envelopes.unwrapping import CLOUD_EVENT, Message
from stream.sources.formats.json_shape import JsonShape, level_of, plain
from stream.sources.propose.json_lists import OF_FAILURES
from stream.sources.propose.record_time import time_field
from stream.sources.propose.vocabulary import fields_of, says, unit_in
from stream.sources.questions import UNANSWERED


def propose(topic: str, sample: Iterable[Message]) -> str:
    """The table as TOML. What the names do not settle is left for the user to choose."""
    sample = list(sample)
    shape = JsonShape(each.content for each in sample if isinstance(each.content, dict))
    paths = list(shape.values)
    times = [path for path in paths if shape.is_time(path)]
    meters = [path for path in paths if path not in times and _names("hours", path)]
    level = level_of((meters or times or [""])[0])
    near = [path for path in paths if level.startswith(level_of(path))]
    times = [path for path in times if level_of(path) == level] or [path for path in times if path in near]
    others = [path for path in near if path not in times and path not in meters]
    numbers = [path for path in others if not isinstance(shape.values[path][0], str | bool)]
    is_cloud = any(CLOUD_EVENT in each.formats for each in sample)
    outside = ["subject"] if any("subject" in each.envelope for each in sample) else []
    outside += ["$key"] if any(each.origin.key is not None for each in sample) else []
    columns = {
        "machine": _choice([path for path in others if _names("machine", path)], others + outside),
        "time": _choice(
            [name] if (name := time_field(dict.fromkeys(times, 1))) else times,
            ["$envelope.time"] if is_cloud else ["$timestamp"],
        ),
    }
    is_failure = bool(OF_FAILURES.search(" ".join([topic, *paths])))
    kind = "reading" if meters and not is_failure else f"{UNANSWERED}reading|failure"
    lines = ["[[inputs]]", f'topic = "{topic}"', f'kind = "{kind}"']
    if meters or not is_failure:
        columns["hours"] = _choice(meters, numbers)
        if not (
            len(meters) == 1 and (unit_in(meters[0]) or not says(meters[0].rpartition(".")[2], "unitless"))
        ):
            lines.append(f'unit = "{UNANSWERED}hours|minutes|seconds"')
    pairs = (f"{field} = {json.dumps(path, ensure_ascii=False)}" for field, path in columns.items())
    return "\n".join([*lines, f"columns = {{ {', '.join(pairs)} }}"])


def _names(field: str, path: str) -> bool:
    return any(field in fields_of(title) for title in (plain(path), path.rpartition(".")[2]))


def _choice(likely: list[str], possible: list[str]) -> str:
    return likely[0] if len(likely) == 1 else UNANSWERED + "|".join((likely or possible or ["PATH"])[:8])
