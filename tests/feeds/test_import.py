"""Whole imports: what is stored, what is refused, and what a second import changes."""

import pandas as pd
import pytest

from meshcast import MeshcastError, Workspace
from meshcast.cli import main
from meshcast.feeds.columns.matching import fields_of
from meshcast.workspace.schema import KINDS

CLEAN = "time,site,sales\n2025-04-13 09:00,007,1200\n2025-04-13 13:00,渋谷店,34.5\n"


def stored_files(folder):
    """The content of every history file, by path."""
    return {path: path.read_bytes() for path in folder.rglob("*.parquet")}


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("cp932"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace("34.5", "34,5"),
        CLEAN.replace(",", ", "),
        "Sales report\nApril, all sites\n\n" + CLEAN + ",,\nTotal,,1234.5\n",
        CLEAN.replace("time,site,sales", " Time ,SITE,Ｓａｌｅｓ"),
        CLEAN.replace("1200", '"¥1,200"'),
        CLEAN.replace("2025-04-13", "13/4/2025"),
        CLEAN.replace("2025-04-13", "4/13/2025").replace("13:00", "1:00 PM"),
        CLEAN.replace("2025-04-13 ", "2025年4月13日 "),
        CLEAN.replace("2025-04-13 09:00", "2025-04-13T00:00:00.000Z"),
        CLEAN.replace("time,", "date,time,").replace("13 ", "13,"),
        CLEAN + CLEAN,
    ],
)
def test_ordinary_forms_of_one_file_read_alike(load, content):
    rows = load(content)
    assert rows["time"].map(pd.Timestamp.isoformat).tolist() == [
        "2025-04-13T09:00:00+09:00",
        "2025-04-13T13:00:00+09:00",
    ]
    assert rows[["site", "sales"]].to_numpy().tolist() == [["007", 1200], ["渋谷店", 34.5]]


@pytest.mark.parametrize(
    ("kind", "content", "message"),
    [
        (
            "pos",
            CLEAN + '\n2025-04-13 14:00,a,"12,3OO"\n',
            'sales.csv line 5, column sales: "12,3OO" is not a number.',
        ),
        (
            "pos",
            'x\ntime,site,sales\n2025-04-13 9:00,"a\nb",1\nsoon,a,1\n',
            'line 5, column time: "soon"',
        ),
        ("pos", CLEAN + "2025-02-30 10:00,a,1\n", "line 4, column time"),
        ("pos", CLEAN + "2025-04-13 10:00,,1\n", "line 4, column site: an empty value"),
        ("pos", CLEAN + "2025-04-13 10:00,a,1,200\n", "line 4 has 4 values"),
        (
            "pos",
            CLEAN + '2025-04-13 10:00,"a,1\n2025-04-13 11:00,a,1\n',
            "line 4: a quotation mark",
        ),
        ("pos", CLEAN + "2025-04-13 09:00,007,5\n", "line 4 has the same time and site as line 2"),
        ("pos", CLEAN + "2085-04-13 09:00,007,5\n", "in the future"),
        ("pos", CLEAN + "2025-04-13 10:00,a,inf\n", "line 4, column sales"),
        ("pos", CLEAN.replace("2025-04-13", "3/4/2025"), "--date-order"),
        ("pos", "time;site;sales\n2025-04-13 10:00;a;1.200\n", "--decimal"),
        ("pos", "time,sales\n2025-04-13 10:00,1\n", "no column site; it has time, sales. Name it"),
        ("pos", "time,site,sales,Sales\n", "2 columns named sales"),
        ("pos", "", "is empty"),
        (
            "pos",
            b"time,site,sales\n2025-04-13 9:00,a\xff,1\n2025-04-13 9:00,Caf\xc3\xa9,1\n",
            "line 2: the text",
        ),
        (
            "pos",
            "time,site,sales\n2025-04-13 9:05,5E+17,1\n",
            "a spreadsheet has shortened",
        ),
        ("pos", b"PAR1 cut short", "not a readable Parquet file"),
        ("population", "time,cell,population\n2025-04-13 10:00,533935992,-1\n", "is negative"),
        (
            "weather",
            "time,lat,lon,temperature\n2025-04-13 10:00,35,139,291\n",
            "outside -90 to 60 °C",
        ),
        ("sites", "site,lat,lon\na,139.7,35.6\n", "line 2, column lat"),
        ("sites", "site,lat,lon\na,35.6,\n", "has no lon"),
        ("sites", "site,opens\na,noon\n", 'column opens: "noon" is not a time of day'),
    ],
)
def test_a_bad_file_is_refused_whole_with_place_and_cause(load, tmp_path, kind, content, message):
    load(CLEAN)
    before = stored_files(tmp_path)
    with pytest.raises(MeshcastError) as refusal:
        load(content, kind)
    assert message in str(refusal.value)
    assert str(refusal.value).endswith("Nothing was imported.")
    assert stored_files(tmp_path) == before


