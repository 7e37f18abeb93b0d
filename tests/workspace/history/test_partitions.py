import numpy as np
import pandas as pd
import pytest

from meshcast.workspace.history import partitions, reader
from meshcast.workspace.history.store import History
from meshcast.workspace.schema import POPULATION, POS

START = pd.Timestamp("2025-01-31 12:00", tz="UTC")


def people(steps, cells="ab", population=1.0):
    times = START + pd.to_timedelta(np.repeat(steps, len(cells)) * 10, "min")
    rows = pd.DataFrame({"time": times, "cell": [*cells] * len(steps), "population": population})
    return POPULATION.conform(rows)


def receipts(random, count):
    """Some are voids, and ids and times repeat, so that later batches correct earlier ones."""
    numbers = random.integers(0, 150, count)
    rows = {
        "time": START + pd.to_timedelta(numbers * 13, "min"),
        "receipt": numbers.astype(str),
        "item": random.choice(["tea", "bun"], count),
        "sales": np.where(random.random(count) < 0.2, np.nan, random.integers(1, 99, count)),
    }
    return POS.conform(pd.DataFrame(rows).assign(site="a", grain="receipt"))


def files(folder):
    return {path.name.split(".")[0]: path.name for path in folder.glob("*/*.parquet")}


def test_a_large_day_is_cut_between_hours_and_only_its_end_is_written_again(tmp_path, monkeypatch):
    monkeypatch.setattr(partitions, "MOST_ROWS", 30)
    stored = History(tmp_path)
    stored.write({POPULATION: people(range(32))}, {})
    before = files(tmp_path)
    assert sorted(before) == ["2025-01-31", "2025-01-31T14", "2025-01-31T16"]
    stored.append({POPULATION: people([32])}, {})
    stored.compact()
    assert [span for span, name in files(tmp_path).items() if name != before[span]] == [
        "2025-01-31T16"
    ]
    assert len(stored.read(POPULATION)) == 66


def test_an_hour_beyond_the_limit_stays_whole_and_is_read_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(partitions, "MOST_ROWS", 5)
    monkeypatch.setattr(reader, "_PIECE_ROWS", 20)
    stored = History(tmp_path)
    stored.write({POPULATION: people(range(-600, -6, 6), "a")}, {})
    assert stored.hours_at_once(POPULATION, 24) == 20
    stored.write({POPULATION: people(range(72, 84))}, {})
    assert sorted(files(tmp_path))[-2:] == ["2025-02-01", "2025-02-01T01"]
    assert stored.hours_at_once(POPULATION, 24) == 1


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", [POPULATION, POS], ids=lambda kind: kind.name)
def test_where_the_files_are_cut_changes_no_read(tmp_path, monkeypatch, kind, seed):
    def outcome(most_rows):
        monkeypatch.setattr(partitions, "MOST_ROWS", most_rows)
        random = np.random.default_rng(seed)
        folder = tmp_path / str(most_rows)
        folder.mkdir()
        stored = History(folder)
        for number in range(8):
            steps = np.unique(random.integers(0, 200, 25))
            rows = receipts(random, 40) if kind is POS else people(steps, population=number)
            if random.random() < 0.5:
                stored.write({kind: rows}, {})
            else:
                stored.append({kind: rows.dropna(subset=kind.one_of, how="all")}, {})
        stored.compact()
        start = START + pd.Timedelta(minutes=int(random.integers(0, 1500)))
        reads = stored.read(kind), stored.read(kind, start, start + pd.Timedelta(hours=5))
        return len(files(folder)), pd.concat(reads).astype(dict.fromkeys(kind.key[1:], "str"))

    (few, whole) = outcome(10**6)
    (many, pieces) = outcome(12)
    assert many > 2 * few
    pd.testing.assert_frame_equal(pieces, whole)
