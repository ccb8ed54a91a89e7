"""Web pages, web archives and Excel 2003 XML, which many programs export under the name of a workbook."""

from datetime import datetime
from email.message import EmailMessage

import pandas as pd
import pytest

from stream.errors import InputError
from stream.events import Failure, Reading
from tests.support.inputs import read, write

EXPECTED = [
    Reading(machine="007", time=datetime(2026, 3, 2), hours=1204.5),
    Failure(machine="007", time=datetime(2026, 3, 14, 8, 30), hours=1216.5, system="насос & <шланг>"),
]
FRAME = pd.DataFrame(
    [
        ["007", datetime(2026, 3, 2), 1204.5, "reading", None],
        ["007", datetime(2026, 3, 14, 8, 30), 1216.5, "failure", "насос & <шланг>"],
    ],
    columns=["machine", "date", "hours", "type", "system"],
)
TABLE = FRAME.to_html(index=False)
UNCLOSED = """<TABLE><TR><TD colspan=5>Fleet log<TR><TH>machine<TH>date<TH>engine<br>hours<TH>type<TH>system
<TR><TD rowspan="2">007<TD>2026-03-02<TD><b>1204</b>.5<TD>reading<TD>&nbsp;<script>draw("<td>1")</script>
<TR><TD>2026-03-14 08:30<TD>1216.5<TD>failure<TD>насос &amp; &lt;шланг&gt;"""


def archive(transfer, charset="utf-8"):
    message = EmailMessage()
    message.set_content(f"<html><body>{TABLE}</body></html>", "html", charset, cte=transfer)
    message.add_related(b"\x89PNG", "image", "png")
    return message.as_bytes()


def cell(kind, value, more=""):
    return f'<Cell{more}><Data ss:Type="{kind}">{value}</Data></Cell>'


def sheet(name, *rows, options=""):
    body = "".join(f"<Row>{row}</Row>" for row in rows)
    return f'<Worksheet ss:Name="{name}"><Table>{body}</Table>{options}</Worksheet>'


def workbook(*sheets):
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    return f'<?xml version="1.0"?>\n<Workbook xmlns="{space}" xmlns:ss="{space}">{"".join(sheets)}</Workbook>'


HEADER = "".join(cell("String", title) for title in ["machine", "date", "spare", *FRAME.columns[2:]])
ROWS = (
    cell("String", "007", ' ss:MergeDown="1"')
    + cell("DateTime", "2026-03-02T00:00:00.000", ' ss:MergeAcross="1"')
    + cell("Number", "1204.5")
    + cell("String", "reading")
    + cell("Error", "#REF!"),
    cell("DateTime", "2026-03-14T08:30:00.000", ' ss:Index="2"')
    + cell("Number", "1.2165E3", ' ss:Index="4"')
    + cell("String", "failure")
    + cell("String", "насос &amp; &lt;шланг&gt;"),
)
FORMS = {
    "pandas": TABLE,
    "pandas with its index": FRAME.to_html(),
    "Windows-1251": f"<!DOCTYPE html><html><body>{TABLE}</body></html>".encode("cp1251"),
    "UTF-16": TABLE.encode("utf-16"),
    "no end tags": UNCLOSED + "</TABLE>",
    "ended by the page": UNCLOSED + "</BODY>",
    "inside a table for layout": f"<table><tr><td>{TABLE}</td></tr></table>",
    "quoted archive": archive("quoted-printable"),
    "base64 archive": archive("base64", "koi8-r"),
    "plain archive": archive("8bit"),
    "Excel 2003": workbook(sheet("Log", HEADER, *ROWS)),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(tmp_path, form):
    found = read(write(tmp_path, FORMS[form], "export.xls"))
    assert found.events == EXPECTED and "Warning" not in found.notes


def test_each_table_of_a_page_is_read_or_named(tmp_path):
    page = "<table><tr><td>Printed by the night shift</table>" + FRAME[:1].to_html() + FRAME[1:].to_html()
    found = read(write(tmp_path, page, "a.html"))
    assert found.events == EXPECTED and "table 1 is not read" in found.notes


def test_a_hidden_sheet_is_not_read(tmp_path):
    hidden = '<WorksheetOptions xmlns="urn:schemas-microsoft-com:office:excel"><Visible>SheetHidden</Visible>'
    old = sheet("Old", HEADER, ROWS[0].replace("007", "8"), options=hidden + "</WorksheetOptions>")
    found = read(write(tmp_path, workbook(sheet("Log", HEADER, *ROWS), old), "a.xml"))
    assert found.events == EXPECTED and "'Old' is not read: it is hidden" in found.notes


def test_a_time_of_day_and_a_duration_in_excel_2003(tmp_path):
    header = "".join(cell("String", title) for title in ("machine", "date", "time", "hours"))
    moments = ("2026-03-02T00:00:00.000", "1899-12-31T08:30:00.000", "1900-01-02T02:30:00.000")
    row = cell("String", "A") + "".join(cell("DateTime", moment) for moment in moments)
    found = read(write(tmp_path, workbook(sheet("Log", header, row)), "a.xls"))
    assert found.events == [Reading(machine="A", time=datetime(2026, 3, 2, 8, 30), hours=50.5)]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TABLE[: TABLE.index("1216.5") + 3], "may be cut short"),
        (workbook(sheet("Log", HEADER, *ROWS))[:-30], "not a workbook that can be read"),
        (workbook(sheet("Log", HEADER)).replace("\n", '<!DOCTYPE a [<!ENTITY b "c">]>'), "not a workbook"),
        ("<html><table></table></html>", "no table"),
        (TABLE.replace("1216.5", "many"), "row 3, column 'hours'"),
    ],
    ids=["page cut short", "workbook cut short", "entities", "empty", "bad cell"],
)
def test_faults_are_named(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read(write(tmp_path, content, "a.xls"))
