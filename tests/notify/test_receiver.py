"""The `notify` key, and the test message through a real mail server and a webhook."""

import io
import logging
import ssl
import subprocess
import tomllib

import pytest
from click.testing import CliRunner

from stream.cli.main import main
from stream.config.file import make_config
from stream.config.notify import Recipient
from stream.config.service import resolve_settings
from stream.notify.message import NotificationMessage, message_for
from stream.notify.receiver import make_receivers
from tests.support.core import TWO_MACHINES, Service
from tests.support.paths import program
from tests.support.processes import free_port
from tests.support.receivers import SECRET, Mailbox, Webhook

A, B = "json://127.0.0.1/a", "mailto://127.0.0.1?to=a@example.com,b@example.com"


def notify(urls, *arguments):
    result = CliRunner().invoke(main, ["notify", *map(str, arguments)], env={"FLEETVERDICT_NOTIFY": urls})
    assert SECRET not in result.output
    return result


def urls_of(recipients):
    return [each.url.get_secret_value() for each in recipients]


@pytest.mark.parametrize("text", [f"{A} {B}", f"{A},{B}", f" {A},\n{B}\n", f'["{A}", {{"url": "{B}"}}]'])
def test_the_variable_holds_several_urls(monkeypatch, text):
    monkeypatch.setenv("FLEETVERDICT_NOTIFY", text)
    assert urls_of(resolve_settings().notify) == [A, B]


@pytest.mark.parametrize(
    "text",
    [
        f'notify = "{A}"',
        f'notify = ["{A}"]',
        f'[notify]\nurl = "{A}"',
        f'[[notify]]\nurl = "{A}"\nstatuses = "firing"',
        f'[service]\nnotify = ["{A}"]',
    ],
)
def test_the_file_holds_them_in_any_of_its_forms(text):
    config = make_config(tomllib.loads(text))
    assert urls_of((*config.notify, *resolve_settings(config.service).notify)) == [A]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f'notify = "https://127.0.0.1/{SECRET}"', "receiver 1 (https://) is not a URL that Apprise can use"),
        (f'notify = ["{A}", "{SECRET}"]', "receiver 2 is not a URL"),
        (f'[[notify]]\nurl = "{SECRET}"\nstatus = "firing"', "the nearest known key is statuses"),
        (f'[[notify]]\nurl = "{SECRET}"\nstatuses = "fired"', "[[notify]] 1, statuses.0: should be"),
        ('[[notify]]\nbatches = ["a"]', "[[notify]] 1: needs either url or url_variable"),
        ('[[notify]]\nurl_variable = "ABSENT_URL"', "the variable ABSENT_URL is not set"),
        (f'[[notify]]\nurl_variable = "json://127.0.0.1/{SECRET}"', "should be the name of a variable"),
        ("", "there is no receiver"),
    ],
)
def test_mistakes_are_named_without_the_url(tmp_path, text, message):
    (tmp_path / "fleet.toml").write_text(text)
    result = notify(None, "--config", tmp_path / "fleet.toml")
    assert result.exit_code == 2 and message in result.stderr


def test_the_test_message_reaches_a_mailbox_and_a_webhook():
    with Mailbox().running() as mailbox, Webhook() as webhook:
        result = notify(f"{mailbox.url} {webhook.url} {webhook.url}")
    assert result.stdout.splitlines() == [
        "Sent a test message to receiver 1 (mailto://).",
        "Sent a test message to receiver 2 (json://).",
    ]
    assert [(mail["To"], mail["Subject"]) for mail in mailbox.mails] == [
        ("engineer@example.com", "Fleetverdict: a test message")
    ]
    assert webhook.titles() == ["a test message"]


def test_each_failure_has_its_cause_and_no_secret(monkeypatch):
    log = io.StringIO()
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler(log)])
    with Mailbox().running() as mailbox, Webhook() as webhook:
        webhook.status = 403
        closed = f"json://127.0.0.1:{free_port()}/{SECRET}"
        result = notify(f"{mailbox.url.replace(SECRET, f'{SECRET}x')} {webhook.url} {closed}")
    assert result.exit_code == 1
    assert result.stderr.splitlines() == [
        "Cannot notify receiver 1 (mailto://): the mail server answered with code 535.",
        "Cannot notify receiver 2 (json://): it answered with status 403.",
        "Cannot notify receiver 3 (json://): the connection was refused.",
        "Error: the test message did not reach 3 of 3",
    ]
    assert SECRET not in log.getvalue()


def test_mail_with_starttls_needs_a_trusted_certificate(tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=mail -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([program("openssl"), *request.split(), "-keyout", key, "-out", certificate], check=True)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate, key)
    with Mailbox().running(tls_context=context, require_starttls=True) as mailbox:
        url = mailbox.url.replace("mailto:", "mailtos:")
        assert "its certificate is not trusted" in notify(url).stderr and mailbox.mails == []
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert notify(url).exit_code == 0 and len(mailbox.mails) == 1


@pytest.mark.parametrize("batch", ["Я" * 200, "🚜" * 200], ids=["two bytes", "four bytes"])
def test_the_longest_name_passes_a_mail_server(batch):
    events = [{**event, "batch": batch} for event in TWO_MACHINES]
    (alert,) = Service(observed_from="new").send(events).alerts
    with Mailbox().running() as mailbox:
        (receiver,) = make_receivers((Recipient(url=mailbox.url),))
        receiver.send(message_for(alert, "http://127.0.0.1/"))
    (mail,) = mailbox.mails
    assert mail["Subject"] == f"Fleetverdict: {batch[:59]}… is rejected"
    assert batch in mail.get_body(("plain",)).get_content()


def test_a_name_stays_text_in_a_mail():
    text = "<b>Тягачи</b> & co"
    with Mailbox().running() as mailbox:
        for receiver in make_receivers((Recipient(url=f"{mailbox.url} {mailbox.url}&format=html"),)):
            receiver.send(NotificationMessage(text, text, "info"))
    plain, marked_up = mailbox.mails
    assert (plain["Subject"], plain.get_body(("plain",)).get_content().strip()) == (text, text)
    html = marked_up.get_body(("html",)).get_content()
    assert "&lt;b&gt;Тягачи" in html and "<b>" not in html
