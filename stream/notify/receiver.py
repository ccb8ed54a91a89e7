"""Sends messages to one Apprise URL. No other module sees the URL, and no error or log entry holds it."""

import hashlib
import html
import json
import logging
import os
import re
from email.header import Header

from stream.config.notify import Recipient, split_urls
from stream.errors import FleetverdictError, InputError
from stream.notify.escaping import without_markup, without_sequences
from stream.notify.message import NotificationMessage

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9]{0,19})://")
_MAIL = "NotifyEmail"
_VERBATIM = (_MAIL, "NotifyJSON", "NotifyXML", "NotifyForm")
"""Apprise's plugins whose receivers take text as data. Any other may act on it."""
_ON_CALL = {
    *("BetterStack", "FireHydrant", "GoAlert", "ILert", "IncidentIO", "Jira", "Opsgenie", "PagerDuty"),
    *("PagerTree", "SIGNL4", "Spike", "Splunk", "Squadcast", "XMatters"),
}
"""Apprise's plugins, without "Notify", that page. They may do so whatever the message's tone."""
# Apprise's own words can quote a URL or a reply, so only these are taken from them.
_CAUSES = {
    r"error=([45]\d\d)\b": "it answered with status {}",
    r"\(([45]\d\d), b['\"]": "the mail server answered with code {}",
    r"Connection refused": "the connection was refused",
    r"Failed to resolve|Name or service not known|name resolution|nodename nor": "its host name is unknown",
    r"CERTIFICATE_VERIFY_FAILED": "its certificate is not trusted",
    r"STARTTLS extension not supported": "the mail server offers no STARTTLS",
    r"AUTH extension not supported": "the mail server offers no login on this connection",
    r"\[SSL": "TLS could not be set up",
    r"timed out": "it did not answer in time",
    r"Connection (?:error|reset|aborted)|unreachable|No route": "the connection failed",
}


class DeliveryError(FleetverdictError):
    """The receiver did not take a message. The text is the cause, as a clause."""


class Receiver:
    """The sender to one Apprise URL. It is used by one thread at a time.

    Raises:
        InputError: if Apprise does not understand the URL.
    """

    def __init__(self, url: str, recipient: Recipient, number: int) -> None:
        # Apprise takes a while to load, and most commands never need it.
        import apprise

        for library in ("apprise", "urllib3", "oauthlib", "requests_oauthlib"):
            logger = logging.getLogger(library)
            logger.handlers, logger.propagate = logger.handlers or [logging.NullHandler()], False
        logging.getLogger("apprise").setLevel(logging.DEBUG)
        scheme = _SCHEME.match(url)
        self.name = f"receiver {number}" + (f" ({scheme[1]}://)" if scheme else "")
        self.recipient = recipient
        # Without `rules` the key is that of earlier versions, which may have left messages waiting.
        chosen = [sorted(recipient.rules)] if "rules" in recipient.model_fields_set else []
        choice = json.dumps([url, sorted(recipient.batches), sorted(recipient.statuses), *chosen])
        self.key = hashlib.pbkdf2_hmac("sha256", choice.encode(), b"fleetverdict", 100_000, 6).hex()
        """Stored with each alert that it is owed. The hash is slow because the URL may hold a password."""
        # With a time limit Apprise would send from a pool of its own, which holds up the end of the process.
        asset = apprise.AppriseAsset(service_timeout=0)
        asset.app_id = asset.app_desc = "Fleetverdict"
        self._apprise = apprise.Apprise(asset=asset)
        if not self._apprise.add(url):
            raise InputError(
                f"notify: {self.name} is not a URL that Apprise can use: its scheme is unknown, a part is "
                "missing, or it needs a package that is not installed. A plain webhook is written "
                "json://HOST/PATH, or jsons:// for HTTPS"
            )
        if not chosen and type(self._apprise[0]).__name__.removeprefix("Notify") in _ON_CALL:
            urgent = tuple(rule for rule in recipient.rules if rule != "emerging")
            self.recipient = recipient.model_copy(update={"rules": urgent})

    def send(self, message: NotificationMessage) -> None:
        """Send a message, and return once the receiver has taken it.

        Raises:
            DeliveryError: if it has not.
        """
        title, body, form = self._written(message)
        with self._apprise.notify(
            body, title, message.tone, body_format=form, log_level=logging.DEBUG
        ) as result:
            if not result:
                said = (each.message for each in result.logs() if "Payload" not in each.message)
                raise DeliveryError(_cause("\n".join(said)))

    def _written(self, message: NotificationMessage) -> tuple[str, str, str]:
        """The title and the body in the receiver's own format, and its name. Converting would mar links."""
        service = self._apprise[0]
        plugin, form = type(service).__name__, service.resolve_format("text").value
        title, text = message.title, message.text
        if plugin not in _VERBATIM or form == "markdown":
            defuse = without_sequences if form == "html" else without_markup
            title, text = defuse(title), defuse(text)
        if plugin == _MAIL and "=?" in title:
            # A reader decodes a subject once, and Apprise leaves one in ASCII as it is.
            title = Header(title, "utf-8").encode()
        if form == "html" and service.title_maxlen <= 0:
            title = html.escape(title)  # Apprise makes it the body's first line.
        return title, message._replace(text=text).body_as(form), form


def make_receivers(recipients: tuple[Recipient, ...]) -> list[Receiver]:
    """A receiver for each URL, numbered in the order given. One that is given twice is told once."""
    pairs = [(url, recipient) for recipient in recipients for url in _urls(recipient)]
    receivers: dict[str, Receiver] = {}
    for number, (url, recipient) in enumerate(pairs, 1):
        receiver = Receiver(url, recipient, number)
        receivers.setdefault(receiver.key, receiver)
    return list(receivers.values())


def _urls(recipient: Recipient) -> list[str]:
    variable = recipient.url_variable or ""
    if variable and not re.fullmatch(r"\w+", variable):
        raise InputError("notify: url_variable should be the name of a variable; a URL goes under url")
    urls = split_urls(recipient.url.get_secret_value() if recipient.url else os.environ.get(variable, ""))
    if not urls:
        raise InputError(
            f"notify: the variable {variable} is not set" if variable else "notify: url is empty"
        )
    return urls


def _cause(log: str) -> str:
    for pattern, cause in _CAUSES.items():
        if found := re.search(pattern, log):
            return cause.format(*found.groups())
    return "it did not take the message"
