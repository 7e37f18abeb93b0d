"""`undo` and `remove`, as a user runs them."""

import io
import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from meshcast.cli import main
from meshcast.feeds.importer import Importer
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.history import partitions
from meshcast.workspace.history.logs import import_log
from meshcast.workspace.history.repair import verify
from meshcast.workspace.schema import POPULATION, POS, SITES
from meshcast.workspace.tokens import Token, Tokens
from meshcast.workspace.zone_store import read_zones


class Shop:
    def __init__(self, folder, capsys):
        self.workspace = WorkspaceDir(folder)
        self.history = self.workspace.history
        self._capsys = capsys

    def run(self, command, status=0):
        assert main([*command.split(), "-w", str(self.workspace.folder)]) == status
        return "".join(self._capsys.readouterr())

    def load(self, *lines, kind="pos", header="time,site,sales", name="in.csv"):
        path = self.workspace.folder.parent / name
        path.write_text("\n".join([header, *lines]))
        return self.run(f"import {kind} {path}")

    def post(self, time, site, sales, **more):
        importer = Importer(self.workspace)
        body = json.dumps({"time": time, "site": site, "sales": sales, **more}).encode()
        importer.append_to_journal(importer.check_message(POS, body), {})

    def sales(self):
        return self.history.read(POS)["sales"].tolist()

    def sites(self):
        return self.history.read(SITES)["site"].tolist()


@pytest.fixture
def shop(empty, tmp_path, capsys):
    return Shop(tmp_path / "w", capsys)


def test_undo_restores_values_and_sites_and_leaves_live_readings(shop):
    shop.load(
        "2025-01-10 12:00,a,1", "2025-01-10 13:00,a,2", "2025-01-10 14:00,a,3", name="good.csv"
    )
    shop.load(
        *(f"2025-01-10 {hour}:00,a,{hour}" for hour in (12, 13, 14, 15)),
        "2025-03-01 12:00,b,9",
        "2025-03-01 12:00,c,9",
    )
    shop.post("2025-01-10 13:00", "a", 5)
    shop.post("2025-01-10 14:00", "a", 14)  # the same as the import's
    shop.history.compact()
    shop.post("2025-03-02 12:00", "c", 7)
    before = shop.sales()
    assert "nothing was changed" in shop.run("undo --dry-run")
    assert shop.sales() == before
    said = shop.run("undo")
    assert (shop.sales(), shop.sites()) == ([1, 5, 14, 7], ["a", "c"])
    assert "Rows removed: 3. Given their earlier values: 1." in said
    assert "  pos from good.csv, at" in said
    assert [(one.kind, one.site) for one in shop.history.removals()] == [("sites", "b")]
    assert "no further" in shop.run("undo")
    assert shop.sales() == [5, 14, 7]
    assert "no import to undo" in shop.run("undo", 1)
    assert verify(shop.workspace.folder / "history") == []
    assert not list(shop.workspace.folder.glob("history/undo/*"))


@pytest.mark.parametrize("seed", range(3))
def test_each_undo_gives_the_history_before_its_import(shop, monkeypatch, seed):
    monkeypatch.setattr(partitions, "MOST_ROWS", 8)
    random = np.random.default_rng(seed)
    states = []
    for _ in range(3):
        states.append(shop.history.read(POS))
        lines = [
            f"2025-02-01 {number + 3}:15,a,{number},{random.choice(['tea', 'bun'])},"
            f"{random.integers(1, 9)},{'yes' if number == len(states) else ''}"
            for number in random.integers(0, 12, 14)
        ]
        shop.load(*lines, header="time,site,receipt,item,sales,void")
    for state in reversed(states):
        shop.run("undo")
        pd.testing.assert_frame_equal(shop.history.read(POS), state)


def test_undo_reaches_back_only_so_far(shop, monkeypatch):
    monkeypatch.setattr(import_log, "IMPORTS_KEPT", 2)
    for sales in (1, 2, 3):
        shop.load(f"2025-01-10 12:00,a,{sales}")
    for status in (0, 0, 1):
        shop.run("undo", status)
    assert shop.sales() == [1]


def test_undoing_the_first_population_frees_the_mesh_size(shop):
    for cell in ("53393596", "533935961"):
        shop.load(f"2025-01-10 12:00,{cell},5", kind="population", header="time,cell,population")
        shop.run("undo")
    assert shop.history.extent(POPULATION) is None


def test_undo_of_zones(shop):
    square = [[[139.7, 35.6], [139.71, 35.6], [139.71, 35.61], [139.7, 35.6]]]
    for capacities in ({"x": 1}, {"x": 2, "y": 3}):
        features = [
            {
                "type": "Feature",
                "properties": {"name": name, "capacity": capacity},
                "geometry": {"type": "Polygon", "coordinates": square},
            }
            for name, capacity in capacities.items()
        ]
        text = json.dumps({"type": "FeatureCollection", "features": features})
        shop.load(kind="zones", header=text, name="zones.geojson")
    shop.run("undo")
    assert read_zones(shop.workspace.folder)["capacity"].to_dict() == {"x": 1}
    shop.run("undo")
    assert read_zones(shop.workspace.folder).empty


