"""Alerts on their way to a real mail server and a webhook, through outages and restarts."""

from tests.support.core import TWO_MACHINES
from tests.support.processes import eventually
from tests.support.receivers import SECRET, Mailbox, Webhook

PLAN = '[defaults]\nobserved_from = "new"\nmtbf_norm = 70\n'


def rejected(batch):
    return [{**event, "batch": batch} for event in TWO_MACHINES]


def test_old_alerts_are_not_sent_and_new_ones_go_by_batch_and_status(installation):
    with Mailbox().running() as mailbox, Webhook() as webhook:
        receivers = (
            '[[notify]]\nurl_variable = "FLEETVERDICT_NOTIFY_MAIL"\n'
            'batches = "north *"\nstatuses = "firing"\n'
            f'[[notify]]\nurl = "{webhook.url}"\n'
        )
        installation.config.write_text(PLAN)
        with installation.running(
            notify_mail=mailbox.url, advertised_url="https://fleet.example/"
        ) as service:
            service.post(rejected("north old"))
            eventually(service.alerts)
            service.config.write_text(PLAN + receivers)
            eventually(lambda: service.metric("config_reloads_total"))
            for count, batch in enumerate(("south", "north a/b"), 1):
                service.post(rejected(batch))
                eventually(lambda count=count: len(webhook.messages) == count)
            service.config.write_text(PLAN + receivers + '[batches."north a/b"]\nmtbf_norm = 20')
            eventually(lambda: service.metric("notifications_total") == 4)
            sentence = service.get("alerts")["alerts"][2]["data"]["sentence"]
    assert webhook.titles() == [
        "south is rejected",
        "north a/b is rejected",
        "north a/b: the test's decision no longer stands",
    ]
    assert [message["type"] for message in webhook.messages] == ["failure", "failure", "success"]
    (mail,) = mailbox.mails
    for text in (mail.get_body(("plain",)).get_content(), webhook.messages[1]["message"]):
        assert sentence in text and "https://fleet.example/batches/north%20a%2Fb" in text
    assert "Rejected at failure 7" in sentence and SECRET not in service.log


def test_an_outage_a_kill_and_a_mended_url_lose_nothing_and_a_restart_repeats_nothing(installation):
    installation.config.write_text(PLAN)
    mailbox = Mailbox()
    with Webhook() as webhook, Webhook() as hung:
        hung.open.clear()
        wrong = mailbox.url.replace(SECRET, f"{SECRET}x")
        with installation.running(notify=f"{wrong} {webhook.url} {hung.url}") as service:
            service.post(rejected("first"))
            eventually(lambda: hung.requests and webhook.messages)
            assert service.post(rejected("second"))["accepted"] == len(TWO_MACHINES)
            eventually(lambda: service.metric("notifications_total") == 2)
            eventually(lambda: service.metric("notifications_pending") == 4)
            assert service.metric("notification_failures_total") >= 1 and service.metric("healthy") == 1
            # An answered POST shows that all before it is stored.
            service.post(rejected("second"))
            service.process.kill()
        hung.open.set()
        with mailbox.running():
            with installation.running(notify=f"{mailbox.url} {webhook.url} {hung.url}"):
                eventually(lambda: len(mailbox.mails) == 2 and "second is rejected" in hung.titles())
            with installation.running(notify=f"{mailbox.url} {webhook.url}") as service:
                service.post(rejected("third"))
                eventually(lambda: service.metric("notifications_total") >= 2 and len(mailbox.mails) >= 3)
    every = ["first is rejected", "second is rejected", "third is rejected"]
    assert [mail["Subject"].removeprefix("Fleetverdict: ") for mail in mailbox.mails] == every
    assert webhook.titles() == every
    assert "receiver 1 (mailto://): the connection was refused" in service.log and SECRET not in service.log
