import time

import numpy as np
import pandas as pd
import pytest

from meshcast import Workspace
from meshcast.alerts.trials.zones import run_zone_trial
from meshcast.cli import main
from meshcast.clock import DAY, HOUR
from meshcast.models.crowd.history import walk_crowds
from meshcast.models.crowd.model import FORMULA
from meshcast.models.crowd.registry import CurrentCrowdModel, crowd_models, learn_crowd
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.stream.replay.runner import steps_between
from meshcast.workspace.results import ZONE_FIELDS
from meshcast.workspace.schema import POPULATION
from meshcast.workspace.watched import watched_area
from tests.support.venue import (
    CONCERT_DAYS,
    END,
    FIRST,
    MATCH_DAYS,
    SPLIT,
    concerts,
    make_venue,
    population,
)

MATCH = MATCH_DAYS[MATCH_DAYS >= SPLIT][0]
CONCERT = CONCERT_DAYS[CONCERT_DAYS >= SPLIT][0]


def body(rows):
    return rows.to_json(orient="records", date_format="iso").encode()


def trial_of(workspace, start=SPLIT):
    steps = steps_between(workspace, start, END - HOUR)
    return run_zone_trial(workspace, watched_area(workspace, ()), steps)


def zones_at(workspace, model, issued):
    """By zone, the fields of its forecast."""
    area = watched_area(workspace, ())
    _, state, _ = next(
        walk_crowds(workspace, area, steps_between(workspace, issued, issued + HOUR))
    )
    fields = {name: values[0] for name, values in vars(model.zones(state)).items()}
    return pd.DataFrame(fields, area.zones.index)


def test_a_crowd_next_door_warns_of_capacity_and_an_unannounced_one_cannot(venue):
    trial = trial_of(venue)
    plaza = trial.zones.loc["plaza"]
    assert plaza["forecast"] < 0.6 * plaza["formula"]
    assert 0.65 < plaza["in_range"] < 0.95
    assert trial.cells["forecast"] < trial.cells["formula"]
    warnings = trial.capacity
    matches = (MATCH_DAYS >= SPLIT).sum()
    assert warnings.loc["plaza", ["reached", "warned"]].tolist() == [matches, matches]
    assert warnings.loc["plaza", "minutes_of_warning"] >= 60
    rows = trial.rows.set_index(["zone", "time"])
    assert rows.loc[("plaza", MATCH + 18 * HOUR), "capacity_probability"] > 0.5
    assert rows.loc[("hall", CONCERT + 13 * HOUR), "capacity_probability"] < 0.5


def test_an_event_counts_only_from_when_it_was_issued(venue):
    events = concerts()
    issued = CONCERT + 13.25 * HOUR
    events["issued"] = np.where(events["start"] < SPLIT, FIRST, issued)
    Workspace(venue.folder).import_data("events", events)
    model = learn_crowd(venue, SPLIT)
    before = zones_at(venue, model, CONCERT + 13 * HOUR).loc["hall"]
    after = zones_at(venue, model, CONCERT + 13.5 * HOUR).loc["hall"]
    assert before["forecast"] < before["usual_ahead"] * 1.2
    assert after["capacity_probability"] > 0.5


def test_later_readings_change_neither_the_model_nor_its_forecast(venue, crowd_model, tmp_path):
    past = make_venue(tmp_path / "past", before=SPLIT)
    assert learn_crowd(past).id == crowd_model.id  # the id has a checksum of the trees
    pd.testing.assert_frame_equal(
        zones_at(past, crowd_model, SPLIT), zones_at(venue, crowd_model, SPLIT), check_exact=True
    )


def test_the_service_publishes_what_the_trial_scored(venue, crowd_model, tmp_path):
    first = MATCH + 17 * HOUR
    last = first + 3 * HOUR
    past = make_venue(tmp_path / "past", before=first - HOUR / 2)
    crowd_models(past).add("crowd", crowd_model.to_files())
    service = EmbeddedService(past)
    for step, rows in population().groupby("time"):
        if first <= step <= last:
            service.post(POPULATION, body(rows))
    service.step()
    served = past.results.zones(first, last)
    scored = trial_of(venue).rows
    scored = scored[scored["time"].between(first, last)].sort_values(["time", "zone"])
    np.testing.assert_array_equal(served[list(ZONE_FIELDS)], scored[list(ZONE_FIELDS)])
    assert any('"capacity"' in alert for alert in past.results.alerts(first, -1))


@pytest.mark.parametrize("days", [0, 3, 61])
def test_the_range_holds_the_forecast_with_any_history(venue, crowd_model, days):
    for model in (FORMULA, crowd_model):
        zones = zones_at(venue, model, FIRST + days * DAY + 2 * HOUR)
        assert (zones["lower"] < zones["forecast"]).all()
        assert (zones["forecast"] < zones["upper"]).all()
        assert zones["capacity_probability"].between(0, 0.01).all()


def test_a_zone_whose_feed_is_silent_keeps_the_formula(venue, crowd_model):
    silent = END + 3 * HOUR
    expected = zones_at(venue, FORMULA, silent)
    assert expected["people"].isna().all()
    pd.testing.assert_frame_equal(zones_at(venue, crowd_model, silent), expected)


def test_a_damaged_model_gives_way_to_the_formula(venue, crowd_model, caplog):
    assert CurrentCrowdModel(venue).get().id == crowd_model.id
    (crowd_models(venue).folder / crowd_model.id / "bound-0.txt").write_text("")
    assert CurrentCrowdModel(venue).get() is FORMULA
    assert "is damaged (bound-0.txt)" in caplog.text


def test_train_and_crowd_need_no_pos(tmp_path, capsys):
    workspace = make_venue(tmp_path, before=FIRST + 20 * DAY)
    folder = ["-w", str(tmp_path)]
    assert main(["train", "--until", "2025-03-10", *folder]) == 1
    assert "needs 14 days of population before 2025-03-10" in capsys.readouterr().err
    assert main(["crowd", "--from", "2025-03-10", *folder]) == 0
    printed = capsys.readouterr().out
    assert "fixed formula" in printed
    assert "Minutes of warning" in printed
    assert crowd_models(workspace).current is None
    assert main(["train", *folder]) == 0
    assert f"Trained {crowd_models(workspace).current}" in capsys.readouterr().out


def test_the_service_trains_by_itself(tmp_path):
    now = FIRST + 20 * DAY
    workspace = make_venue(tmp_path, before=now - HOUR / 2)
    service = EmbeddedService(workspace)
    rows = population()
    service.post(POPULATION, body(rows[rows["time"] == now]))
    service.step()
    deadline = time.monotonic() + 300
    while crowd_models(workspace).current is None:
        assert time.monotonic() < deadline
        service.poll_scheduler()
        time.sleep(0.1)
    service.close()
    assert CurrentCrowdModel(workspace).get().until == now