@pytest.mark.parametrize(
    ("answer", "left"), [("y\n", [1, 3, 4]), ("n\n", [1, 2, 3, 4]), ("", [1, 2, 3, 4])]
)
def test_remove_shows_what_will_go_and_asks(shop, monkeypatch, answer, left):
    shop.load("2025-01-10 12:00,a,1", "2025-01-11 12:00,a,2", "2025-01-11 12:00,b,3")
    shop.post("2025-01-12 00:00", "a", 4)
    monkeypatch.setattr("sys.stdin", io.StringIO(answer))
    said = shop.run("remove pos --site a --from 2025-01-11 --to 2025-01-12", int(len(left) == 4))
    assert "Rows of pos: 1\n  Period: 2025-01-11 12:00 to 2025-01-11 12:00" in said
    assert shop.sales() == left


def test_a_removed_site_loses_everything_and_its_receipts_can_be_sent_again(shop):
    shop.load("2025-01-10 12:00,a,1", "2025-01-10 12:00,b,2")
    version = {"receipt": "r", "updated": "2025-01-11 13:00", "complete_until": "2025-01-12 00:00"}
    shop.post("2025-01-11 12:10", "b", 3, **version)
    tokens = Tokens(shop.workspace.folder)
    secrets = [tokens.add("site", site)[1] for site in "ab"]
    assert "Tokens: 1" in shop.run("remove sites --site b --yes")
    assert (shop.sales(), shop.sites(), shop.history.complete_until()) == ([1], ["a"], {})
    assert [tokens.find(secret) is None for secret in secrets] == [False, True]
    assert [(one.kind, one.site) for one in shop.history.removals()] == [("sites", "b")]
    shop.run("undo", 1)
    shop.post("2025-01-11 12:10", "b", 3, **version)
    assert shop.sales() == [1, 3]


@pytest.mark.parametrize(
    ("flags", "error"),
    [
        ("pos --site z", "There is no site z"),
        ("weather --site a", "--site does not apply"),
        ("sites --from 2025-01-01", "do not apply to sites"),
        ("pos --from 2025-01-02 --to 2025-01-02", "must be after"),
    ],
)
def test_remove_refuses_what_makes_no_sense(shop, flags, error):
    assert error in shop.run(f"remove {flags} --yes", 1)


@pytest.mark.parametrize(
    ("line", "note"),
    [
        ("2025-01-20 12:00,a,10000", "typical hour are 10,000 here, 100 times the 100 in"),
        ("2025-01-20,a,1", "typical day are 1 here, 1/100 of the 100 in"),
        ("2025-01-20 12:00,a,400", None),
        ("2025-01-20 12:00,b,10000", None),
    ],
)
def test_an_import_far_off_its_sites_level_says_so(shop, line, note):
    shop.load(*(f"2025-01-{day} 12:00,a,100" for day in range(10, 15)))
    said = shop.load(line)
    assert note in said if note else "typical" not in said


def test_export_ends_at_each_sites_last_word(shop, empty):
    shop.load("2025-01-10 10:55,a,1", "2025-01-10 14:05,b,2", "2025-01-10 09:05,c,3")
    shop.post("2025-01-10 09:10", "c", 1, complete_until="2025-01-10 12:30")
    last_hours = empty.export("pos").groupby("site")["time"].max().dt.hour
    assert last_hours.to_dict() == {"a": 10, "b": 14, "c": 11}


def test_undo_revokes_the_tokens_that_were_made_for_its_sites(shop):
    tokens = Tokens(shop.workspace.folder)
    tokens.merge([Token("the till's", "site", "b", "", datetime(2025, 1, 1, tzinfo=UTC))])
    shop.load("2025-01-10 12:00,a,1")
    shop.load("2025-01-10 12:00,b,2")
    secrets = [tokens.add("site", site)[1] for site in "ab"]
    assert "made for them since: 1" in shop.run("undo --dry-run")
    assert tokens.find(secrets[1])
    shop.run("undo")
    assert [tokens.find(secret) is None for secret in secrets] == [False, True]
    assert not tokens.all()["the till's"].revoked


@pytest.mark.parametrize(
    ("period", "warns"),
    [
        ("--from 2025-01-10T12:00 --to 2025-01-10T13:00", True),
        ("--to 2025-01-10T13:00", True),
        ("--from 2025-01-10T09:00 --to 2025-01-11", False),
    ],
)
def test_remove_warns_of_a_day_of_receipts_that_it_splits(shop, period, warns):
    for time in ("2025-01-10 12:10", "2025-01-10 15:10", "2025-01-11 12:10"):
        shop.post(time, "a", 1, receipt=time)
    said = shop.run(f"remove pos {period} --yes")
    assert ("Other receipts of 2025-01-10 stay" in said) == warns


def test_remove_names_the_till_that_would_bring_a_site_back(shop):
    shop.load("2025-01-10 12:00,a,1", "2025-01-10 12:00,b,2")
    with (shop.workspace.folder / "meshcast.toml").open("a") as settings:
        settings.write('\n[sources.till]\ntype = "square"\nsite = ["L1=b"]\n')
    assert "connect --remove" not in shop.run("remove sites --site a --yes")
    assert "connect --remove till" in shop.run("remove sites --site b --yes")