def test_one_bad_file_among_several_stores_none(empty, tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN, encoding="utf-8")
    (tmp_path / "b.csv").write_text("time,site,sales\nx,a,1")
    files = [str(tmp_path / name) for name in ("a.csv", "b.csv")]
    assert main(["import", "pos", *files, "-w", str(tmp_path / "w")]) == 1
    assert not stored_files(tmp_path)


RECEIPTS = (
    "time,site,receipt,item,sales\n"
    "2025-04-13 09:05,a,1,tea,3\n2025-04-13 09:05,a,1,tea,3\n2025-04-13 09:05,a,1,bun,2\n"
    "2025-04-13 11:30,a,2,tea,-3\n2025-04-15 01:10,a,3,bun,2\n"
)


@pytest.mark.parametrize("content", [CLEAN, RECEIPTS])
def test_importing_twice_changes_nothing(load, tmp_path, content):
    load(content)
    before = stored_files(tmp_path)
    load(content)
    assert stored_files(tmp_path) == before


def test_an_overlapping_export_corrects_and_keeps_the_rest(load):
    load(CLEAN)
    load("time,site,sales\n2025-04-13 09:00,007,1300\n2025-04-13 10:00,007,7\n")
    rows = load("time,site,visitors\n2025-04-13 09:00,007,4\n")
    assert rows["sales"].tolist() == [1300, 7, 34.5]
    assert rows["visitors"].iloc[0] == 4


def test_receipts_become_hours_with_zeros_on_trading_days_only(load):
    rows = load(RECEIPTS)
    assert rows.groupby(rows["time"].dt.day).size().to_dict() == {13: 24, 15: 2}
    assert rows.loc[rows["sales"] != 0, "sales"].tolist() == [8, -3, 2]


def test_a_corrected_receipt_replaces_all_its_lines_and_no_others(load):
    load(RECEIPTS)
    rows = load(
        "time,site,receipt,item,sales\n2025-04-13 09:05,a,1,tea,3\n2025-04-13 09:50,a,9,tea,1\n"
    )
    assert rows.loc[rows["sales"] != 0, "sales"].tolist() == [4, -3, 2]


def test_totals_and_receipts_of_one_hour_are_not_added_together(load):
    load(RECEIPTS)
    assert load("time,site,sales\n2025-04-13 09:00,a,8\n")["sales"].sum() == 7


def test_totals_of_several_tills_are_added_up(load):
    rows = load("time,site,till,sales\n2025-04-13 09:00,a,1,5\n2025-04-13 09:00,a,2,5\n")
    assert rows["sales"].tolist() == [10]


def test_site_and_column_options(load):
    rows = load(
        "日時,合計\n2025/4/13 25:00,▲５\n", site="本店", columns={"time": "日時", "sales": "合計"}
    )
    assert rows.iloc[0].tolist() == [pd.Timestamp("2025-04-14 01:00+09:00"), "本店", -5]


