"""Writes the message of a notification, as plain text, Markdown or HTML."""

import html
from typing import Literal, NamedTuple

from stream.notify.escaping import whole_link
from stream.report.alert import Alert, Rule, Status

Tone = Literal["info", "success", "warning", "failure"]

_NAME_IN_TITLE = 60
"""Apprise does not fold a mail's subject, and servers refuse a line of over 1,000 encoded bytes."""
_TONES: dict[Status, Tone] = {"provisional": "warning", "firing": "failure", "resolved": "success"}
_RAISED: dict[Rule, str] = {
    "sequential": "is rejected",
    "norm_curve": "fails more often than its norm",
    "drift": "has begun to fail more often",
    "emerging": "has a new failure mode",
}
_RESOLVED: dict[Rule, str] = {
    "sequential": "the test's decision no longer stands",
    "norm_curve": "the norm alert is resolved",
    "drift": "the drift alert is resolved",
    "emerging": "no failure mode is emerging any more",
}


class NotificationMessage(NamedTuple):
    """The content of a notification. Only `title` and `text` may hold users' words."""

    title: str
    text: str
    tone: Tone
    link: str = ""
    origin: str = ""

    @property
    def body(self) -> str:
        return self.body_as("text")

    def body_as(self, form: str) -> str:
        """The body in one of Apprise's formats. For Markdown, `text` must be free of markup already."""
        link = whole_link(self.link)
        if form == "html":
            text, link, origin = map(html.escape, (self.text, link, self.origin))
            return "<br><br>".join(filter(None, (text, link and f'<a href="{link}">{link}</a>', origin)))
        if form == "markdown" and link:
            link = f"[Open the batch's page]({link})"
        return "\n\n".join(filter(None, (self.text, link, self.origin)))


TEST = NotificationMessage(
    "Fleetverdict: a test message",
    "This is a test, sent with the command fleetverdict notify. No verdict has changed.",
    "info",
)


def message_for(alert: Alert, link: str) -> NotificationMessage:
    """The message for an alert.

    The last line lets a reader tell a late or repeated message from a new one.
    """
    data = alert.data
    name = data.batch if len(data.batch) <= _NAME_IN_TITLE else f"{data.batch[: _NAME_IN_TITLE - 1]}…"
    if data.status == "resolved" and data.verdict == "reject":
        title = f"{name}: the rejection's alert is resolved"
    elif data.status == "resolved":
        title = f"{name}: {_RESOLVED[data.rule]}"
    else:
        title = f"{name} {_RAISED[data.rule]}{', provisionally' * (data.status == 'provisional')}"
    origin = f"Alert {alert.id} ({data.rule}, {data.status}), raised {alert.time:%Y-%m-%d %H:%M} UTC."
    text = f"{data.batch}: {data.sentence}"
    tone: Tone = "warning" if (data.rule, data.status) == ("emerging", "firing") else _TONES[data.status]
    return NotificationMessage(f"Fleetverdict: {title}", text, tone, link, origin)
