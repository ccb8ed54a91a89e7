"""Notifications from several workers, through a receiver's outage and the sender's death."""

from tests.support.processes import eventually
from tests.support.receivers import SECRET, Mailbox, Webhook
from tests.support.site import PATIENCE

PLAN = '[defaults]\nobserved_from = "new"\nmtbf_norm = 70\n'


def test_each_new_alert_reaches_each_receiver_once(site, two_machines):
    def reject(*batches):
        site.send([{**event, "batch": batch} for batch in batches for event in two_machines])
        eventually(lambda: {each["subject"] for each in fired()} >= set(batches), PATIENCE)

    def fired():
        return [each for each in site.alerts() if each["data"]["status"] == "firing"]

    def configure(text, workers):
        counts = [each.value("fleetverdict_config_reloads_total") for each in workers]
        site.configure(text)
        for worker, count in zip(workers, counts, strict=True):
            eventually(lambda w=worker, c=count: w.value("fleetverdict_config_reloads_total") > c, PATIENCE)

    def batches_of(titles):
        return sorted(title.removeprefix("Fleetverdict: ").removesuffix(" is rejected") for title in titles)

    def stored_marks():
        with site.admin() as admin:
            (offsets,) = admin.list_group_offsets(f"{site.prefix}.notify").values()
        return [each.metadata for each in offsets.values()]

    mailbox = Mailbox()
    with Webhook() as webhook:
        notifying = PLAN + f'[[notify]]\nurl = "{mailbox.url} {webhook.url}"\nstatuses = "firing"\n'
        workers = [site.start(), site.start()]
        for worker in workers:
            worker.wait_until_ready()
        reject("before")
        configure(notifying, workers)
        reject("a", "b", "c", "d")
        eventually(lambda: len(webhook.messages) >= 4, PATIENCE)
        eventually(lambda: [mark.count(":") for mark in stored_marks()] == [3], PATIENCE)
        (sender,) = [each for each in workers if each.value("fleetverdict_notifications_pending") >= 4]
        assert sender.value("fleetverdict_notification_failures_total") >= 1
        sender.kill()
        (heir,) = [each for each in workers if each is not sender]
        with mailbox.running():
            eventually(lambda: len(mailbox.mails) >= 4, PATIENCE)
            configure(PLAN, [heir])
            reject("between")
            heir.stop()
            site.configure(notifying)
            last = site.start().wait_until_ready()
            reject("e")
            eventually(lambda: last.value("fleetverdict_notifications_total") >= 2, PATIENCE)
            last.stop()
    assert batches_of(webhook.titles()) == list("abcde")
    assert batches_of(mail["Subject"] for mail in mailbox.mails) == list("abcde")
    assert f"{last.url}/batches/e" in webhook.messages[-1]["message"]
    assert SECRET not in site.logs + repr(site.records("alerts")) + repr(stored_marks())


def test_messages_go_on_once_the_alerts_topic_is_made_anew(site, two_machines):
    def reject(batch):
        site.send([{**event, "batch": batch} for event in two_machines])
        eventually(lambda: f"{batch} is rejected" in webhook.titles(), PATIENCE)

    with Webhook() as webhook:
        site.configure(PLAN + f'[[notify]]\nurl = "{webhook.url}"\nstatuses = "firing"\n')
        worker = site.start().wait_until_ready()
        reject("before")
        site.delete("alerts")
        eventually(lambda: "again." in worker.log, PATIENCE)
        reject("after")
    assert len(webhook.messages) == 2
