"""Small fleets that each draw a warning or a hold, and a reader of the words and links on their pages."""

import re
from html.parser import HTMLParser

from tests.support.core import configure, daily, event, failure, reading

JARGON = re.compile(
    r"(?<![\w-])--[a-z]|`|\b[a-z]+_[a-z_]+\b|in scripts|\brevision|watermark|\bmend|believ|\bvoid|its share",
    re.IGNORECASE,
)


def working(days=20, names="AB"):
    return [each for name in names for each in daily(name, [8 * day for day in range(days)])]


def failing(name, days, **fields):
    return [failure(name, 24 * day + 12, **fields) for day in days]


FAULTY = {
    "set-aside": [*working(), reading("A", 100, 9000)],
    "restarted": [*daily("A", [500, 508, 516, 3, 11, 19, 27]), *working(7, "B")],
    "rolled-over": daily("A", [9980, 9990, 9998, 6, 14, 22]),
    "minutes": [*daily("A", [480 * day for day in range(8)]), *working(8, "B")],
    "stuck": [*daily("A", [0, *[8] * 20]), *failing("A", range(2, 18, 2))],
    "decades": [*working(), reading("A", -24 * 365 * 20, 3)],
    "ahead": [*working(names="ABC"), failure("A", 24 * 200)],
    "silent": [*working(60), *working(3, "C")],
    "unmetered": [*working(), *failing("Z", [1, 2])],
    "early": [*working(), failure("A", 1)],
    "retired": [*working(), event("retired", "A", 100, reason="withdrawn")],
    "conflict": [*working(), failure("A", 50, id="W1"), failure("A", 90, id="W1")],
    "flawed": [*working(), failure("A", 50, cost="dear")],
    "gap": [*working(), event("gap", "", 50, id="g1")],
    "used": daily("A", [9000 + 8 * day for day in range(20)]),
    "log-begins-late": [*working(120), *failing("A", range(100, 119))],
    "log-ends-early": [*working(200), *failing("A", range(1, 20))],
    "clusters": [
        *working(200),
        *(failure("A", 480 * at + 30 + late / 9) for at in range(9) for late in range(3)),
    ],
    "regular": [*working(200), *failing("A", range(5, 200, 10)), *failing("B", range(5, 200, 10))],
    "one-bad": [*working(100, "ABCDEF"), *failing("A", range(1, 100, 2), cause="storm", system="pump")],
    "curve": [*daily("A", [7000 + 8 * day for day in range(20)]), *failing("A", [3, 9])],
    "excluded": [*working(), *failing("A", [3], cause="accident")],
    "closed": [
        *working(5),
        *failing("A", [1, 2, 3]),
        *failing("B", [1, 2, 3]),
        event("rejection_closed", "", 200, id="c"),
    ],
    "no-hours": failing("A", range(8)),
}
PLANS = configure(
    {
        "batches": {
            "used": {"observed_from": "new"},
            "no-hours": {"observed_from": "new"},
            "curve": {"norm_curve": "TB-1M"},
            "excluded": {"exclude_causes": ["accident"]},
        }
    }
)


def faulty_events():
    return [{**each, "batch": batch} for batch, events in FAULTY.items() for each in events]


class PageText(HTMLParser):
    """What a person reads or hears on a page, and where its links lead."""

    def __init__(self, html):
        super().__init__()
        self.words, self.links = [], []
        self.feed(html[html.index("<main>") :])

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        self.words += [given[name] for name in ("aria-label", "title", "placeholder") if name in given]
        self.links += [given["href"]] if tag == "a" else []

    def handle_data(self, data):
        self.words.append(data)

    def __str__(self):
        return " ".join(" ".join(self.words).split())
