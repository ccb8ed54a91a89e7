"""One log, in the forms in which people save it."""

import io
from datetime import date, datetime, timedelta

import openpyxl
import pytest
import xlwt
from odf import opendocument, table, text

from stream.errors import InputError
from stream.events import Failure, Reading
from tests.support.inputs import read, write

PLAIN = """machine,date,hours,type,system,group
007,2026-03-02,1204.5,reading,,
007,2026-03-14,1216.5,failure,двигатель,2
"""
CELLS = [
    ["machine", "date", "hours", "type", "system", "group"],
    ["007", date(2026, 3, 2), 1204.5, "reading", "", ""],
    ["007", date(2026, 3, 14), timedelta(hours=1216.5), "failure", "двигатель", 2],
]
EXPECTED = [
    Reading(machine="007", time=datetime(2026, 3, 2), hours=1204.5),
    Failure(machine="007", time=datetime(2026, 3, 14), hours=1216.5, system="двигатель", group=2),
]
HEADER, FIRST, SECOND = PLAIN.splitlines(keepends=True)
FORMS = {
    "plain": PLAIN,
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "Unicode text": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old Mac": PLAIN.replace("\n", "\r"),
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "spaces and case": PLAIN.replace(",", " , ").replace("machine", "MACHINE").replace("failure", "Failure."),
    "title": 'Fleet log, March\nMachine:,007,Date:,2026-04-01\n"Say ""hi"""\n\n' + PLAIN,
    "units": HEADER + ",,h,,-,-\n" + FIRST + SECOND,
    "column numbers": HEADER + "1,2,3,4,5,6\n" + FIRST + SECOND,
    "empty rows, totals": HEADER + FIRST + ",,,,,\n \n# checked\n" + SECOND + "Total,,2421,,,\n",
    "two exports joined": HEADER + FIRST + "\ufeff" + HEADER + SECOND,
    "trailing separators": HEADER + (FIRST + SECOND).replace("\n", ",\n"),
    "short rows": PLAIN.replace(",,\n", "\n"),
    "placeholders": PLAIN.replace(",,\n", ",n/a,-\n"),
    "guarded zeros": PLAIN.replace("007", '="007"'),
    "Markdown": "```\n"
    + "".join(
        f"|{line.replace(',', '|')}|\n"
        for line in [HEADER[:-1], "---,---,---,---,---,---", FIRST[:-1], SECOND[:-1]]
    )
    + "```",
    "aligned with spaces": PLAIN.replace(",", "   "),
    "no type column": "Asset,Date,SMU (h),Failed,Component,Complexity\n"
    '007,3/2/2026,"1,204.5",no,,\n007,3/14/2026,"1,216.5",yes,двигатель,II\n',
    "Russian": (
        "Журнал наблюдений;;;\r\n№ п/п;Машина;Дата;Наработка, м/ч;Отказ;Система;Группа сложности\r\n"
        "1;007;02.03.2026;1\u00a0204,5;;;\r\n2;007;14.03.2026;1216:30;да;двигатель;П\r\n;Итого:;;;1;;\r\n"
    ).encode("windows-1251"),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(tmp_path, form):
    assert read(write(tmp_path, FORMS[form])).events == EXPECTED


def xlsx(sheets, change=lambda book: None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    change(book)
    book.save(content := io.BytesIO())
    return content.getvalue()


def xls(rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Log")
    formats = {date: "DD.MM.YYYY", timedelta: "[h]:mm"}
    for down, row in enumerate(rows):
        for across, cell in enumerate(row):
            style = xlwt.easyxf(num_format_str=formats.get(type(cell), "General"))
            sheet.write(
                down, across, cell / timedelta(days=1) if isinstance(cell, timedelta) else cell, style
            )
    book.save(content := io.BytesIO())
    return content.getvalue()


def ods(rows):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Log")
    for row in rows:
        sheet.addElement(line := table.TableRow())
        for cell in row:
            if isinstance(cell, str):
                element = table.TableCell(valuetype="string")
                element.addElement(text.P(text=cell))
            elif isinstance(cell, date):
                element = table.TableCell(valuetype="date", datevalue=cell.isoformat())
            elif isinstance(cell, timedelta):
                element = table.TableCell(valuetype="time", timevalue="PT1216H30M00S")
            else:
                element = table.TableCell(valuetype="float", value=cell)
            line.addElement(element)
    book.spreadsheet.addElement(sheet)
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize("save", [lambda rows: xlsx({"Log": rows}), xls, ods])
def test_workbooks_are_told_by_their_content(tmp_path, save):
    assert read(write(tmp_path, save(CELLS), "log.dat")).events == EXPECTED


def test_a_sheet_with_margins_and_a_merged_machine_cell(tmp_path):
    rows = [[], [], *(["", "", *row] for row in CELLS)]
    content = xlsx({"Log": rows}, lambda book: book["Log"].merge_cells("C4:C5"))
    assert read(write(tmp_path, content, "log.xlsx")).events == EXPECTED


def test_a_bad_cell_is_named_by_sheet_row_and_column(tmp_path):
    content = xlsx({"Log": [[], *CELLS, ["007", date(2026, 3, 20), "lost", "reading"]]})
    with pytest.raises(
        InputError, match=r"log\.xlsx, sheet 'Log', row 5, column 'hours': 'lost' is not a number"
    ):
        read(write(tmp_path, content, "log.xlsx"))


def test_every_sheet_is_read_or_reported(tmp_path):
    sheets = {"Notes": [["Ask the foreman"]], "Early": CELLS[:2], "Late": CELLS[::2], "Old": CELLS}
    path = write(tmp_path, xlsx(sheets, lambda book: setattr(book["Old"], "sheet_state", "hidden")), "a.xlsx")
    found = read(path)
    assert found.events == EXPECTED
    assert (
        "'Notes' is not read: no header" in found.notes and "'Old' is not read: it is hidden" in found.notes
    )
    assert read(path, "--sheet", "late").events == EXPECTED[1:]
    with pytest.raises(InputError, match="'Lat'"):
        read(path, "--sheet", "early", "--sheet", "Lat")


def test_a_summary_sheet_is_not_counted_on_top_of_the_log(tmp_path):
    content = xlsx({"Log": CELLS, "Summary": [["machine", "hours", "failures"], ["007", 12, 1]]})
    with pytest.raises(InputError, match=r"(?s)'Summary'.*--kind Summary=ignore"):
        read(write(tmp_path, content, "a.xlsx"))


def test_dates_that_a_spreadsheet_half_converted_are_pointed_out(tmp_path):
    rows = [["machine", "date", "hours"], ["A", date(2026, 2, 3), 50], ["A", "14/03/2026", 190]]
    assert "swapped" in read(write(tmp_path, xlsx({"Log": rows}), "a.xlsx")).notes


@pytest.mark.parametrize(("row", "is_told"), [(3, True), (9, False)])
def test_hidden_rows_are_pointed_out_unless_they_are_empty(tmp_path, row, is_told):
    def change(book):
        book["Log"].row_dimensions[row].hidden = True

    found = read(write(tmp_path, xlsx({"Log": CELLS}, change), "a.xlsx"))
    assert found.events == EXPECTED and ("hidden or filtered out" in found.notes) == is_told


@pytest.mark.parametrize(("rows", "is_told"), [(65_535, True), (65_534, False)])
def test_a_table_that_just_fills_a_sheet_is_pointed_out(tmp_path, rows, is_told):
    lines = "".join(f"M{n},2026-03-02,5\n" for n in range(rows))
    assert ("may have been cut off" in read(write(tmp_path, "machine,date,hours\n" + lines)).notes) == is_told


@pytest.mark.parametrize("struck", [True, False])
def test_rows_that_are_crossed_out_are_pointed_out(tmp_path, struck):
    def change(book):
        book["Log"]["A3"].font = openpyxl.styles.Font(strike=struck)

    assert ("crossed out" in read(write(tmp_path, xlsx({"Log": CELLS}, change), "a.xlsx")).notes) == struck


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04 cut short", "not a workbook"),
        (b"\x1f\x8b\x08", "gzip"),
        ("<html><p>Sign in</p></html>", "save it as xlsx or CSV"),
        ("007,2026-03-02,1204.5\n", "no header was found"),
        (FIRST + HEADER + SECOND, "row 1: looks like data"),
        (HEADER + FIRST.replace(",,", ',"5 hose,') + SECOND + SECOND, "row 2: a cell opens a quote"),
        ("machine,date,hours,note\nA,2026-03-02,987,\nA,2026-03-03,1,004,\n", "row 3: it has 5 cells"),
        ("machine,date,hours\n3.56938E+14,2026-03-02,5\n", "export the column as text"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, content))


def test_an_encoding_that_cannot_be_told_can_be_named(tmp_path):
    assert read(write(tmp_path, PLAIN.encode("cp866")), "--encoding", "cp866").events == EXPECTED


def test_a_pipe_is_read_like_a_file():
    assert read("-", stdin=FORMS["no type column"].encode()).events == EXPECTED


def test_an_overlong_cell_is_not_blamed_on_a_quote(tmp_path):
    content = HEADER.replace("\n", ",photo\n") + FIRST.replace("\n", f',"{"x" * 200_000}"\n') + SECOND
    assert read(write(tmp_path, content)).events == EXPECTED
    with pytest.raises(InputError, match=r"row 2, column 'machine': .*at most 200 characters"):
        read(write(tmp_path, HEADER + "x" * 200_000 + FIRST))


def test_a_stray_cell_in_the_last_row_of_a_sheet_is_named(tmp_path):
    content = xlsx({"Log": CELLS}, lambda book: book["Log"].cell(1_048_576, 16_384, "x"))
    found = read(write(tmp_path, content, "log.xlsx"), "--skip-invalid")
    assert found.events == EXPECTED and "row 1048576" in found.notes


def test_an_export_with_no_rows_stops_nothing(tmp_path):
    found = read(write(tmp_path, PLAIN), write(tmp_path, "WONUM,ASSETNUM,REPORTDATE\n", "orders.csv"))
    assert found.events == EXPECTED and "orders.csv: no rows" in found.notes
