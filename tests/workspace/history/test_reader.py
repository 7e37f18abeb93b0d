import pandas as pd
import pytest

from meshcast.clock import DAY, HOUR
from meshcast.workspace.history import reader
from meshcast.workspace.history.store import History
from meshcast.workspace.schema import POPULATION

START = pd.Timestamp("2025-01-30", tz="UTC")


def readings(hours, people=1):
    times = START + pd.to_timedelta(hours, "h")
    rows = pd.DataFrame({"time": times, "cell": "c", "population": people})
    return {POPULATION: POPULATION.conform(rows)}


@pytest.fixture
def history(tmp_path):
    history = History(tmp_path)
    history.write(readings([1, 5, 26.5]), {})
    history.append(readings([5], people=2), {})
    history.append(readings([50.5, 51]), {})
    return history


def test_periods_are_cut_where_files_and_large_journal_entries_begin(history, monkeypatch):
    monkeypatch.setattr(reader, "_LARGE_ENTRY_ROWS", 2)
    pieces = history.periods(POPULATION, START + 2 * HOUR, START + 3 * DAY)
    hours = [[(time - START) / HOUR for time in piece] for piece in pieces]
    assert hours == [[2, 26], [26, 50], [50, 72]]


def test_arrow_tables_hold_the_period_with_corrections_last(history):
    tables = history.read_arrow(POPULATION, START + 2 * HOUR, START + DAY)
    assert [table["population"].to_pylist() for table in tables] == [[1], [2]]
