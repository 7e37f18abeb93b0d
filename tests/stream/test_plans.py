"""A manager's adjustments, and the alerts that come from the week, in both services."""

import json
from dataclasses import replace

from meshcast.alerts.planned import planned_hours
from meshcast.clock import HOUR
from meshcast.models.week.store import refresh_week
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.workspace.adjustments import Adjustment, add_adjustment
from meshcast.workspace.schema import KINDS
from meshcast.workspace.storage.packing import pack, unpack
from tests.stream.kafka.bench import BrokerlessCluster
from tests.support.sender import messages
from tests.support.town import SPLIT


def test_a_booked_party_raises_the_same_alert_in_both_services(town, past_workspace):
    morning = SPLIT + 10 * HOUR
    sent = list(messages(town, SPLIT, morning + 2 * HOUR))
    refresh_week(past_workspace, morning)
    day = SPLIT.date()
    party = Adjustment("b", day, day, "add", 900, hours=(12, 13), note="party of 40")
    add_adjustment(past_workspace, party)

    cluster = BrokerlessCluster(past_workspace, partitions=1)
    planned = unpack(pack(planned_hours(past_workspace, morning)))
    cluster.snapshot = replace(cluster.snapshot, planned=planned)
    cluster.play(sent)
    service = EmbeddedService(past_workspace)
    for _, feed, body in sent:
        service.post(KINDS[feed], body)
    service.step()

    embedded = [json.loads(body) for body in past_workspace.results.alerts(SPLIT, -1)]
    assert any("party of 40" in json.dumps(alert) for alert in embedded)
    assert {a["id"]: a for a in cluster.alerts} == {a["id"]: a for a in embedded}
