"""`make fuzz`: coverage-guided bytes for the parsers. Any exception other than an `InputError` is a finding.

Arguments go to libFuzzer. The cases of the tests are its first inputs.
"""

import random
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import atheris

with atheris.instrument_imports(include=["stream.sources", "stream.text"]):
    from stream.errors import InputError
    from stream.sources.formats.cells import BadCellError, tidy
    from stream.sources.formats.dates import DateParser
    from stream.sources.formats.json_paths import parse_path
    from stream.sources.formats.numbers import NumberParser
    from stream.sources.formats.periods import span_of
    from stream.sources.importer import Importer
    from stream.sources.questions import QuestionsError
    from stream.sources.read_options import ReadOptions
    from tests.support.mapping import Topic

ROOT = Path(__file__).parent.parent
ASSUMED = ReadOptions((("hours_per_day", "8"), ("kind", "failure")))
TOPIC = Topic(
    'kind = "reading"', 'kind = "failure"\ncolumns = { machine = "vehicle.id", code = "faults[].spn" }'
)


def read(data: bytes, path: Path) -> None:
    cell = tidy(data[:60].decode(errors="replace"))
    for parser in (
        DateParser().read,
        NumberParser().money,
        lambda text: NumberParser().hours(text, "hours"),
        span_of,
        parse_path,
    ):
        with suppress(BadCellError, InputError):
            parser(cell)
    TOPIC.logs.clear()
    TOPIC.send(data, key=data[:8])
    path.write_bytes(data)
    # One answer to each question, where the product would read the file once for every answer.
    options, chance = ASSUMED if len(data) % 3 == 0 else ReadOptions(), random.Random(data)
    for _ in range(4):
        try:
            inputs = Importer([path], skip_invalid=True, options=options, asks_of_codes=True)
            with patch("stream.sources.importer.collect_questions", lambda first, *_: QuestionsError(first)):
                inputs.ledgers(inputs.config, inputs.config.keys_for)
            inputs.recipes()
            return
        except QuestionsError as error:
            options += (one for each in error.questions for one in chance.choice(each.answers).settings)
        except InputError:
            return


def write_seeds(folder: Path) -> None:
    kinds = (ROOT / "tests/cases/tables/kinds.txt").read_text().split("\n-- ")[1:]
    seeds = [
        "\n".join(line for line in each.split("\n\n")[0].split("\n")[1:] if line[:1] not in "=?!~$").encode()
        for each in kinds
    ]
    files = [*ROOT.glob("examples/**/*.*"), *ROOT.glob("tests/cases/columns/*.csv")]
    seeds += [path.read_bytes() for path in files if path.stat().st_size < 4_000]
    seeds += (ROOT / "tests/cases/debezium.jsonl").read_bytes().splitlines()
    for number, seed in enumerate(seeds):
        (folder / str(number)).write_bytes(seed)


if __name__ == "__main__":
    with TemporaryDirectory() as corpus, TemporaryDirectory() as scratch:
        write_seeds(Path(corpus))
        atheris.Setup(
            [sys.argv[0], corpus, "-max_total_time=300", "-max_len=4000", "-timeout=60", *sys.argv[1:]],
            lambda data: read(data, Path(scratch) / "input"),
        )
        atheris.Fuzz()
