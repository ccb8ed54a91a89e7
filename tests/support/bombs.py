"""Small files that stand for far more than any reader could hold."""

import io
import zipfile

from openpyxl import Workbook
from openpyxl.utils import get_column_letter

_ODS = """<?xml version="1.0"?><office:document-content
xmlns:office="urn:oasis:names:tc:opendocument:xmlns:office:1.0"
xmlns:table="urn:oasis:names:tc:opendocument:xmlns:table:1.0"><office:body><office:spreadsheet>
<table:table table:name="Log">{}</table:table></office:spreadsheet></office:body></office:document-content>"""
_CELL = '<table:table-cell office:value-type="float" office:value="1"/>'


def _zipped(members):
    """Each member is some bytes, or a list of pieces."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, pieces in members.items():
            with archive.open(name, "w") as member:
                member.writelines([pieces] if isinstance(pieces, bytes) else pieces)
    return content.getvalue()


def far_cell_ods(columns=90):
    rows = (
        f"<table:table-row>{_CELL}</table:table-row>"
        '<table:table-row table:number-rows-repeated="1000000"><table:table-cell/></table:table-row>'
        f'<table:table-row><table:table-cell table:number-columns-repeated="{columns}"/>{_CELL}'
        "</table:table-row>"
    )
    return _zipped(
        {
            "mimetype": b"application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": b"<manifest/>",
            "content.xml": _ODS.format(rows).encode(),
        }
    )


def _xlsx(rows):
    plain = io.BytesIO()
    Workbook().save(plain)
    with zipfile.ZipFile(plain) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["xl/worksheets/sheet1.xml"] = [b"<worksheet><sheetData>", *rows, b"</sheetData></worksheet>"]
    return _zipped(members)


def inflating_xlsx():
    return _xlsx([b" " * 2**20] * 1024)


def diagonal_xlsx():
    """Its cells have no gaps between them that could be closed, and span 9,000 columns and rows."""
    cell = '<row r="{1}"><c r="{0}{1}"><v>1</v></c></row>'
    return _xlsx([cell.format(get_column_letter(at), at).encode() for at in range(1, 9_000)])
