"""A new failure mode is told to people, and pages nobody unless they ask for it."""

import hashlib
import json

import apprise
import pytest
from pydantic import ValidationError

from stream.config.notify import Recipient
from stream.notify.message import message_for
from stream.notify.notifier import Notifier
from stream.notify.receiver import _ON_CALL, make_receivers
from stream.report.alert import RULES
from tests.support.core import TWO_MACHINES, Service

(REJECTION,) = Service(observed_from="new").send(TWO_MACHINES).alerts
WEBHOOK = "json://127.0.0.1/hook"
# Nothing is sent to these.
PAGERS = ["pagerduty://key@token", "opsgenie://key", "splunk://route@key"]


def alert(rule, status):
    data = REJECTION.data.model_copy(update={"rule": rule, "status": status})
    return REJECTION.model_copy(update={"data": data})


def notifier(url, **keys):
    return Notifier(make_receivers((Recipient(url=url, **keys),)))


def rules_heard(url, **keys):
    own = notifier(url, **keys)
    firing, resolved = (
        {rule for rule in RULES if own.audience(alert(rule, at))} for at in ("firing", "resolved")
    )
    assert firing == resolved
    return firing


@pytest.mark.parametrize("url", PAGERS)
def test_an_on_call_service_gets_it_only_by_name(url):
    assert rules_heard(url) == {"sequential", "norm_curve", "drift"}
    assert rules_heard(url, rules=list(RULES)) == set(RULES)


def test_any_other_receiver_gets_it_as_a_warning_unless_its_rules_leave_it_out():
    assert rules_heard(WEBHOOK) == set(RULES) and rules_heard(WEBHOOK, rules="drift") == {"drift"}
    tones = [message_for(alert("emerging", status), "").tone for status in ("firing", "resolved")]
    assert tones == ["warning", "success"]
    with pytest.raises(ValidationError, match="'emerging'"):
        Recipient(url=WEBHOOK, rules="emergent")


def test_a_receiver_of_modes_alone_does_not_count_as_hearing_of_rejections():
    assert notifier(WEBHOOK, rules="emerging").unheard(["a"]) == ["a"]
    assert notifier(PAGERS[0]).unheard(["a"]) == []


def test_every_on_call_service_is_one_of_apprises():
    assert {plugin.__name__.removeprefix("Notify") for plugin in apprise.plugins.N_MGR.plugins()} >= _ON_CALL


def test_a_receiver_keeps_the_key_of_its_waiting_messages_and_one_url_can_have_two_sets_of_rules():
    before = json.dumps([PAGERS[0], ["*"], ["firing", "provisional", "resolved"]]).encode()
    plain, chosen = make_receivers((Recipient(url=PAGERS[0]), Recipient(url=PAGERS[0], rules="emerging")))
    assert chosen.key != plain.key == hashlib.pbkdf2_hmac("sha256", before, b"fleetverdict", 100_000, 6).hex()
