"""What all tills share: the cursor, the first history, the nightly re-read and complete-until.

Receipts are asked for by the time of their last change, oldest first, so one walk finds new sales,
edits and voids alike.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from itertools import groupby
from typing import ClassVar

import msgspec
import pandas as pd

from meshcast.clock import DAY, HOUR
from meshcast.errors import listing
from meshcast.sources.failures import Reason, SourceError
from meshcast.sources.source import Context, Cursor, Page, Source, Trial
from meshcast.sources.tills.locations import (
    Location,
    SiteFields,
    changed_fields,
    new_site_id,
    sites_named_alike,
    sites_with_same_sales,
    stated_sites,
)
from meshcast.sources.tills.receipts import Receipt, pos_rows
from meshcast.workspace.history.daily import stored_days
from meshcast.workspace.schema import POS, SITES

# Each poll starts this long before the last one ended, for a slow search index or a fast clock.
_POLL_OVERLAP = pd.Timedelta(minutes=15)
# An offline sale may be uploaded 72 hours late under its old times, and up to a day passes until
# the next re-read. One more day is a margin.
_REREAD_SPAN = 5 * DAY
_REREAD_HOUR = 4  # on the workspace's clock: most shops have closed their day
_BACKFILL_GAP = 7 * DAY  # a location that is further behind is caught up as an import
_LOCATIONS_KEPT = HOUR  # then they are listed again, to find new ones
_COMPARED_SPAN = 3 * DAY  # of the newest stored sales, by which a site is recognised
_LONGEST_HISTORY_DAYS = 7305  # twenty years


@dataclass(frozen=True)
class ChangedReceipts:
    """One reply's receipts."""

    receipts: Sequence[Receipt]
    # If the till sorts by the time of change: every change before this time has now been given.
    reached: datetime | None = None


class _Position(msgspec.Struct):
    """One location's part of the cursor."""

    site: str
    history_start: datetime  # older sales are left out, or an edited one would be its day's only
    read_until: datetime  # every change before this time is stored
    fields: SiteFields = {}  # as the till last described the site
    recent: dict[str, int] = {}  # checksums by id, of receipts that the next poll will see again
    scheduled: dict[str, Receipt] = {}  # by id: orders for a time that has not come yet


