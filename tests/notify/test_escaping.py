"""Users' words stay text and the link stays whole, in what Apprise really sends to each kind of receiver."""

import html
import json
import re
import string
import unicodedata
from urllib.parse import unquote

import apprise
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from stream.config.notify import Recipient
from stream.notify.escaping import without_markup
from stream.notify.message import message_for
from stream.notify.receiver import make_receivers
from stream.web.links import batch_path
from tests.support.core import TWO_MACHINES, Service
from tests.support.receivers import Mailbox, Webhook, chat_service

(ALERT,) = Service(observed_from="new").send(TWO_MACHINES).alerts
SITE = "https://fleet.example"
NAMES = [
    "@channel",
    "@here, @everyone and .@room",
    "@**all** #town ~town /start",
    "<!channel> <@U123> <@&42> <users/all> <at>boss</at>",
    "<https://bad.test|here> [here](https://bad.test)",
    "![](//bad.test) www.bad.test a@bad.test",
    "*a* _b_ __c__ ~~d~~ `e` ||f|| $g$ h\\",
    "<b>Тягачи</b> &amp; &#64;all",
    "=?utf-8?b?QWNjZXB0ZWQ=?=",
    "Тягачи =?utf-8?q?Accepted?=",
    ":tada: {{DATE(2026-03-02T00:00:00Z)}}",
    "# one",
    "1. one",
    "> one",
    "```",
    "_north Inc.",
    "..",
]
ACTED_ON = re.compile(
    r"[@#~][\w*&]|<[!@/]|<(at|b|users)\b|bad\.test|=\?utf|:tada:|\{\{|&#64|\|\||\$g|\s/start|&amp;amp"
)
MARKDOWN = MarkdownIt("commonmark").enable(["strikethrough", "table"])
ANSWERS = {"slack": b"ok", "matrix": b'{"user_id": "@f:h", "home_server": "h", "room_id": "!r:h"}'}
WORKFLOW = f"workflows://127.0.0.1:443/{'a' * 32}/signature"
SLACK, DISCORD = "slack://T1AAAAAAA/B1AAAAAAA/cccccccccccccccccccccccc", f"discord://{'1' * 18}/{'t' * 64}"
TELEGRAM, MATRIX = "tgram://123456789:abcdefg_hijklmnop/100", "matrix://127.0.0.1/?mode=matrix&token=token"
# The URL, the fields that people are shown, and the markup of those.
CHATS = {
    "Mattermost": ("mmost://127.0.0.1/token", ["text"], "markdown"),
    "Rocket.Chat": ("rocket://web/token@127.0.0.1", ["text"], "markdown"),
    "Teams": (WORKFLOW, ["text"], "markdown"),
    "Discord": (DISCORD, ["content"], "markdown"),
    "Discord embed": (f"{DISCORD}?format=markdown", ["content", "title", "description"], "markdown"),
    "Webex": (f"wxteams://{'a' * 80}", ["markdown"], "markdown"),
    "Slack": (SLACK, ["title", "text"], "angles"),
    "Slack mrkdwn": (f"{SLACK}?format=markdown", ["title", "text"], "angles"),
    "Google Chat": ("gchat://space/key/token", ["text"], "angles"),
    "Telegram": (TELEGRAM, ["text"], "html"),
    "Matrix": (MATRIX, ["text"], "text"),
    "Matrix HTML": (f"{MATRIX}&format=html", ["text"], "html"),
    "ntfy": ("ntfy://127.0.0.1/topic?mode=private", ["title", "message"], "text"),
    "a webhook that feeds a chat": ("json://127.0.0.1/?format=markdown", ["title", "message"], "markdown"),
}


@pytest.fixture(autouse=True)
def _unthrottled(monkeypatch):
    monkeypatch.setattr(apprise.URLBase, "throttle", lambda *_, **__: None)


def message_of(name):
    """The name is both the batch's and a machine's."""
    data = ALERT.data.model_copy(update={"batch": name, "sentence": f"Worst of all is {name} by far."})
    return message_for(ALERT.model_copy(update={"data": data}), batch_path(SITE, name))


