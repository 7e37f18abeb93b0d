"""The Python API: a `Workspace` that takes and returns DataFrames."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Self

import pandas as pd

from meshcast.alerts.advice import with_staff
from meshcast.feeds.export.history import export_history
from meshcast.feeds.import_command import Imported, import_data
from meshcast.feeds.source import ReadOptions
from meshcast.feeds.times.timezones import parse_time
from meshcast.models import by_item as items
from meshcast.models.crowd import registry as crowds
from meshcast.models.daily import totals
from meshcast.models.daily.loading import ForecastSubject
from meshcast.models.daily.planning import make_plan
from meshcast.models.hourly.evaluation.backtest import Scenario, backtest
from meshcast.models.hourly.forecaster import public_columns
from meshcast.models.hourly.holdout import usual_level_warning
from meshcast.models.hourly.model import recipe_named
from meshcast.models.hourly.registry import model_in_use, put_in_use
from meshcast.models.hourly.training import train
from meshcast.models.hourly.walk_forward import current_step, forecast_at
from meshcast.models.week.backtest import week_backtest
from meshcast.models.week.current import current_rows, output_columns
from meshcast.models.week.planning import make_week
from meshcast.recovery import check as checking
from meshcast.recovery.backup import back_up
from meshcast.recovery.restore import restore
from meshcast.workspace.corrections.removal import Selection, remove
from meshcast.workspace.corrections.undo import undo_last_import
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import kind_named
from meshcast.workspace.settings import new_settings
from meshcast.workspace.settings.imports import AmountMeaning, DateOrder, DecimalMark

Time = str | date  # without an offset, on the workspace's clock


class Workspace:
    """A folder of history and models. Mistakes raise `MeshcastError`."""

    def __init__(self, path: str | PathLike[str] = ".") -> None:
        self._workspace = WorkspaceDir(Path(path))

    @classmethod
    def init(
        cls, path: str | PathLike[str], *, timezone: str, country: str, population_step: int = 10
    ) -> Self:
        """Make a new workspace. `population_step` is in minutes."""
        WorkspaceDir.create(Path(path), new_settings(timezone, country, population_step))
        return cls(path)

    @classmethod
    def restore(cls, backup: str | PathLike[str], path: str | PathLike[str]) -> Self:
        """Make a workspace from a backup, in a new or empty folder."""
        restore(Path(backup), Path(path))
        return cls(path)

    @staticmethod
    def check(path: str | PathLike[str] = ".", *, repair: bool = False) -> checking.Report:
        """Verify every stored file. It takes a path, since a damaged workspace may not open."""
        return checking.repair(Path(path)) if repair else checking.check(Path(path))

    def backup(self, out: str | PathLike[str], *, with_secrets: bool = False) -> None:
        """Write a consistent copy to a zip file, even while the workspace is served."""
        back_up(self._workspace, Path(out), with_secrets=with_secrets)

    def import_data(
        self,
        kind: str,
        data: pd.DataFrame | str | PathLike[str] | Sequence[str | PathLike[str]],
        *,
        site: str | None = None,
        columns: Mapping[str, str] | None = None,
        date_order: DateOrder | None = None,
        decimal: DecimalMark | None = None,
        encoding: str | None = None,
        timezone: str | None = None,
        units: Mapping[str, str] | None = None,
        amount: AmountMeaning | None = None,
        channel: str | None = None,
        mapping: str | None = None,
        save: str | None = None,
        dry_run: bool = False,
    ) -> Imported:
        """Store a table or files, whole or not at all. The options are those of `meshcast import`.

        Returns the number of rows read: an int that also has the command's `summary`, its `notes`,
        `new_sites` and `changed`. Skipped files and suspect levels also give a `UserWarning`.
        """
        options = ReadOptions(
            site=site,
            columns=dict(columns or {}),
            date_order=date_order,
            decimal=decimal,
            encoding=encoding,
            mapping=mapping,
            timezone=timezone,
            units=dict(units or {}),
            amount=amount,
            channel=channel,
        )
        if isinstance(data, str | PathLike):
            data = [data]
        source = data if isinstance(data, pd.DataFrame) else [Path(path) for path in data]
        imported = import_data(
            self._workspace, kind_named(kind), source, options, save=save, dry_run=dry_run
        )
        for warning in imported.warnings:
            warnings.warn(warning, stacklevel=2)
        return imported

    def undo(self, *, dry_run: bool = False) -> str:
        """Take back the last import, and say what that changed."""
        undone = undo_last_import(self._workspace, dry_run=dry_run)
        return "\n".join(undone.lines(self._workspace.settings.timezone))

    def remove(
        self,
        kind: str,
        *,
        site: str | None = None,
        start: Time | None = None,
        end: Time | None = None,
        dry_run: bool = False,
    ) -> int:
        """Delete rows with start <= time < end, or whole sites, for good. Returns how many rows."""
        selection = Selection(
            kind_named(kind),
            site,
            None if start is None else self._time(start, "start"),
            None if end is None else self._time(end, "end"),
        )
        return sum(remove(self._workspace, selection, dry_run=dry_run).rows.values())

    def export(self, kind: str) -> pd.DataFrame:
        """What is stored of one kind. POS comes as hourly totals."""
        return pd.concat(export_history(self._workspace, kind_named(kind)), ignore_index=True)

    def train(self, *, until: Time | None = None, recipe: str = "live", search: int = 0) -> str:
        """Train the hourly and the crowd model, and put them in use.

        Returns the first's id, or without POS the second's. Warns if the first is of no help.
        """
        cutoff = None if until is None else self._time(until, "until")
        if crowds.has_only_population(self._workspace):
            return crowds.learn_crowd(self._workspace, cutoff).id
        crowds.learn_crowd_if_possible(self._workspace, cutoff)
        model = train(self._workspace, recipe_named(recipe), cutoff, search=search, check=True)
        if warning := usual_level_warning(model):
            warnings.warn(warning, stacklevel=2)
        return put_in_use(self._workspace, model).id

    def forecast(self, *, at: Time | None = None) -> pd.DataFrame:
        """The next three hours for every site, from what had arrived by `at` (default: now)."""
        issued = current_step(self._workspace) if at is None else self._time(at, "at")
        return public_columns(
            forecast_at(self._workspace, model_in_use(self._workspace, issued), issued), "issued"
        )

    def backtest(
        self,
        start: Time,
        *,
        end: Time | None = None,
        recipe: str = "live",
        lead_minutes: int = 0,
        pos_delay_hours: float | None = None,
        without: Collection[str] = (),
        days_ahead: int | None = None,
    ) -> pd.DataFrame:
        """Fit before `start`, then forecast every later hour that has an actual.

        With `days_ahead` this tests the week's forecast, and not the next hour's.
        """
        scenario = Scenario(
            self._time(start, "start"),
            None if end is None else self._time(end, "end"),
            lead_minutes,
            pos_delay_hours,
            [without] if isinstance(without, str) else without,
        )
        if days_ahead is not None:
            rows = week_backtest(self._workspace, scenario.start, scenario.end, days_ahead)
            return public_columns(rows, "actual")
        return public_columns(
            backtest(self._workspace, recipe_named(recipe), scenario).rows, "actual"
        )

    def daily(
        self,
        *,
        at: Time | None = None,
        days: int = 28,
        target: str | None = None,
        site: str | None = None,
        item: str | None = None,
        by_item: bool = False,
        chain: bool = False,
        per: str = "day",
    ) -> pd.DataFrame:
        """1 to 28 days ahead, from the POS before `at`."""
        day = self._day(at)
        plan = make_plan(self._workspace, ForecastSubject(target, site, item, by_item), day, days)
        rows = totals.totals(plan, totals.Grouping.of(plan.keys, per, chain=chain))
        return totals.rounded_for_output(rows.drop(columns="actual"))

    def week(
        self, *, at: Time | None = None, days: int = 14, site: str | None = None
    ) -> pd.DataFrame:
        """Every hour of 1 to 14 days, from the POS before `at`, with the staff needed."""
        week = make_week(self._workspace, self._day(at), days, site)
        return output_columns(with_staff(self._workspace, current_rows(self._workspace, week)))

    def monthly(self, *, at: Time | None = None) -> pd.DataFrame:
        """A month's forecast for every site and item, from the sales before it."""
        return items.monthly(self._workspace, at)

    def assortment(self, *, per: str = "day", recipe: str = "scaled") -> pd.DataFrame:
        """What each site could sell of the items that it has never sold."""
        return items.assortment(self._workspace, per, recipe)

    def _day(self, at: Time | None) -> date | None:
        if at is None:
            return None
        return self._time(at, "at").tz_convert(self._workspace.clock.timezone).date()

    def _time(self, value: Time, name: str) -> pd.Timestamp:
        return parse_time(value, self._workspace.settings.timezone, name)
