"""`poll` between a feed of our own and a real broker."""

from tests.support.feed import feed_server, snapshot
from tests.support.processes import eventually


def test_a_polled_feed_reaches_the_verdicts_and_a_second_round_changes_nothing(site):
    worker = site.start().wait_until_ready()
    with feed_server() as feed:
        feed.routes = {"/Fleet/1": snapshot("A", 10, next="2"), "/Fleet/2": snapshot("B", 20)}
        for _ in range(2):
            site.output("poll", f"{feed.url}/Fleet/1", "--once", "--batch", "feed", "--broker", site.address)
    eventually(lambda: site.committed("events") == 4)
    worker.stop()
    verdict = site.verdicts()["feed"]
    assert (verdict["machines"], verdict["operating_hours"], verdict["failures"]) == (2, 30, 0)
