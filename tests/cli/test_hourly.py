import pandas as pd

from tests.support.receipts import at, make_receipts, workspace_with


def test_a_backtest_opens_in_plain_words_at_either_horizon(run, tmp_path):
    workspace_with(tmp_path / "w", make_receipts(at("2025-01-06"), at("2025-03-17"), per_hour=8))
    for flags in ("", "--days-ahead 7"):
        text = run(f"backtest --from 2025-03-10 {flags} --out b.csv -w w")
        assert text.startswith("An hour's forecast was off by")
        assert "even a perfect forecast" in text
        assert ("S1a" in text) == (not flags)
        rows = pd.read_csv(tmp_path / "b.csv")
        assert rows["rush_probability"].between(0, 1).all()
        assert rows["busy"].dtype == bool
    refused = run("backtest --from 2025-03-10 --days-ahead 7 --lead 30 -w w", status=1)
    assert "does not go with --lead" in refused
