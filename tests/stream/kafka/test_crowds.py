"""The learnt crowd forecast in a cluster."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from meshcast import Workspace
from meshcast.clock import HOUR
from meshcast.models.crowd.history import walk_crowds
from meshcast.models.crowd.registry import learn_crowd
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.stream.kafka.config.regions import Regions
from meshcast.stream.replay.runner import steps_between
from meshcast.workspace.results import ZONE_FIELDS
from meshcast.workspace.schema import KINDS
from meshcast.workspace.watched import watched_area
from tests.stream.kafka.bench import BrokerlessCluster
from tests.stream.kafka.config.test_sync import join  # noqa: F401
from tests.support.city import CORNER, box, with_zones
from tests.support.sender import messages
from tests.support.town import SPLIT, STEP, ZONE, configured


@pytest.fixture
def learnt(city_past):
    """The city with a zone in the corner of a region, and a model that corrects everything."""
    lat, lon = CORNER
    with_zones(city_past, box("edge", lat, lon, lat + 0.004, lon + 0.004, capacity=500))
    model = learn_crowd(city_past)
    assert set(model.corrected) == {"cells", "zones"}
    return model


def test_any_number_of_regions_forecasts_as_the_whole_city_does(city_past, learnt):
    steps = steps_between(city_past, SPLIT, SPLIT + 2 * HOUR)

    def forecasts(area):
        _, state, _ = next(walk_crowds(city_past, area, steps))
        zones = learnt.zones(state)
        cells = pd.DataFrame(learnt.cells(state).forecast.T, area.cells.index)
        return [
            cells[area.cells["own"]],
            *(pd.DataFrame(one.T, area.zones.index) for one in (zones.forecast, zones.upper)),
        ]

    whole = watched_area(city_past, ())
    for partitions in (2, 12):
        areas = [part.area for part in Regions(whole, partitions, region_km=10).parts]
        parts = [forecasts(area) for area in areas if not area.is_empty]
        for expected, *pieces in zip(forecasts(whole), *parts, strict=True):
            pd.testing.assert_frame_equal(
                pd.concat(pieces).sort_index(), expected.sort_index(), check_exact=True
            )


def test_the_model_reaches_a_worker_through_the_config_topic(
    city,
    city_past,
    learnt,
    embedded_run,
    join,  # noqa: F811
    tmp_path,
):
    join(city_past.folder)
    replica = tmp_path / "replica"
    Workspace.init(replica, timezone=ZONE, country="US", population_step=STEP)
    shared = join(replica, publishes=False).step().crowd_model
    assert shared.id == learnt.id

    first = embedded_run.first
    sent = list(messages(city, first, first))
    cluster = BrokerlessCluster(city_past, partitions=2)
    cluster.snapshot = replace(cluster.snapshot, crowd_model=shared)
    cluster.play(sent)
    zones = pd.concat(tick.zones for tick in cluster.ticks).sort_values("zone")
    service = EmbeddedService(configured(city_past.folder, deadline_seconds=0))
    for _, feed, body in sent:
        service.post(KINDS[feed], body)
    service.step()
    expected = city_past.results.zones(first, first)
    assert len(expected) == 2
    np.testing.assert_array_equal(zones[list(ZONE_FIELDS)], expected[list(ZONE_FIELDS)])
