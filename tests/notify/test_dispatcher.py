"""Who gets what when the receivers change, and how far the Kafka sender is said to have got."""

import asyncio
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from stream.config.notify import Recipient
from stream.kafka.processing.notifications import _Partition, _Progress
from stream.metrics.counters import Counters
from stream.notify.dispatcher import Dispatcher
from stream.notify.notifier import Notification, Notifier
from stream.notify.receiver import DeliveryError
from tests.support.core import TWO_MACHINES, Service
from tests.support.processes import eventually

(ALERT,) = Service(observed_from="new").send(TWO_MACHINES).alerts


def alert(hours_ago=0):
    return ALERT.model_copy(update={"time": datetime.now(UTC) - timedelta(hours=hours_ago)})


class Listener:
    def __init__(self, key, down=False):
        self.key = self.name = key
        self.recipient, self.down, self.got = Recipient(url="unused"), down, 0

    def send(self, _message):
        if self.down:
            raise DeliveryError("it is down")
        self.got += 1


def test_new_receivers_succeed_those_that_are_gone_in_their_order():
    notifier, counters = (
        Notifier([Listener("a"), Listener("b", down=True), Listener("c", down=True)]),
        Counters(),
    )
    dispatcher, notification = (
        Dispatcher(notifier, counters, str),
        Notification(1, alert(), "abc", set("abc")),
    )
    dispatcher.add(notification)
    eventually(
        lambda: (
            dispatcher.turn() is not None
            and counters.notification_failures >= 2
            and "a" not in notification.owed
        )
    )
    notifier.receivers = [Listener("A"), Listener("B")]
    eventually(lambda: dispatcher.turn())
    assert ([each.got for each in notifier.receivers], notification.owed) == ([0, 1], {"c"})
    assert counters.notifications_pending == 0
    notifier.receivers = [*notifier.receivers, Listener("c")]
    dispatcher.turn()
    assert asyncio.run(dispatcher.finish()) == [notification] and notification.owed == set()


def test_a_message_that_is_always_refused_holds_up_only_its_batch(monkeypatch):
    monkeypatch.setattr("stream.notify.dispatcher._LONGEST_PAUSE_SECONDS", 0)
    monkeypatch.setattr("stream.notify.dispatcher._TRIES_IN_A_ROW", 2)
    listener, taken, refused = Listener("a"), [], {"/bad"}

    def send(message):
        if (link := message.body.splitlines()[2]) in refused:
            raise DeliveryError("it answered with status 400")
        taken.append((link, message.tone))

    listener.send = send
    counters = Counters()
    dispatcher = Dispatcher(Notifier([listener]), counters, "/{}".format)
    for number, (batch, status) in enumerate([("bad", "firing"), ("bad", "resolved"), ("good", "firing")]):
        data = ALERT.data.model_copy(update={"batch": batch, "status": status})
        dispatcher.add(Notification(number, ALERT.model_copy(update={"data": data}), "a", {"a"}))
    eventually(dispatcher.turn)
    assert (taken, counters.notifications_pending) == ([("/good", "failure")], 2)
    refused.clear()
    eventually(lambda: dispatcher.turn() and not counters.notifications_pending)
    assert taken[1:] == [("/bad", "failure"), ("/bad", "success")]


def test_what_a_removed_receiver_is_owed_is_dropped_after_an_hour(caplog):
    dispatcher = Dispatcher(Notifier(), Counters(), str)
    old, new = Notification(1, alert(1.1), "a", {"a"}), Notification(2, alert(0.9), "a", {"a"})
    dispatcher.add(old)
    dispatcher.add(new)
    assert (dispatcher.turn(), old.owed, new.owed) == ([old], set(), {"a"})
    assert "firing sequential alert of trial is no longer configured" in caplog.text


def record(offset, audience, hours_ago=0):
    headers = [("fleetverdict-notify", ",".join(audience).encode())] if audience else []
    return SimpleNamespace(
        offset=offset, topic="t", headers=headers, value=alert(hours_ago).model_dump_json()
    )


@given(
    st.lists(st.sets(st.sampled_from("ab")), max_size=8),
    st.lists(st.sampled_from(["read", "read", "a", "b", "hand over"]), max_size=40),
)
def test_handing_over_at_any_point_neither_loses_nor_repeats(audiences, steps):
    partition, sent = _Partition(None, 0), []
    for step in [*steps, *["read"] * 8, *"ab" * 8]:
        if step == "hand over":
            offset, metadata = partition.offset_and_metadata()
            partition = _Partition(_Progress.model_validate_json(metadata), offset)
        elif step == "read" and partition.next_offset < len(audiences):
            partition.take(record(partition.next_offset, audiences[partition.next_offset]))
        elif first := next((each for each in partition.waiting if step in each.owed), None):
            first.owed.remove(step)
            sent.append((first.number, step))
    assert sorted(sent) == [(offset, key) for offset, keys in enumerate(audiences) for key in sorted(keys)]


def test_alerts_that_expire_while_they_are_owed_are_named(caplog):
    _Partition(_Progress(read=9), 9).note_loss(record(12, "a"))
    _Partition(_Progress(read=9, behind={"a": 4}), 4).note_loss(record(4, "a"))
    assert caplog.messages == []
    _Partition(_Progress(read=9, behind={"a": 4}), 4).note_loss(record(7, "a"))
    assert "t no longer has the alerts at offsets 4 to 6" in caplog.text


def test_an_expired_offset_sends_no_old_alerts_and_a_new_topic_skips_none():
    assert _Partition(None, 0).take(record(0, "a", hours_ago=7 * 24)) is None
    assert _Partition(_Progress(), 0).take(record(0, "a", hours_ago=7 * 24)).owed == {"a"}
    assert _Partition(_Progress(read=50), 50).take(record(0, "a")).owed == {"a"}


def test_nothing_is_sent_again_after_the_last_turn():
    """The embedded service stores once more after it, and that checkpoint takes a turn too."""
    notifier = Notifier([listener := Listener("a")])
    dispatcher = Dispatcher(notifier, Counters(), str)
    dispatcher.add(notification := Notification(1, alert(), "a", {"a"}))
    dispatcher.turn()
    assert asyncio.run(dispatcher.finish()) == [notification]
    dispatcher.turn()
    assert asyncio.run(dispatcher.finish()) == [] and listener.got == 1
