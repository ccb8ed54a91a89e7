"""The embedded service announces a mode that its thread finds, once, and resolves it."""

from tests.support.core import reading
from tests.support.processes import eventually
from tests.support.receivers import Webhook
from tests.support.remedies import coded, weekly


def test_a_mode_is_announced_with_no_further_event_not_repeated_after_a_restart_and_resolved(installation):
    installation.config.write_text(
        'alert_settle_seconds = 0\n[defaults]\nobserved_from = "new"\nmtbf_norm = 20'
    )

    def heard():
        alerts = [each["data"] for each in installation.get("alerts")["alerts"]]
        return [(each["status"], [one["mode"] for one in each["emerging"]]) for each in alerts]

    with Webhook() as webhook:
        with installation.running(notify=webhook.url) as service:
            service.post(coded())
            assert eventually(heard) == [("firing", ["NEW"])]
            eventually(lambda: service.metric("notifications_total") == 1)
        with installation.running(notify=webhook.url) as service:
            service.post([reading("M00", 24 * 600, 3430)])
            assert [each["mode"] for each in service.get("batches/b")["emerging"]] == ["NEW"]
            service.post([each for number in range(30) for each in weekly(f"M{number:02}", 100)[86:]])
            eventually(lambda: len(webhook.messages) > 1)
            assert heard() == [("firing", ["NEW"]), ("resolved", [])]
    assert webhook.titles() == ["b has a new failure mode", "b: no failure mode is emerging any more"]
    assert [each["type"] for each in webhook.messages] == ["warning", "success"]
