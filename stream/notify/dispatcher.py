"""Delivers notifications off the event loop, in order for each batch, until the receiver takes them."""

import asyncio
import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from stream.metrics.counters import Counters
from stream.notify.message import NotificationMessage, message_for
from stream.notify.notifier import Notification, Notifier
from stream.notify.receiver import DeliveryError, Receiver

_log = logging.getLogger(__name__)
_LONGEST_PAUSE_SECONDS = 900
_LONGEST_ATTEMPT_SECONDS = 300
_UNCLAIMED_SECONDS = 3600
"""A notification waits so long for an unknown receiver: another worker may have had a new file first."""
_LAST_SECONDS = 3
_TRIES_IN_A_ROW = 20


class _Delivery(NamedTuple):
    notification: Notification
    key: str

    @property
    def batch(self) -> str:
        return self.notification.alert.data.batch


class _Attempt(NamedTuple):
    delivery: _Delivery
    began: float
    failure: Future[str | None]


@dataclass
class _ReceiverQueue:
    """The deliveries that wait for one receiver, oldest first."""

    receiver: Receiver
    deliveries: list[_Delivery] = field(default_factory=list)
    failing_since: float | None = None
    retry_at: float = 0
    failed_tries: Counter[str] = field(default_factory=Counter)
    """By batch, for its oldest message."""

    def next_delivery(self) -> _Delivery:
        """The delivery to try next.

        A message that keeps failing gives way to other batches, since the fault may be its own.
        """
        return min(self.deliveries, key=lambda delivery: self.failed_tries[delivery.batch] // _TRIES_IN_A_ROW)


class Dispatcher:
    """Sends notifications, and retries those that fail.

    A service calls `turn` a few times a second, and stores what each notification is still owed.

    Args:
        link: gives the address of a batch's page.
    """

    def __init__(self, notifier: Notifier, counters: Counters, link: Callable[[str], str]) -> None:
        self._notifier = notifier
        self._counters = counters
        self._link = link
        self._receivers = notifier.receivers
        self._queues = {each.key: _ReceiverQueue(each) for each in self._receivers}
        self._unclaimed: deque[_Delivery] = deque()
        self._attempts: dict[str, _Attempt] = {}
        self._is_finished = False

    def add(self, notification: Notification) -> None:
        for key in notification.owed:
            self._enqueue(_Delivery(notification, key))

    def turn(self) -> list[Notification]:
        """Start what is due, without waiting. Returns the notifications whose `owed` has shrunk."""
        settled = self._collect()
        if self._is_finished:
            # The outcome of a new attempt would not be stored, and the next start would repeat it.
            return settled
        if self._receivers is not self._notifier.receivers:
            self._regroup()
        settled += self._give_up_unclaimed()
        for key, queue in self._queues.items():
            if settled:
                queue.deliveries = [
                    delivery for delivery in queue.deliveries if delivery.key in delivery.notification.owed
                ]
            if queue.deliveries and key not in self._attempts and time.monotonic() >= queue.retry_at:
                delivery = queue.next_delivery()
                message = message_for(delivery.notification.alert, self._link(delivery.batch))
                self._attempts[key] = _Attempt(
                    delivery, time.monotonic(), _in_thread(queue.receiver, message)
                )
        self._counters.notifications_pending = sum(len(queue.deliveries) for queue in self._queues.values())
        return settled

    async def finish(self) -> list[Notification]:
        """The last `turn`. It waits a moment for what is being sent, which would otherwise be sent again."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_LAST_SECONDS):
                while not all(each.failure.done() for each in self._attempts.values()):
                    await asyncio.sleep(0.02)
        self._counters.notifications_pending = 0
        self._is_finished = True
        return self._collect()

    def _enqueue(self, delivery: _Delivery) -> None:
        receiver = self._notifier.receiver_for(delivery.notification, delivery.key)
        queue = self._queues.get(receiver.key) if receiver else None
        (queue.deliveries if queue else self._unclaimed).append(delivery)

    def _regroup(self) -> None:
        deliveries = [
            *self._unclaimed,
            *(delivery for queue in self._queues.values() for delivery in queue.deliveries),
        ]
        self._receivers, self._unclaimed = self._notifier.receivers, deque()
        self._queues = {each.key: _ReceiverQueue(each) for each in self._receivers}
        for delivery in sorted(deliveries, key=lambda each: each.notification.number):
            self._enqueue(delivery)

    def _collect(self) -> list[Notification]:
        settled, now = [], time.monotonic()
        for key, (delivery, began, outcome) in list(self._attempts.items()):
            if not outcome.done() and now - began < _LONGEST_ATTEMPT_SECONDS:
                continue
            del self._attempts[key]
            failure = outcome.result() if outcome.done() else "it did not answer in time"
            if failure is None:
                self._counters.notifications_sent += 1
                delivery.notification.owed.discard(delivery.key)
                settled.append(delivery.notification)
            else:
                self._counters.notification_failures += 1
            if queue := self._queues.get(key):
                _note_outcome(queue, delivery, failure, now)
        return settled

    def _give_up_unclaimed(self) -> list[Notification]:
        settled = []
        while self._unclaimed:
            notification, key = self._unclaimed[0]
            if time.time() - notification.alert.time.timestamp() < _UNCLAIMED_SECONDS:
                break
            self._unclaimed.popleft()
            notification.owed.discard(key)
            settled.append(notification)
            _log.warning(
                "The receiver of %s is no longer configured, and will not get it.", _named(notification)
            )
        return settled


def _note_outcome(queue: _ReceiverQueue, delivery: _Delivery, failure: str | None, now: float) -> None:
    if failure is None:
        queue.failing_since = None
        del queue.failed_tries[delivery.batch]
        _log.info("Sent %s to %s.", _named(delivery.notification), queue.receiver.name)
        return
    queue.failed_tries[delivery.batch] += 1
    if queue.failing_since is None:
        queue.failing_since = now
    # A quarter of the outage so far: a short one is soon noticed to be over, and a long one costs few tries.
    pause = min(max((now - queue.failing_since) / 4, 1), _LONGEST_PAUSE_SECONDS)
    queue.retry_at = now + pause
    _log.warning(
        "Cannot notify %s: %s. It is owed %d, and will be tried again in %.0f s.",
        queue.receiver.name,
        failure,
        len(queue.deliveries),
        pause,
    )


def _named(notification: Notification) -> str:
    data = notification.alert.data
    return f"the {data.status} {data.rule} alert of {data.batch}"


def _in_thread(receiver: Receiver, message: NotificationMessage) -> Future[str | None]:
    """Send in a thread, and give the cause of failure or None.

    It is a daemon, so a hung receiver cannot delay a stop.
    """
    failure: Future[str | None] = Future()

    def send() -> None:
        try:
            receiver.send(message)
        except Exception as error:
            # Another error's text may quote the URL.
            failure.set_result(str(error) if isinstance(error, DeliveryError) else type(error).__name__)
        else:
            failure.set_result(None)

    threading.Thread(target=send, name="notify", daemon=True).start()
    return failure
