"""Champion and challenger: a retrained model replaces the one in use only if it is no worse.

The two are compared on the latest days, which neither was trained on.
"""

from typing import Literal, NamedTuple

import pandas as pd

from meshcast.clock import DAY
from meshcast.errors import MeshcastError, TooLittleHistoryError
from meshcast.models.hourly.evaluation.actuals import actuals
from meshcast.models.hourly.evaluation.metrics import relative_error
from meshcast.models.hourly.model import HourlyModel
from meshcast.models.hourly.registry import model_in_use, put_in_use, usual_level_model
from meshcast.models.hourly.training import train
from meshcast.models.hourly.walk_forward import walk_forward
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POS

LEADS_MINUTES = (0, 60, 120)  # the errors at these leads are pooled
MIN_HOURS = 12  # with POS in the holdout, for a comparison to mean anything
# A holdout of a few days seldom contains an event, so it cannot show the benefit of new event
# days. A challenger that has them may therefore be worse by this share.
NEW_EVENTS_TOLERANCE = 0.02


class Verdict(NamedTuple):
    """The result of a retraining."""

    outcome: Literal["promoted", "rejected", "skipped"]
    detail: str  # for the log: the two errors, or why they were not compared


def retrain_and_promote(workspace: WorkspaceDir, now: pd.Timestamp) -> Verdict:
    """Train a challenger on all but the holdout days, and put it in use if it passes."""
    extent = workspace.history.extent(POS)
    id_at_start = workspace.models.current
    if extent is None:
        return Verdict("skipped", "there is no POS")
    start, end = _holdout(workspace, extent.last, now)
    try:
        champion = model_in_use(workspace, start)
    except MeshcastError:
        champion = usual_level_model(workspace, start)
    if champion.until is not None and champion.until >= start:
        return Verdict("skipped", "there is no POS that the model in use has not seen")
    actual_sales = actuals(workspace, champion.target, start, end)
    if actual_sales["time"].nunique() < MIN_HOURS or not actual_sales["actual"].sum() > 0:
        return Verdict("skipped", "the last days have too few sales to compare models on")
    try:
        challenger = train(workspace, champion.recipe, start, parameters=champion.parameters)
    except TooLittleHistoryError as error:
        return Verdict("skipped", str(error))

    def error_of(model: HourlyModel) -> float:
        runs = [
            walk_forward(workspace, model, start, end, lead_minutes=lead) for lead in LEADS_MINUTES
        ]
        return relative_error(pd.concat(runs).merge(actual_sales, on=["time", "site"]), "forecast")

    challenger_error = error_of(challenger)
    champion_error = error_of(champion)
    detail = (
        f"error {challenger_error:.4f} against {champion_error:.4f} for {champion.id}, "
        f"from {start.isoformat()}"
    )
    if workspace.models.current != id_at_start:
        return Verdict("skipped", "another model was put in use meanwhile")
    events_changed = champion.event_rules not in (None, challenger.event_rules)
    tolerance = NEW_EVENTS_TOLERANCE if events_changed else 0
    if not challenger_error <= champion_error * (1 + tolerance):  # so that NaN is rejected too
        return Verdict("rejected", detail)
    return Verdict("promoted", f"{put_in_use(workspace, challenger).id}, {detail}")


def _holdout(
    workspace: WorkspaceDir, last_pos: pd.Timestamp, now: pd.Timestamp
) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The start and end of the days to compare on. They end with the last POS that is due."""
    clock = workspace.clock
    delay = pd.Timedelta(minutes=workspace.settings.delays.pos_minutes)
    end_hour = min(clock.minute(now - delay) // 60, clock.minute(last_pos) // 60 + 1)
    end = clock.timestamp(end_hour * 60)
    return end - workspace.settings.serving.holdout_days * DAY, end
