import pandas as pd

from meshcast.memo import Memo
from meshcast.web.pages.last_sale import LastSale, last_sales
from meshcast.workspace.directory import WorkspaceDir


def at(text):
    return pd.Timestamp(f"2025-06-{text}", tz="Asia/Tokyo")


def test_a_new_sale_shows_at_once_and_only_on_its_own_day(empty, tmp_path):
    def sell(*lines):
        columns = ["time", "site", "receipt", "item", "sales"]
        empty.import_data("pos", pd.DataFrame(lines, columns=columns))

    workspace = WorkspaceDir(tmp_path / "w")
    memo = Memo()
    now = at("10 12:30")
    assert last_sales(workspace, now, memo) == {}
    sell((at("09 20:05"), "a", "1", "tea", 900), (at("09 20:06"), "b", "1", "tea", 900))
    assert last_sales(workspace, now, memo) == {}
    sell(
        (at("10 09:05"), "a", "2", "tea", 100),
        (at("10 12:20"), "a", "3", "tea", 200),
        (at("10 12:20"), "a", "3", "cake", 400),
        (at("10 12:25"), "a", "4", "tea", -100),
        (at("10 12:45"), "a", "5", "tea", 700),  # still to come, as in a replay
    )
    assert last_sales(workspace, now, memo) == {"a": LastSale(at("10 12:20"), "sales", 600, 600)}
