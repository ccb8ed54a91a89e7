"""Parts, modifications and emerging modes on their way to the verdicts and alerts topics."""

from tests.support.processes import eventually
from tests.support.remedies import coded, retrofitted, wearing, weekly
from tests.support.site import PATIENCE

PLAN = """
alert_settle_seconds = 0
[defaults]
observed_from = "new"
mtbf_norm = 20
[batches.worn]
parts.pump = { b10_hours = 2000, cost_ratio = 5 }
"""


def test_remedies_reach_the_topics_and_a_mode_is_announced_once_across_a_restart_and_resolves(site):
    def heard():
        alerts = {each["id"]: each["data"] for each in site.alerts() if each["data"]["rule"] == "emerging"}
        return [(each["status"], [one["mode"] for one in each["emerging"]]) for each in alerts.values()]

    events = coded()
    events += [{**each, "batch": "worn"} for each in wearing()[0]]
    events += [{**each, "batch": "fixed"} for each in retrofitted(ratio=0.1)]
    site.configure(PLAN)
    site.create("events", 1)
    site.send(events)
    worker, expected = site.start().wait_until_ready(), site.evaluate(events)
    # Nothing asks the worker for a report first, since that would do the thread's search for it.
    assert eventually(heard, PATIENCE) == [("firing", ["NEW"])]
    site.wait_for_reports(expected, worker)
    verdicts = site.verdicts()
    assert [(each["part"], each["verdict"]) for each in verdicts["worn"]["parts"]] == [("pump", "missed")]
    assert [(each["verdict"], each["to_modify_count"]) for each in verdicts["fixed"]["modifications"]] == [
        ("worked", 10)
    ]
    worker.kill()

    worker = site.start().wait_until_ready()
    site.wait_for_reports(expected, worker)
    assert worker.value("fleetverdict_batch_alert", batch="b", rule="emerging") == 1
    site.send([each for number in range(30) for each in weekly(f"M{number:02}", 100)[86:]])
    eventually(lambda: len(heard()) > 1 and not site.verdicts()["b"]["emerging"], PATIENCE)
    assert heard() == [("firing", ["NEW"]), ("resolved", [])]
    worker.stop()
