"""Reports with the title lines, totals, notes and date forms that people and spreadsheets add."""

import pytest

ROWS = [
    ["2025-04-13 09:00", "a", 1200],
    ["2025-04-13 18:00", "a", 950],
    ["2025-04-14 00:00", "a", 30],
]


def table(header, *times):
    """The CSV text of `ROWS`, with their times written as given."""
    lines = [f"{time},{site},{sales}" for time, (_, site, sales) in zip(times, ROWS, strict=True)]
    return "\n".join([header, *lines]) + "\n"


CLEAN = table("time,site,sales", *(row[0] for row in ROWS))
DATE_AND_TIME = "date,time,site,sales"


@pytest.mark.parametrize(
    "content",
    [
        table(
            "日時,店舗名,売上（円）",
            "令和7年4月13日 9時",
            "R7.4.13 午後6:00",
            "2025/4/13(日) 24:00",
        ),
        table(
            "Timestamp,Store,Net Sales",
            "13-Apr-25 9:00",
            '"Sun, Apr 13, 2025 6 PM"',
            "14 April 2025",
        ),
        table("time,site,sales", 45760.375, 45760.75, 45761),
        table("time,site,sales", 1744502400, 1744534800, 1744556400),
        table("time,site,sales", 2025041309, 202504131800, 20250414000000),
        table("time (UTC),site,sales", "2025-04-13 0:00", "2025-04-13 9:00", "2025-04-13 15:00"),
        table(DATE_AND_TIME, "20250413,0900", "20250413,1800", "20250414,0"),
        table(DATE_AND_TIME, "45760,0.375", "45760,0.75", "45760,1"),
        table(
            DATE_AND_TIME,
            "2025-04-13 00:00:00,9",
            "2025-04-13 00:00:00,18",
            "2025-04-13 00:00:00,24",
        ),
        table(
            "日付,時間帯,店,売上高",
            "2025/4/13,9:00～9:59",
            "2025/4/13,18時台",
            "2025/4/14,00:00-01:00",
        ),
        table(
            "date,hour,site,sales",
            "4/13/2025,9-10",
            "4/13/2025,6-7 PM",
            "4/14/2025,12 AM",
        ),
        table("年,月,日,時,site,sales", "2025,4,13,9", "2025,4,13,18", "2025,4,13,24"),
        table("営業日,時刻,site,sales", "2025-04-13,9:00", "2025-04-13,18:00", "2025-04-13,0:00"),
        table(
            "time,Time Zone,site,sales",
            "2025-04-13 9:00,Tokyo",
            "2025-04-13 5:00,Eastern Time (US & Canada)",
            "2025-04-13 15:00,UTC",
        ),
        table(
            "time,site,sales",
            "2025-04-13 09:00-10:00",
            "2025-04-13 18:00-19:00",
            "2025-04-14 00:00-01:00",
        ),
        CLEAN.replace("sales\n", "sales\n,,-\n"),
        table(DATE_AND_TIME, '"20,250,413",900', '"20,250,413",1800', '"20,250,414",0'),
        "Store,a,Date,2025-04-15,Time,9:00\n" + CLEAN,
        table(DATE_AND_TIME, "2025-04-13,9", "2025-04-13,18", "2025-04-14,0")
        + "2025-04-14,日計,a,30\n",
        table(
            DATE_AND_TIME,
            "2025-04-13,1899-12-30 09:00:00",
            "2025-04-13,1/0/1900 18:00",
            "2025-04-14,0:00",
        ),
        table(
            "time,site,sales", "2025-04-13 2:00 CEST", "2025-04-13 5:00 EDT", "2025-04-14 0:00 JST"
        ),
        CLEAN.replace("sales\n", "売上,\n,,税抜,税込\n").replace(",a,", ",a,1,"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("sales\n", "sales\n,,JPY\n"),
        CLEAN.replace("sales\n", "売上(千円)\n")
        .replace("1200", "1.2")
        .replace("950", "0.95")
        .replace(",30", ",0.03"),
        CLEAN.replace("1200", '"¥1,200-"').replace("950", "¥950-").replace(",30", ",¥30-"),
        CLEAN + ",,2180\n",
        CLEAN + "2025-04-13 09:00,全店,1200\n4月合計,,2180\n※ 税込,,\nPrinted 2025-04-15\n",
        "```csv\n" + CLEAN + "```\n",
        CLEAN.replace("sales\n", "売上(前年),売上高,Customers\n")
        .replace(",a,", ",a,1,")
        .replace("0\n", "0,Aiko\n"),
    ],
)
def test_ordinary_forms_of_a_report_read_alike(read, content):
    rows = read(content)
    assert rows.drop(columns="grain").to_numpy().tolist() == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            table("time,site,sales", "1/4/25 9:00", "2/4/25 9:00", "3/4/25 9:00"),
            "--date-order dmy|mdy",
        ),
        (
            table("time,site,sales", "13/4/2025 9:00", "4/13/2025 9:00", "14/4/2025 9:00"),
            "line 3, column time",
        ),
        (CLEAN.replace("09:00", "09:00+15:00"), "line 2, column time"),
        (CLEAN.replace(",", "\t").replace("1200", "1.200"), "--decimal"),
        (CLEAN.replace("1200", "1.200"), "--decimal"),
        (CLEAN + ",,5\n", "line 5, column time"),
        (CLEAN + "2025-04-15 09:00;a;5\n", "line 5"),
        (CLEAN.replace("sales", "売上(店内),売上(持帰)"), "several columns that may be sales"),
        (
            table(DATE_AND_TIME, "2025-04-13,9:00", "2025-04-13,", "2025-04-14,9:00"),
            "line 3, column time",
        ),
        (
            table(
                DATE_AND_TIME,
                "2025-04-13,11:00-14:00",
                "2025-04-13,17:00-22:00",
                "2025-04-14,11:00-14:00",
            ),
            "an hour at most",
        ),
        (
            table(
                "営業日,時刻,site,sales", "2025-04-13,1:00", "2025-04-14,18:00", "2025-04-15,19:00"
            ),
            "day_start_hour",
        ),
        (
            CLEAN.replace(",a,", ",北京朝阳路店,").encode("gbk"),
            "--encoding",
        ),
    ],
)
def test_an_ambiguous_report_is_refused_with_advice(refusal, content, message):
    assert message in refusal(content)


