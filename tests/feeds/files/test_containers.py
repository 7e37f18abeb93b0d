"""Archives, workbooks, JSON and Parquet give the same rows as CSV, or a clear error."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pandas as pd
import pytest

from meshcast.errors import MeshcastError
from meshcast.feeds.files import archives, delimited
from meshcast.feeds.files.archives import files_in, unpacked
from meshcast.workspace.settings.imports import Imports

CSV = b"time,site,sales\n2025-04-13 09:00,007,1200\n2025-04-14 01:30,007,34.5\n"
ROWS = [["2025-04-13 09:00", "007", 1200], ["2025-04-14 01:30", "007", 34.5]]
RECORDS = [dict(zip(("time", "site", "sales"), row, strict=True)) for row in ROWS]


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def tarred(data):
    content = io.BytesIO()
    entry = tarfile.TarInfo("a.csv")
    entry.size = len(data)
    with tarfile.open(fileobj=content, mode="w:gz") as archive:
        archive.addfile(entry, io.BytesIO(data))
    return content.getvalue()


def workbook(*sheets, merged=()):
    book = openpyxl.Workbook()
    content = io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    book.save(content)
    return content.getvalue()


CONTAINERS = {
    "gzip": gzip.compress(CSV),
    "xz": lzma.compress(CSV),
    "bzip2": bz2.compress(CSV),
    "tar": tarred(CSV),
    "zip": zipped({"売上.csv": CSV, "__MACOSX/._a.csv": b"\0\5", "readme.txt": "Hello"}),
    "nested": zipped({"a/b.zip": zipped({"c.csv.gz": gzip.compress(CSV)})}),
    "parquet": pd.DataFrame(RECORDS).to_parquet(),
    "zipped parquet": zipped(
        {"a.parquet": pd.DataFrame(RECORDS).astype({"site": "category"}).to_parquet()}
    ),
    "lines": "\n".join(map(json.dumps, RECORDS)),
    "array": json.dumps(RECORDS, indent=1).encode("utf-16"),
    "wrapped": json.dumps({"count": 2, "data": RECORDS}),
    "parallel": json.dumps(pd.DataFrame(RECORDS).to_dict("list") | {"site": "007"}),
    "xlsx": workbook(
        [["Made by the office"]],
        [
            ["April"],
            [],
            [None, "日時", "店舗", "売上"],
            [None, datetime(2025, 4, 13, 8, 59, 59, 999000), "007", 1200],
            [None, datetime(2025, 4, 14, 1, 30), "007", "34.5"],
            [None, "合計", None, 1234.5],
        ],
    ),
    "xlsx with a merged date": workbook(
        [
            ["date", "time", "site", "sales"],
            [date(2025, 4, 13), time(9), "007", 1200],
            [None, timedelta(hours=25.5), "007", 34.5],
        ],
        merged=["A2:A3"],
    ),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_same_rows(read, container):
    assert read(CONTAINERS[container])[["time", "site", "sales"]].to_numpy().tolist() == ROWS


def test_a_folder_is_read_in_order_and_names_the_files_it_skipped(read, write, tmp_path):
    write(CSV.replace(b"1200", b"5"), "all/1/a.csv")
    write(gzip.compress(CSV), "all/2/a.csv.gz")
    write("name,wage\nAiko,1200\n", "all/staff.csv")
    write(b"\0\0", "all/.DS_Store")
    rows = read(tmp_path / "all")
    assert rows["sales"].tolist() == [1200, 34.5]
    assert "Passed over: all/staff.csv has no column time" in rows.attrs["notes"]
    assert "2 rows are in a later table again" in rows.attrs["notes"]


def test_a_large_file_with_a_footer_reads_like_a_small_one(read, refusal, monkeypatch):
    lines = [
        f'2025-04-{day} {hour}:00,"a, {n}",{n}'
        for day in (13, 14)
        for hour in range(10, 20)
        for n in range(9)
    ]
    content = "\n".join(["time,site,sales", *lines, "", "Total,,720", "Printed by the till"])
    small = read(content)
    monkeypatch.setattr(delimited, "SAMPLE_BYTES", 1000)
    pd.testing.assert_frame_equal(read(content), small)
    assert small["sales"].sum() == 720
    assert "line 181, column sales" in refusal(content.replace(lines[-1], lines[-1] + "x"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": CSV})[:-30], "damaged or cut short"),
        (gzip.compress(CSV)[:-12], "damaged or cut short"),
        (zipped({"a.csv": CSV + b"x,y,z\n", "b.csv": CSV}), "sales.csv/a.csv line 4"),
        (zipped({"xl/workbook.xml": "<"}), "not a readable workbook"),
        (
            workbook([["time", "site", "sales"], [], ["2025-04-13 9:00", "a", "x"]]),
            "line 3, column sales",
        ),
        (workbook([["time"], *[[]] * 9998, {"XFD": 1}]), "past the limit"),
        (b"%PDF-1.7", "is a PDF"),
        ("<!DOCTYPE html><p>Please sign in", "is a web page"),
        ('{"time": 1}\n{"time": \n', "is not valid JSON"),
        ('{"a":' * 100_000, "nested too deeply"),
        (b"\x89HDF\r\n\x1a\n cut", "not a readable NetCDF"),
    ],
    ids=lambda value: value if len(value) < 30 and isinstance(value, str) else "",
)
def test_an_unreadable_file_says_why(refusal, content, message):
    assert message in refusal(content)


def nested(depth):
    return zipped({"a.zip": nested(depth - 1)}) if depth else CSV


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"1" * 2_000_001, "larger than the limit of 2 MB"),
        (lambda: gzip.compress(b"1" * 2_000_001), "unpacked, is larger than the limit of 2 MB"),
        (lambda: zipped(dict.fromkeys("abc", b"1" * 1_100_000)), "more than the limit of 3 MB"),
        (lambda: zipped({"a": b"1" * 1_900_000}), "500 times its size"),
        (lambda: nested(5), "nested more than 4 deep"),
    ],
)
def test_files_past_a_limit_are_refused_before_any_of_them_is_read(
    write, monkeypatch, make, message
):
    limits = Imports(max_file_mb=2, max_unpacked_mb=3)
    monkeypatch.setattr(archives, "_RATIO_EXEMPT_BYTES", 1_000_000)
    with pytest.raises(MeshcastError, match=message):
        next(unpacked(files_in([write(make())], limits)[0], limits))


def test_nesting_up_to_the_limit_is_read(read):
    assert len(read(nested(4))) == 2
