"""What an operator does during the soak, by the documentation, and the checks that go with it."""

from collections import Counter

from tests.support.processes import eventually
from tests.support.site import PATIENCE

SESSION_SECONDS = 6


class Operator:
    """It sends events again only when a gap says so. A loss that passes in silence fails the next check."""

    def __init__(self, site, load):
        self.site, self.load = site, load
        self.tally = Counter()
        self.input_is_whole = True
        site.env["FLEETVERDICT_SESSION_TIMEOUT_SECONDS"] = str(SESSION_SECONDS)
        site.env["FLEETVERDICT_CONNECT_TIMEOUT_SECONDS"] = "60"
        self.workers = [self.start().wait_until_ready(), self.start()]
        site.compact_quickly()

    def start(self):
        """Every third worker has no time to judge while events flow, so it forwards its batches in turns."""
        return self.site.start(
            {"processing.scheduler.TICK_SECONDS": 0} if len(self.site.workers) % 3 == 1 else {}
        )

    def refill(self):
        if not self.workers:
            self.workers.append(self.start())

    def check(self, after_loss=False):
        """The workers, the verdicts, the alerts and the stored state all agree with `evaluate`."""
        site = self.site
        with self.load.paused():
            expected = site.evaluate(self.load.events)

            def agrees():
                if after_loss and not self.input_is_whole:
                    self._answer_refusals()
                    self._close_gaps()
                site.check_reports(expected, *self.workers)
                _check_modes(site.alerts(), expected)
                assert site.evaluate(site.exported()) == expected
                return True

            eventually(agrees, 3 * PATIENCE)
        self.tally["comparisons with evaluate"] += 1

    def finish(self):
        """Check once more, and again after a restart from the stored state alone."""
        site = self.site
        self.check()
        self.tally["rounds that ended on a compacted state"] += bool(site.state_was_compacted())
        while self.workers:
            self.workers.pop().kill()
        site.delete_records("events")
        site.delete_records("blocks")
        self.refill()
        self.check()
        for worker in site.workers:
            assert "Traceback" not in worker.log, worker.log
        assert site.dead_letters() == []
        ids = [alert["id"] for alert in site.alerts()]
        self.tally.update(events=len(self.load.events), alerts=len(set(ids)))
        self.tally["alerts repeated under their id"] += len(ids) - len(set(ids))

    def _answer_refusals(self):
        for worker in [each for each in self.workers if each.process.poll() is not None]:
            if "fleetverdict gaps rebuild" not in worker.error():
                raise RuntimeError(f"a worker has ended for another reason:\n{worker.log}")
            self.tally["rebuilds allowed"] += "Opened" in self.site.call("gaps", "rebuild")
            self.workers[self.workers.index(worker)] = self.start()

    def _close_gaps(self):
        if gaps := self.site.gaps():
            assert all(gap["status"] == "open" for gap in gaps)
            assert {batch for gap in gaps for batch in gap["batches"]} <= self.site.warned()
            assert all(_is_ready(worker) for worker in self.workers)
            self.site.send(self.load.events)
            self.site.call("gaps", "close", *(gap["id"] for gap in gaps))
            self.tally["gaps closed"] += len(gaps)
        assert all(_is_ready(worker) for worker in self.workers)


def _check_modes(alerts, reports):
    """The batches whose last alert of a new mode is firing are those whose report has one."""
    distinct = {alert["id"]: alert["data"] for alert in alerts}.values()
    last = {data["batch"]: data["status"] for data in distinct if data["rule"] == "emerging"}
    firing = {batch for batch, status in last.items() if status == "firing"}
    assert firing == {batch for batch, report in reports.items() if report["emerging"]}, last


def _is_ready(worker):
    """One that has just refused to go on is dealt with in the next turn."""
    return worker.process.poll() is None and worker.status("/readyz") == 200