class Till(Source):
    """A till's API. A subclass writes `locations` and `changes`."""

    locations_per_request: ClassVar[int]
    longest_range: ClassVar[pd.Timedelta]  # that one call of `changes` may span

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._listed: tuple[pd.Timestamp, list[Location]] | None = None
        self._reread_nights: dict[str, date] = {}  # by location; empty, so a new process re-reads

    @abstractmethod
    def locations(self) -> list[Location]:
        """Every location that the account can read."""

    @abstractmethod
    def changes(
        self, locations: Sequence[str], start: pd.Timestamp, end: pd.Timestamp
    ) -> Iterator[ChangedReceipts]:
        """The receipts of these locations that last changed from `start` to `end`."""

    def check(self) -> Trial:
        locations = self._chosen_locations()
        now = self.context.now()
        self._history_start(now)  # refuses an impossible length
        for group in self._in_requests([location.id for location in locations]):
            next(self.changes(group, now - HOUR, now), None)  # listing needs other permissions
        stated = stated_sites(self.context.options["site"] or (), locations)
        if unknown := stated.keys() - {location.id for location in locations}:
            raise self._no_such_locations(sorted(unknown), locations)
        sites = self._sites_of(locations, {})
        notes = [note for location in locations for note in self._describe(location, sites)]
        stored = set(self.context.workspace.history.read(SITES)["site"])
        if (others := stored - set(sites.values())) and set(sites.values()) - stored:
            notes.append(
                f"The workspace also has {listing(sorted(others))}. If that is the same shop, "
                "connect again with --site LOCATION=SITE before the first sync."
            )
        # Saved, so that renaming a location in the till does not start a new site.
        return Trial(notes, {"site": [f"{location}={site}" for location, site in sites.items()]})

    def fetch(self, cursor: Cursor) -> Iterator[Page]:
        positions = msgspec.convert(cursor, dict[str, _Position])
        now = self.context.now()
        if self._listed is None or abs(now - self._listed[0]) >= _LOCATIONS_KEPT:
            self._listed = now, self._chosen_locations()
        locations = self._listed[1]
        yield self._sites_page(locations, positions, now)

        def read_until(location: str) -> datetime:
            return positions[location].read_until

        ids = sorted((location.id for location in locations), key=read_until, reverse=True)
        groups = [
            group for _, alike in groupby(ids, read_until) for group in self._in_requests([*alike])
        ]
        refusals = []
        for number, group in enumerate(groups):
            try:
                yield from self._catch_up(group, positions, now, number, len(groups))
            except SourceError as error:
                if error.reason not in (Reason.DENIED, Reason.BAD_REPLY):
                    raise
                refusals.append(error)  # it may concern these locations alone
        if refusals:
            raise refusals[0]

    def _catch_up(
        self,
        group: list[str],
        positions: dict[str, _Position],
        now: pd.Timestamp,
        number: int,
        group_count: int,
    ) -> Iterator[Page]:
        """Pages up to `now` for locations that are equally far. `number` is for the progress."""
        own = {location: positions[location] for location in group}
        read_until = min(pd.Timestamp(own[group[0]].read_until), now)  # the clock may be set back
        history_start = pd.Timestamp(min(position.history_start for position in own.values()))
        night = (now.tz_convert(self._timezone) - _REREAD_HOUR * HOUR).date()
        rereads = any(self._reread_nights.get(location) != night for location in group)
        start = max(read_until - (_REREAD_SPAN if rereads else _POLL_OVERLAP), history_start)
        backfill = now - read_until > _BACKFILL_GAP

        def page(receipts: Sequence[Receipt], *, is_last: bool = False) -> Page:
            sites = {location: position.site for location, position in own.items()}
            share = (own[group[0]].read_until - history_start) / max(now - history_start, DAY)
            return Page(
                msgspec.to_builtins(positions),
                {POS: pos_rows(receipts, sites, self.context.name)} if receipts else {},
                complete_until={position.site: now for position in own.values() if is_last},
                backfill=backfill,
                share_done=(number + share) / group_count if backfill else None,
            )

        seen_again: dict[str, dict[str, int]] = {location: {} for location in group}
        for changes in self._changes_between(group, start, now):
            fresh = []
            for receipt in changes.receipts:
                if position := own.get(receipt.location):
                    if receipt.updated >= now - _POLL_OVERLAP:
                        seen_again[receipt.location][receipt.id] = receipt.checksum
                    if _is_to_store(receipt, position, now):
                        fresh.append(receipt)
            if changes.reached is not None:
                for position in own.values():
                    position.read_until = _plain(min(max(changes.reached, read_until), now))
            if fresh or backfill:
                yield page(fresh)
        due = []
        for location, position in own.items():
            position.recent = seen_again[location]
            ids = [key for key, receipt in position.scheduled.items() if receipt.time <= now]
            due += [position.scheduled.pop(key) for key in ids]
        yield page(due, is_last=True)
        self._reread_nights |= dict.fromkeys(group, night)

    def _changes_between(
        self, group: Sequence[str], start: pd.Timestamp, end: pd.Timestamp
    ) -> Iterator[ChangedReceipts]:
        """`changes`, over a span of any length. The last has reached `end`."""
        while start < end:
            range_end = min(start + self.longest_range, end)
            yield from self.changes(group, start, range_end)
            yield ChangedReceipts((), range_end)
            start = range_end

    def _sites_page(
        self, locations: list[Location], positions: dict[str, _Position], now: pd.Timestamp
    ) -> Page:
        """Give each new location a position, and store what has changed about the sites."""
        sites = self._sites_of(locations, {key: known.site for key, known in positions.items()})
        history_start = self._history_start(now)
        stored = self.context.workspace.history.read(SITES).set_index("site")
        rows = []
        for location in locations:
            site = sites[location.id]
            known = positions.get(location.id)
            # A day more than before is no wish for more history: the clock may have been set back.
            if known is None or known.site != site or known.history_start > history_start + DAY:
                known = positions[location.id] = _Position(site, history_start, history_start)
            fields = location.site_fields()
            if fields != known.fields or site not in stored.index:
                values = dict(stored.loc[site].dropna()) if site in stored.index else {}
                if changed := changed_fields(fields, known.fields, values):
                    rows.append({"site": site} | changed)
                known.fields = fields
        tables = {SITES: pd.DataFrame(rows).drop_duplicates("site")} if rows else {}
        return Page(msgspec.to_builtins(positions), tables)

    def _history_start(self, now: pd.Timestamp) -> datetime:
        """The start of a business day, so that the first day is whole."""
        days = self.context.options["history_days"]
        if not 0 <= days <= _LONGEST_HISTORY_DAYS:
            cause = f"history_days must be from 0 to {_LONGEST_HISTORY_DAYS}."
            raise SourceError(Reason.SETTINGS, cause)
        day_start = self.context.workspace.settings.day_start_hour * HOUR
        today = (now.tz_convert(self._timezone).tz_localize(None) - day_start).floor("D")
        wall = today - days * DAY + day_start
        return _plain(wall.tz_localize(self._timezone, ambiguous=True, nonexistent="shift_forward"))

    def _chosen_locations(self) -> list[Location]:
        listed = self.locations()
        wanted = self.context.options["location"]
        if unknown := set(wanted or ()) - {location.id for location in listed}:
            raise self._no_such_locations(sorted(unknown), listed)
        chosen = [found for found in listed if (found.id in wanted if wanted else found.trades)]
        if not chosen:
            raise SourceError(Reason.BAD_REPLY, "The account has no active location.")
        return chosen

    def _no_such_locations(self, unknown: list[str], listed: list[Location]) -> SourceError:
        choices = listing((f"{location.id} ({location.name})" for location in listed), most=20)
        cause = f"There is no location {listing(unknown)}. The locations are {choices}."
        return SourceError(Reason.SETTINGS, cause)

    def _sites_of(self, locations: list[Location], earlier: dict[str, str]) -> dict[str, str]:
        """Each location's site: as stated, as before, by name, by its sales, or else a new one."""
        sites = earlier | stated_sites(self.context.options["site"] or (), locations)
        if new := [location for location in locations if location.id not in sites]:
            stored = self.context.workspace.history.read(SITES)
            sites |= sites_named_alike(new, stored[~stored["site"].isin(sites.values())])
            unmatched = [location.id for location in new if location.id not in sites]
            if unmatched and (free := set(stored["site"]) - set(sites.values())):
                sites |= self._recognised_by_sales(unmatched, free)
        for location in locations:
            if location.id not in sites:
                sites[location.id] = new_site_id(location, sites)
        return {location.id: sites[location.id] for location in locations}

    def _recognised_by_sales(self, locations: list[str], sites: set[str]) -> dict[str, str]:
        """Those of `sites` that hold a location's sales under another name, as files often do."""
        workspace = self.context.workspace
        extent = workspace.history.extent(POS)
        if extent is None:
            return {}
        start = extent.last - _COMPARED_SPAN
        end = min(extent.last + _COMPARED_SPAN, self.context.now())
        receipts = [
            receipt
            for group in self._in_requests(locations)
            for changes in self._changes_between(group, start, end)
            for receipt in changes.receipts
            if receipt.location in group
        ]
        fetched = pos_rows(
            receipts, {location: location for location in locations}, self.context.name
        )
        days = stored_days(workspace, start.tz_localize(None).floor("D"))
        return sites_with_same_sales(fetched, days[days["site"].isin(sites)], workspace)

    def _describe(self, location: Location, sites: dict[str, str]) -> Iterator[str]:
        settings = self.context.workspace.settings
        yield f'Location {location.id} ({location.name}) is the site "{sites[location.id]}".'
        if location.timezone and location.timezone != settings.timezone:
            yield (
                f"{location.name} is on {location.timezone} time, and the workspace on "
                f"{settings.timezone}. Days and opening hours follow the workspace's clock."
            )
        if location.currency and location.currency != settings.locale().currency:
            yield (
                f"{location.name} sells in {location.currency}. "
                f'Set currency = "{location.currency}" in meshcast.toml to show that.'
            )

    def _in_requests(self, locations: list[str]) -> list[list[str]]:
        size = self.locations_per_request
        return [locations[first : first + size] for first in range(0, len(locations), size)]

    @property
    def _timezone(self) -> str:
        return self.context.workspace.settings.timezone


def _is_to_store(receipt: Receipt, position: _Position, now: pd.Timestamp) -> bool:
    """Whether a receipt is news. One for a later time is put among the scheduled instead."""
    if receipt.time > now:
        position.scheduled[receipt.id] = receipt
        return False
    was_scheduled = position.scheduled.pop(receipt.id, None) is not None
    is_known = receipt.id in position.recent and position.recent[receipt.id] == receipt.checksum
    return receipt.time >= position.history_start and (was_scheduled or not is_known)


def _plain(time: datetime) -> datetime:
    """In UTC, and not a pandas timestamp, which msgspec does not encode."""
    return pd.Timestamp(time).tz_convert("UTC").to_pydatetime()