@pytest.mark.parametrize("direction", [1, -1])
def test_the_repeated_hour_is_told_apart_by_order(load, tmp_path, direction):
    new_york = Workspace.init(tmp_path / "ny", timezone="America/New_York", country="US")
    lines = [f"2024-11-03 0{hour}:00,{site},{n}" for n, hour in enumerate("0112") for site in "ab"]
    rows = load("\n".join(["time,site,sales", *lines[::direction]]), workspace=new_york)
    assert rows["sales"].tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    assert rows["time"].nunique() == 4


def test_the_skipped_hour_loses_no_sales(load, tmp_path):
    new_york = Workspace.init(tmp_path / "ny", timezone="America/New_York", country="US")
    lines = [f"2025-03-09 0{hour}:00,a,{hour}" for hour in (1, 2, 3)]
    rows = load("\n".join(["time,site,sales", *lines]), workspace=new_york)
    assert rows["sales"].tolist() == [1, 5]


def test_a_mesh_workspace_refuses_codes_of_another_size(load):
    load("time,cell,population\n2025-04-13 10:00,533935992,10\n", "population")
    for code, cause in {"53393599": "it is a 1 km one", "533935885": "a 2 km mesh"}.items():
        with pytest.raises(MeshcastError, match=f"line 2, column cell.*{cause}"):
            load(f"time,cell,population\n2025-04-13 10:10,{code},10\n", "population")


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_exports_import_again_unchanged(town, town_workspace, tmp_path, suffix):
    copy = Workspace.init(
        tmp_path / "w", timezone="America/New_York", country="US", population_step=30
    )
    for kind in vars(town):
        path = tmp_path / f"{kind}.{suffix}"
        arguments = ["export", kind, "--as-stored", "--out", str(path)]
        assert main([*arguments, "-w", str(town_workspace.folder)]) == 0
        copy.import_data(kind, path)
        pd.testing.assert_frame_equal(
            copy.export(kind), Workspace(town_workspace.folder).export(kind)
        )


def test_names_never_become_spreadsheet_formulas(load, empty, tmp_path):
    load('site,name\n=1+1,"@SUM(A1)"\n', "sites")
    main(["export", "sites", "--out", str(tmp_path / "out.csv"), "-w", str(tmp_path / "w")])
    assert (tmp_path / "out.csv").read_text().splitlines()[1] == "'=1+1,'@SUM(A1)"
    empty.import_data("sites", tmp_path / "out.csv")
    assert empty.export("sites").to_numpy().tolist() == [["=1+1", "@SUM(A1)"]]


def test_daily_totals_are_kept_but_make_no_hourly_model(load, empty):
    assert load("date,site,visitors\n2025-04-13,a,40\n").to_numpy().tolist() == [
        ["2025-04-13", "a", 40]
    ]
    with pytest.raises(MeshcastError, match="daily totals do not count"):
        empty.train()


def test_receipts_that_lost_their_seconds_in_excel_are_not_counted_twice(load):
    load(RECEIPTS.replace("09:05", "09:05:42"))
    assert load(RECEIPTS)["sales"].sum() == 7


@pytest.mark.parametrize("kind", list(KINDS))
def test_a_header_alone_is_an_empty_import(empty, tmp_path, kind):
    path = tmp_path / "empty.csv"
    path.write_text(",".join(fields_of(KINDS[kind])) + "\n")
    assert empty.import_data(kind, path) == 0


@pytest.mark.parametrize(
    "cell", ["533935992.0", "5.33935992E+08", '"533,935,992"', "５３３９３５９９２", '="533935992"']
)
def test_ids_survive_a_spreadsheet(load, cell):
    rows = load(f"time,cell,population\n2025-04-13 10:00,{cell},10\n", "population")
    assert rows["cell"].tolist() == ["533935992"]
