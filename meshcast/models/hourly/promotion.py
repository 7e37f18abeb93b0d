"""A retrained model takes over only if it is no worse on recent days that neither has seen."""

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

LEADS_MINUTES = (0, 60, 120)
FEWEST_HOURS = 12
EVENTS_LEEWAY = 0.02


class Verdict(NamedTuple):
    outcome: Literal["promoted", "rejected", "skipped"]
    account: str


def retrain_and_promote(workspace: WorkspaceDir, now: pd.Timestamp) -> Verdict:
    extent, before = workspace.history.extent(POS), workspace.models.current
    if extent is None:
        return Verdict("skipped", "there is no POS")
    clock, delay = workspace.clock, pd.Timedelta(minutes=workspace.settings.delays.pos_minutes)
    end = clock.timestamp(
        min(clock.minute(now - delay) // 60, clock.minute(extent.last) // 60 + 1) * 60
    )
    start = end - workspace.settings.serving.holdout_days * DAY
    try:
        holder = model_in_use(workspace, start)
    except MeshcastError:
        holder = usual_level_model(workspace, start)
    if holder.until is not None and holder.until >= start:
        return Verdict("skipped", "there is no POS that the model in use has not seen")
    known = actuals(workspace, holder.target, start, end)
    if known["time"].nunique() < FEWEST_HOURS or not known["actual"].sum() > 0:
        return Verdict("skipped", "the last days have too few sales to compare models on")
    try:
        challenger = train(workspace, holder.recipe, start, parameters=holder.parameters)
    except TooLittleHistoryError as error:
        return Verdict("skipped", str(error))

    def error_of(model: HourlyModel) -> float:
        runs = [
            walk_forward(workspace, model, start, end, lead_minutes=lead) for lead in LEADS_MINUTES
        ]
        return relative_error(pd.concat(runs).merge(known, on=["time", "site"]), "forecast")

    new, old = error_of(challenger), error_of(holder)
    account = f"error {new:.4f} against {old:.4f} for {holder.id}, from {start.isoformat()}"
    if workspace.models.current != before:
        return Verdict("skipped", "another model was put in use meanwhile")
    # A few days seldom hold an event, so new event days need only do no real harm.
    if not new <= old * (1 + EVENTS_LEEWAY * (holder.markings not in (None, challenger.markings))):
        return Verdict("rejected", account)
    return Verdict("promoted", f"{put_in_use(workspace, challenger).id}, {account}")
