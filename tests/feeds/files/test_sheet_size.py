"""A sheet is measured by the cells that hold values, whatever size it declares."""

import io
import re
import zipfile

import openpyxl
import pytest

from meshcast.feeds.files import sheet_size

TABLE = [["time", "site", "sales"], ["2025-04-13 09:00", "a", 1200]]


def workbook(declared, extra_rows):
    """`TABLE`, then the XML of further rows, under a declared size or none."""
    book = openpyxl.Workbook()
    for row in TABLE:
        book.active.append(row)
    saved = io.BytesIO()
    book.save(saved)
    dimension = f'<dimension ref="{declared}"/>' if declared else ""
    changed = io.BytesIO()
    with zipfile.ZipFile(saved) as before, zipfile.ZipFile(changed, "w") as after:
        for name in before.namelist():
            xml = re.sub("<dimension [^>]*>", dimension, before.read(name).decode())
            after.writestr(name, xml.replace("</sheetData>", extra_rows + "</sheetData>"))
    return changed.getvalue()


@pytest.mark.parametrize("declared", [None, "A1", "A1:C2"])
@pytest.mark.parametrize(
    "rows",
    [
        '<row r="10000"><c r="XFD10000"><v>1</v></c></row>',
        "<row r='10000'><c s='0' r='XFD10000' t='inlineStr'><is><t>x</t></is></c></row>",
        '<row r="3"><c r="XFD3"><v>1</v></c></row><row r="10000"><c><v>1</v></c></row>',
    ],
)
def test_a_far_value_is_refused_before_the_sheet_is_loaded(refusal, declared, rows):
    assert "16,384 by 10,000 cells, past the limit" in refusal(workbook(declared, rows))


@pytest.mark.parametrize("block_bytes", range(40, 48))
def test_a_tag_may_lie_across_two_blocks(refusal, monkeypatch, block_bytes):
    monkeypatch.setattr(sheet_size, "_BLOCK_BYTES", block_bytes)
    rows = '<row r="10000"><c r="XFD10000"><v>1</v></c></row>'
    assert "16,384 by 10,000 cells" in refusal(workbook(None, rows))


def test_cells_that_are_only_formatted_do_not_count(read):
    rows = '<row r="1048576"><c r="XFD1048576" s="0"/></row>'
    assert read(workbook("A1:XFD1048576", rows))["sales"].tolist() == [1200]