def test_another_column_shows_the_decimal_mark(read):
    rows = read("time;site;sales;discount\n2025-04-13 9:00;a;1.200;0,5\n")
    assert rows[["sales", "discount"]].to_numpy().tolist() == [[1200, 0.5]]


def test_early_hours_that_come_first_keep_their_date(read):
    content = "営業日,時,site,sales\n" + "".join(f"2025-04-13,{hour},a,1\n" for hour in range(24))
    assert read(content)["time"].str[:10].unique().tolist() == ["2025-04-13"]


@pytest.mark.parametrize("direction", [1, -1])
def test_the_order_of_the_rows_shows_a_business_day(read, direction):
    lines = [
        f"2025-04-{day},{clock},a,1"
        for day in (13, 14)
        for clock in ("18:05", "21:00", "23:50", "0:10", "2:30")
    ]
    rows = read("\n".join([DATE_AND_TIME, *lines[::direction]]))
    assert rows["time"].str[8:].tolist()[2:6] == ["13 23:50", "14 00:10", "14 02:30", "14 18:05"]


@pytest.mark.parametrize(
    ("header", "site", "field", "values"),
    [
        ("Roses,Tulips", "a", "item", ["Roses", "Tulips"]),
        ("Ginza,Ueno", None, "site", ["Ginza", "Ueno"]),
        ("9時,10時", "a", "time", ["2025-04-13 09:00", "2025-04-13 10:00"]),
    ],
)
def test_a_column_for_each_item_site_or_hour(read, header, site, field, values):
    columns = {"sales": header.replace(",", "..")}
    rows = read(f"date,{header},rain\n2025-04-13,3,4,9\n", site=site, columns=columns)
    assert rows[field].tolist() == values
    assert rows["sales"].tolist() == [3, 4]


def test_a_site_is_known_by_its_name_and_without_its_zeros(read):
    for site in ("Shibuya", "12"):
        assert read(CLEAN.replace(",a,", f",{site},"))["site"].unique().tolist() == ["0012"]


def test_sites_that_look_alike_are_pointed_out(read):
    assert "A and a look alike" in read(CLEAN.replace(",a,", ",A,", 1)).attrs["notes"]


def test_a_site_named_like_a_unit_is_not_read_as_a_row_of_units(read):
    assert read("site,seats\nc,-\nd,40\n", "sites")["site"].tolist() == ["c", "d"]


def test_sites_in_japanese_with_a_stray_line(read):
    content = "店舗コード,店舗名,緯度,経度,席数,定休日,人時売上高,最低人数\n"
    content += "01,本店,35.6,139.7,40席,無休,5000,2\nend\n02,,,,,,,\n"
    rows = read(content, "sites")
    assert rows["site"].tolist() == ["01", "02"]
    assert rows.iloc[0].tolist() == ["01", "本店", 35.6, 139.7, 40, 5000, 2]


def test_the_summary_says_what_was_understood_and_a_dry_run_stores_nothing(
    command, write, empty, tmp_path
):
    path = write(
        "月報\n日時,担当者,売上,組数\n2025/4/13 9:00,Aiko,1200,3\n合計,,1200,3\n".encode("cp932")
    )
    dry = command("pos", path, "--site", "a", "--dry-run")
    assert not list((tmp_path / "w").rglob("*.parquet"))
    for text in (
        "plain table",
        "cp932",
        "time = 日時",
        "parties = 組数",
        "Not stored  担当者",
        "total rows: 1",
        "2025-04-13 09:00",
        "sales 1,200",
    ):
        assert text in dry
    assert command("pos", path, "--site", "a").splitlines() == [*dry.splitlines()[:-1], "Stored."]


def test_a_saved_mapping_applies_to_later_files(command, write, empty):
    content = "when,paid\n{}/4/2025 9:00,5\n"
    flags = [
        "--site",
        "a",
        "--column",
        "time=when",
        "--column",
        "sales=paid",
        "--date-order",
        "dmy",
    ]
    assert "till_*.csv" in command(
        "pos", write(content.format(1), "till_20250401.csv"), *flags, "--save", "till"
    )
    command("pos", write(content.format(2), "till_20250402.csv"))
    other = write(content.format(3), "another shop.csv")
    assert "no column time" in command("pos", other, status=1)
    command("pos", other, "--mapping", "till", "--site", "b")
    rows = empty.export("pos")
    assert [(time.day, site) for time, site in zip(rows["time"], rows["site"], strict=True)] == [
        (1, "a"),
        (2, "a"),
        (3, "b"),
    ]
    assert "there is till" in command("pos", other, "--mapping", "tills", status=1)
