"""The stored plan, which the web app shows and `serve` renews every day."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.features.calendar import day_date
from meshcast.features.daily.series import gather
from meshcast.models.daily.loading import ForecastSubject, business_day
from meshcast.models.daily.plan import PAST_DAYS, Plan
from meshcast.models.daily.planning import make_plan
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.model_store import ModelStore

_PLAN_FILE = "plan.json"


def plans(workspace: WorkspaceDir) -> ModelStore:
    """The workspace's stored plans."""
    return ModelStore(_folder(workspace))


def plan_cache_key(workspace: WorkspaceDir) -> object:
    """A cache key that changes whenever a plan is stored, even over a damaged copy of it."""
    return max(
        (path.stat().st_mtime_ns for path in _folder(workspace).glob("*.json")), default=None
    )


def stored_plan(workspace: WorkspaceDir) -> Plan | None:
    """The current plan. A damaged one counts as none, and the next one replaces it."""
    try:
        name = plans(workspace).current
        return None if name is None else Plan.from_text(plans(workspace).read(name)[_PLAN_FILE])
    except MeshcastError:
        return None


def refresh_plan(workspace: WorkspaceDir, now: pd.Timestamp) -> str:
    """Store the plan that starts on the business day of `now`. Returns a line for the log."""
    today = business_day(workspace, now)
    previous = stored_plan(workspace)
    if previous is not None and previous.start == today:
        return f"the plan from {day_date(today)} is stored already"
    plan = make_plan(workspace, ForecastSubject(), now=now)
    name = store_plan(workspace, plan)
    return (
        f"{name}: {plan.target} at {len(plan.keys):,} sites, "
        f"from POS to {day_date(plan.known_until - 1)}"
    )


def store_plan(workspace: WorkspaceDir, plan: Plan) -> str:
    """Store a plan, with what earlier plans forecast for its past days. Returns its name."""
    previous = stored_plan(workspace)
    if previous is not None and previous.target == plan.target:
        rows = pd.Index(previous.keys["site"]).get_indexer(plan.keys["site"])
        forecasts = np.hstack([previous.earlier, previous.mean])
        earlier = gather(forecasts, rows, plan.start - previous.start + np.arange(PAST_DAYS)[None])
        earlier[rows < 0] = np.nan
        plan = replace(plan, earlier=earlier)
    return plans(workspace).add(f"plan-{day_date(plan.start):%Y%m%d}", {_PLAN_FILE: plan.to_text()})


def _folder(workspace: WorkspaceDir) -> Path:
    return workspace.folder / "models" / "daily"
