"""Keeps the receivers in force, and chooses which of them an alert is for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from stream.notify.receiver import Receiver
from stream.report.alert import Alert


@dataclass(eq=False)
class Notification:
    """An alert on its way. Its audience is fixed when it is raised, so a new receiver gets no old alerts."""

    number: int
    """Its place in the service's outbox."""
    alert: Alert
    audience: Sequence[str]
    """The keys of the receivers that wanted it."""
    owed: set[str]
    """Those of them that have not had it yet."""


@dataclass
class Notifier:
    """Chooses an alert's receivers. A reload puts a new list in `receivers`."""

    receivers: Sequence[Receiver] = ()

    def audience(self, alert: Alert) -> list[str]:
        return [each.key for each in self._wanting(alert)]

    def unheard(self, batches: Iterable[str]) -> list[str]:
        """The batches of which no receiver would hear that a rejection is confirmed."""
        recipients = [
            each.recipient for each in self.receivers if each.recipient.takes("sequential", "firing")
        ]
        return [batch for batch in batches if not any(each.follows(batch) for each in recipients)]

    def receiver_for(self, notification: Notification, key: str) -> Receiver | None:
        """Who now stands for one of a notification's audience.

        A receiver that is gone is succeeded by one that is new since, so that correcting a wrong password
        delivers what was waiting. Several are paired in their order.
        """
        present = {each.key: each for each in self._wanting(notification.alert)}
        gone = [each for each in notification.audience if each not in present]
        new = [each for each in present.values() if each.key not in notification.audience]
        return present.get(key) or dict(zip(gone, new, strict=False)).get(key)

    def _wanting(self, alert: Alert) -> list[Receiver]:
        data = alert.data
        return [
            each
            for each in self.receivers
            if each.recipient.takes(data.rule, data.status) and each.recipient.follows(data.batch)
        ]
