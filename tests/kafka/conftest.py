import json

import pytest

from tests.support.paths import CASES
from tests.support.site import Site


@pytest.fixture
def site(broker, tmp_path):
    with Site(broker.address, tmp_path) as site:
        yield site
    print(site.logs)


@pytest.fixture
def two_machines():
    return [json.loads(line) for line in (CASES / "two-machines.jsonl").read_text().splitlines()]
