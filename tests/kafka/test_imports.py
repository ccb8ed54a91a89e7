"""Files that are sent again through Kafka, with workers and without."""

import json

from tests.support.exports import CORRECTED, SKIDDERS, evaluated, written
from tests.support.processes import eventually, fetch_json
from tests.support.site import PATIENCE

PLAN = '[batches.b]\nobserved_from = "first_reading"\nmtbf_norm = 70\nmachines = ["TB-*"]\n'


def test_a_newer_version_by_the_broker_and_by_either_worker(site, tmp_path):
    def publish(text, *flags, status=0):
        return site.call("publish", *written(tmp_path, {"log.csv": text}), *flags, status=status)

    def becomes(text, worker):
        expected = evaluated(tmp_path, {"log.csv": text})
        eventually(lambda: fetch_json(f"{worker.url}/api/v1/batches/b") == expected, PATIENCE)

    site.configure(PLAN)
    # No worker has run, so the sender sees nothing, and the service finds the earlier version.
    publish(CORRECTED.replace("engine", "pump"))
    publish(SKIDDERS, "--replace")
    workers = [site.start(), site.start()]
    for worker in workers:
        worker.wait_until_ready()
    becomes(SKIDDERS, workers[0])

    assert "Changed: 1 failure. Gone: 1 failure." in publish(CORRECTED, status=2)
    publish(CORRECTED, "--replace")
    becomes(CORRECTED, workers[1])
    newest, *_ = json.loads(site.call("imports", "b", "--json"))["imports"]
    site.call("imports", "b", "--undo", newest["id"], "--why", "Sent too soon")
    becomes(SKIDDERS, workers[0])

    for worker, text in zip(workers, (CORRECTED, SKIDDERS), strict=True):
        assert "may be a newer version" in publish(text, "--url", worker.url, status=2)
        publish(text, "--url", worker.url, "--replace")
        becomes(text, worker)

    owner, other = sorted(workers, key=lambda each: "b" not in each.exported_batches())
    owner.kill()
    becomes(SKIDDERS, other)
    backup = site.call("export")
    assert evaluated(tmp_path, {"backup.jsonl": backup}) == evaluated(tmp_path, {"log.csv": SKIDDERS})
    assert site.dead_letters() == [] and "Traceback" not in site.logs
