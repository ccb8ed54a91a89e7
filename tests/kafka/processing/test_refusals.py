"""A refused failure holds its batch's acceptance, whichever worker refused it."""

from tests.support.core import failure
from tests.support.processes import eventually
from tests.support.refusals import PLAN, accepted, late_failure, wait_for
from tests.support.site import PATIENCE, Site

BOTH = f'[batches.north]\nmachines = ["N-*"]\n{PLAN}[batches.south]\nmachines = ["S-*"]\n{PLAN}'
FLEET = [*accepted("north", "N-1"), *accepted("south", "S-1")]


def test_failures_that_were_refused_while_the_pattern_was_misspelt_hold_the_batch(site):
    site.configure(BOTH.replace("N-*", "M-*"))
    workers = [site.start(), site.start()]
    site.send([late_failure(None, "N-2"), late_failure(None, "Q-1"), late_failure("quarry", "Q-2"), *FLEET])
    eventually(lambda: len(site.dead_letters()) == 3, PATIENCE)
    for worker in workers:
        worker.stop()

    site.configure(BOTH)
    workers = [site.start().wait_until_ready(), site.start().wait_until_ready()]
    wait_for(workers[0].url, held=["north"], confirmed=["south"])
    site.send([late_failure(None, "N-2", void=True)])
    wait_for(workers[1].url, confirmed=["north", "south"])


def test_the_hold_outlasts_a_kill_an_export_and_a_restore_and_ends_with_a_dismissal(site, broker, tmp_path):
    site.configure(BOTH)
    worker = site.start().wait_until_ready()
    site.send([*FLEET, late_failure(None, "N-1", time="never"), late_failure("soutth", "S-1")])
    wait_for(worker.url, held=["north", "south"])
    worker.kill()
    wait_for(site.start().wait_until_ready().url, held=["north", "south"])

    (tmp_path / "other").mkdir()
    with Site(broker.address, tmp_path / "other") as other:
        other.configure(BOTH)
        worker = other.start().wait_until_ready()
        other.send(site.exported())
        wait_for(worker.url, held=["north", "south"])
        words = ["dead-letters", "dismiss", "--by", "tester", "--why", "A test record"]
        assert other.call(*words, "--batch", "north") == "Dismissed 1 record.\n"
        wait_for(worker.url, held=["south"], confirmed=["north"])
        assert other.call(*words) == "Dismissed 1 record.\n"
        wait_for(worker.url, confirmed=["north", "south"])


def test_a_mapped_record_holds_its_batch_until_it_is_sent_again_under_a_mended_mapping(site):
    mapping = f'[[inputs]]\ntopic = "{site.topic("orders")}"\nkind = "failure"\n'
    columns = 'columns = {{ machine = "asset.no", time = "{}", id = "order" }}\n'
    events = f'[[inputs]]\ntopic = "{site.topic("events")}"\n'
    site.create("orders", 1)
    site.configure(BOTH + events + mapping + columns.format("state"))
    worker = site.start().wait_until_ready()
    site.send(FLEET)
    order = {"order": "WO-1", "state": "open", "opened": "2026-03-01T10:00:00Z"}
    site.send([{**order, "asset": {"no": name}} for name in ("N-1", "Q-1")], "orders")
    wait_for(worker.url, held=["north"], confirmed=["south"])
    worker.stop()

    site.configure(BOTH + events + mapping + columns.format("opened"))
    worker = site.start().wait_until_ready()
    site.call("dead-letters", "resend")
    wait_for(worker.url, confirmed=["north", "south"])
    eventually(lambda: site.verdicts()["north"]["failures"] == 1, PATIENCE)


def test_a_new_rejection_after_a_restore_has_an_id_of_its_own(site):
    site.configure(f"alert_settle_seconds = 0\n[defaults]\n{PLAN}")
    wrong = [failure("A", 20 + 10 * row, id=str(row)) for row in range(4)]
    worker = site.start().wait_until_ready()
    site.send([*accepted("b", "A"), *wrong])
    eventually(site.alerts, PATIENCE)
    site.send([{**each, "void": True} for each in wrong])
    eventually(lambda: site.verdicts()["b"]["failures"] == 0, PATIENCE)
    worker.stop()
    seen, export = {each["id"] for each in site.alerts()}, site.exported()

    site.delete_group()
    site.delete("events", "blocks", "state", "verdicts", "alerts", "dead-letter", "control")
    site.start().wait_until_ready()
    site.send([*export, *({**each, "id": f"new-{each['id']}"} for each in wrong)])
    eventually(lambda: "firing" in [each["data"]["status"] for each in site.alerts()], PATIENCE)
    assert seen.isdisjoint(each["id"] for each in site.alerts())
