"""The stored plan, which the web app shows and `serve` renews every day."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.features.calendar import day_date
from meshcast.features.daily.series import gather
from meshcast.models.daily.loading import Subject, business_day
from meshcast.models.daily.plan import PAST_DAYS, Plan
from meshcast.models.daily.planning import make_plan
from meshcast.workspace.model_store import ModelStore
from meshcast.workspace.store import Store

_PLAN = "plan.json"


def plans(store: Store) -> ModelStore:
    return ModelStore(_folder(store))


def plan_stamp(store: Store) -> object:
    """Changes whenever a plan is stored, even one that replaces a damaged copy of itself."""
    return max((path.stat().st_mtime_ns for path in _folder(store).glob("*.json")), default=None)


def stored_plan(store: Store) -> Plan | None:
    """A damaged plan counts as none, and the next one replaces it."""
    try:
        name = plans(store).current
        return None if name is None else Plan.from_text(plans(store).read(name)[_PLAN])
    except MeshcastError:
        return None


def refresh_plan(store: Store, now: pd.Timestamp) -> str:
    """Store the plan that starts on the business day of `now`. Returns an account for the log."""
    today, before = business_day(store, now), stored_plan(store)
    if before is not None and before.start == today:
        return f"the plan from {day_date(today)} is stored already"
    plan = make_plan(store, Subject(), now=now)
    return (
        f"{store_plan(store, plan)}: {plan.target} at {len(plan.keys):,} sites, "
        f"from POS to {day_date(plan.known_until - 1)}"
    )


def store_plan(store: Store, plan: Plan) -> str:
    before = stored_plan(store)
    if before is not None and before.target == plan.target:
        rows = pd.Index(before.keys["site"]).get_indexer(plan.keys["site"])
        said = np.hstack([before.earlier, before.mean])
        earlier = gather(said, rows, plan.start - before.start + np.arange(PAST_DAYS)[None])
        earlier[rows < 0] = np.nan
        plan = replace(plan, earlier=earlier)
    return plans(store).add(f"plan-{day_date(plan.start):%Y%m%d}", {_PLAN: plan.to_text()})


def _folder(store: Store) -> Path:
    return store.folder / "models" / "daily"
