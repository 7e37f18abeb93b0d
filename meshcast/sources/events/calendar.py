"""Follows an iCalendar address. Each poll reads all of it, and stores what has changed."""

from collections.abc import Iterator
from dataclasses import replace
from urllib.parse import urlsplit

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.events.table import parse_events
from meshcast.feeds.files.calendars import is_icalendar, read_icalendar
from meshcast.feeds.source import ReadOptions
from meshcast.sources.failures import Reason, SourceError
from meshcast.sources.source import Cursor, Page, Source, Trial
from meshcast.workspace.history.event_versions import CANCELLED, going_ahead, latest_versions
from meshcast.workspace.schema import EVENTS, SITES

_COMING = "coming"  # in the cursor: the ids of the events that had not started at the last poll
_SHORTEST_SECRET_PART = 12  # characters; a shorter part of an address may be an ordinary word


class CalendarSource(Source):
    """A coming event that leaves the calendar is cancelled. Calendars often drop past ones."""

    def check(self) -> Trial:
        events = self._events()
        coming = events[(events["start"] > self.context.now()) & events["status"].isna()]
        notes = [f"Events in the calendar: {len(events):,}, with {len(coming):,} still to come."]
        if everywhere := (events["lat"].isna() & events["site"].isna()).sum():
            notes.append(
                f"Without a position, and so for every site: {everywhere:,}. "
                "To narrow that, add --position or --site."
            )
        return Trial(notes)

    def fetch(self, cursor: Cursor) -> Iterator[Page]:
        events = self._events()
        now = self.context.now()
        stored = self.context.workspace.history.read(EVENTS)
        compared = [name for name in EVENTS.names if name != "issued"]
        pairs = events.merge(latest_versions(stored)[compared], how="left", indicator=True)
        changed = events[(pairs["_merge"] == "left_only").to_numpy()]
        current = going_ahead(stored)
        has_left = current["id"].isin(cursor.get(_COMING, [])) & ~current["id"].isin(events["id"])
        cancelled = current[has_left & (current["start"] > now)].assign(status=CANCELLED)
        rows = pd.concat([changed, cancelled], ignore_index=True)
        # News of a coming event counts from now. A past one is there to be learnt from.
        is_over = rows["end"].fillna(rows["start"]) < now
        rows["issued"] = pd.Series(now, rows.index).mask(is_over)
        yield Page({_COMING: events.loc[events["start"] > now, "id"].tolist()}, {EVENTS: rows})

    def _events(self) -> pd.DataFrame:
        """The calendar's events as canonical rows, with the options applied."""
        context = self.context
        options = context.options
        position = self._position()
        sites = set(context.workspace.history.read(SITES)["site"])
        if options["site"] is not None and options["site"] not in sites:
            raise SourceError(Reason.SETTINGS, f"There is no site {options['site']}.")
        body = self.http.get(self._url()).body
        if not is_icalendar(body[:64]):
            remedy = "Use the address of the calendar's feed, which often ends in .ics."
            raise SourceError(Reason.BAD_REPLY, "The reply is not a calendar.", remedy=remedy)
        try:
            source = read_icalendar("The reply", body, context.now())
            table = source.table
            if only := options["only"]:
                texts = table["name"].astype("str") + "\n" + table["venue"].astype("str")
                table = table[texts.str.contains(only, case=False, regex=False)]
            if table.empty:
                return EVENTS.empty()
            timezone = context.workspace.settings.timezone
            read_options = ReadOptions(site=options["site"])
            rows = parse_events(replace(source, table=table), timezone, read_options, sites).rows
        except MeshcastError as error:
            raise SourceError(Reason.BAD_REPLY, str(error)) from None
        venue = {"venue": options["venue"]} if options["venue"] else {}
        return rows.fillna(position | venue).reset_index(drop=True)

    def _position(self) -> dict[str, float]:
        if (text := self.context.options["position"]) is None:
            return {}
        try:
            lat, lon = map(float, text.split(","))
            if abs(lat) <= 90 and abs(lon) <= 180:
                return {"lat": lat, "lon": lon}
        except ValueError:
            pass
        cause = "position (--position) must be a latitude and a longitude, like 35.7056,139.7519."
        raise SourceError(Reason.SETTINGS, cause)

    def _url(self) -> str:
        """With a base URL as well as an address, only the address's path and query are used."""
        context = self.context
        private = context.secret()
        try:
            parts = urlsplit(private or context.options["url"] or self.http.base_url)
        except ValueError:
            parts = urlsplit("")
        if parts.scheme not in ("http", "https", "webcal", "webcals") or not parts.netloc:
            cause = "A calendar needs an address that starts with https:// or webcal://."
            remedy = "Give it with --url, or a private one with --token-env."
            raise SourceError(Reason.SETTINGS, cause, remedy=remedy)
        for part in (parts.path, *parts.path.split("/"), parts.query) if private else ():
            if len(part) >= _SHORTEST_SECRET_PART:
                context.redactor.add(part)
        if context.has_own_url and (private or context.options["url"]):
            return self.http.base_url + parts._replace(scheme="", netloc="").geturl()
        return parts._replace(scheme="http" if parts.scheme == "http" else "https").geturl()
