"""Prepares a period's report for its page, and writes it as a printable file or as CSV."""

import csv
import io
from datetime import date
from typing import Any
from urllib.parse import quote, urlencode

from stream.periods.days import FIRST_DAY, LAST_DAY, Days
from stream.periods.sentences import availability, share
from stream.periods.tables import flat_tables
from stream.report.period import PeriodReport, Ranking
from stream.web.list_queries import text_cell
from stream.web.rendering import render


def page_values(report: PeriodReport | None, batch: str = "", sort: Ranking | None = None) -> dict[str, Any]:
    """What `period.html` needs."""
    values = {"report": report, "batch": batch, "availability": availability, "share": share}
    if report is None:
        return values
    days = Days(report.period.first_day, report.period.last_day)

    def link(path: str = "/report", period: Days = days, **changes: str) -> str:
        """The address of this report with some choices changed, or "" for a period that cannot be shown."""
        given = {
            "batch": batch,
            "from": period.first,
            "to": period.last,
            "by": report.by,
            "sort": sort,
        } | changes
        chosen = {name: each for name, each in given.items() if each}
        is_shown = period.first >= FIRST_DAY and period.last <= LAST_DAY
        return f"{path}?{urlencode(chosen, quote_via=quote)}" if is_shown else ""

    return values | {
        "link": link,
        "days": days,
        "lengths": {
            name: Days.around(days.last, n) for name, n in (("Month", 1), ("Quarter", 3), ("Year", 12))
        },
        "months": [(Days.around(date.fromisoformat(f"{each.month}-01")), each) for each in report.months],
    }


def period_document(report: PeriodReport) -> str:
    """One HTML file with no script and no link to anything outside it."""
    return render("period.html", **page_values(report) | {"link": None}, problem=None)


def as_period_csv(report: PeriodReport) -> bytes:
    """The rows as CSV in UTF-8, with the byte-order mark that Excel needs."""
    (columns, rows), text = flat_tables(report)["rows"], io.StringIO()
    csv.writer(text).writerows([columns, *(map(text_cell, row) for row in rows)])
    return text.getvalue().encode("utf-8-sig")