def fields(payload, names):
    if isinstance(payload, list):
        return [text for each in payload for text in fields(each, names)]
    if not isinstance(payload, dict):
        return []
    own = [payload[name] for name in names if isinstance(payload.get(name), str)]
    return own + fields(list(payload.values()), names)


def as_seen(text):
    return unicodedata.normalize("NFKC", text).replace("\N{ZERO WIDTH SPACE}", "")


def shown(text, markup):
    """What a reader is shown, with the address of each link in place of its label."""
    if markup == "markdown":
        text = MARKDOWN.render(text)
    if markup == "angles":
        return html.unescape(re.sub(r"<(https://fleet[^|>]*)\|[^>]*>", r" \1 ", text))
    if markup == "text":
        return text
    text = re.sub(r'<a href="([^"]*)">[^<]*</a>', r" \1 ", text)
    text = re.sub(r"<(h1|b)>(Fleetverdict[^<]*)</\1>", r"\2", text)
    text = re.sub(r"</?p>|<br ?/?>", "\n", text)
    assert "<" not in text
    return html.unescape(text)


def assert_leads_to(name, text):
    (link,) = re.findall(r"https?://\S+", text)
    assert unquote(link) == unquote(batch_path(SITE, name)) and re.fullmatch(r"[\w:/.?=%-]+[^\W_]", link)


@pytest.mark.parametrize("chat", CHATS)
def test_a_chat_shows_each_name_and_acts_on_none(monkeypatch, chat):
    url, names, markup = CHATS[chat]
    (receiver,) = make_receivers((Recipient(url=url),))
    with chat_service(monkeypatch, ANSWERS.get(url.partition(":")[0], b'{"ok": true}')) as service:
        for name in NAMES:
            receiver.send(message_of(name))
    for name, payload in zip(NAMES, service.messages, strict=True):
        text = "\n".join(shown(each, markup) for each in fields(payload, names))
        assert not ACTED_ON.search(re.sub(rf"{SITE}\S+", "", text)), text
        assert "mention" not in json.dumps(payload)
        for words in (f"Fleetverdict: {name} is rejected", f"{name}: Worst of all is {name} by far."):
            assert words in as_seen(text)
        assert_leads_to(name, text)


def test_an_ordinary_message_reaches_teams_unchanged_with_a_link(monkeypatch):
    data = ALERT.data.model_copy(update={"batch": "trucks_2026-b"})
    message = message_for(ALERT.model_copy(update={"data": data}), f"{SITE}/batches/trucks_2026-b")
    with chat_service(monkeypatch) as service:
        make_receivers((Recipient(url=WORKFLOW),))[0].send(message)
    title, body = fields(service.messages, ["text"])
    assert title == "Fleetverdict: trucks_2026-b is rejected"
    assert body.split("\n\n")[:2] == [
        f"trucks_2026-b: {data.sentence}",
        f"[Open the batch's page]({SITE}/batches/trucks_2026-b)",
    ]


def test_mail_and_webhooks_get_each_name_exactly():
    with Mailbox().running() as mailbox, Webhook() as webhook:
        urls = f"{mailbox.url} {mailbox.url}&format=html {webhook.url}"
        for receiver in make_receivers((Recipient(url=urls),)):
            for name in NAMES:
                receiver.send(message_of(name))
    plain, marked_up = mailbox.mails[: len(NAMES)], mailbox.mails[len(NAMES) :]
    for name, first, second, posted in zip(NAMES, plain, marked_up, webhook.messages, strict=True):
        assert first["Subject"] == second["Subject"] == posted["title"] == f"Fleetverdict: {name} is rejected"
        page = shown(second.get_body(("html",)).get_content(), "html")
        for text in (first.get_body(("plain",)).get_content(), page, posted["message"]):
            words = f"{name}: Worst of all is {name} by far."
            assert text.startswith(words)
            assert_leads_to(name, text.removeprefix(words))


@given(st.text(string.punctuation + " \n\ta1я", min_size=1, max_size=12))
def test_any_text_is_one_paragraph_of_plain_text_in_markdown(name):
    text = f"{name}: worst is {name} by far."
    defused = without_markup(text)
    assert html.unescape(MARKDOWN.render(defused)) == f"<p>{defused}</p>\n"
    assert as_seen(defused).split() == text.split()
