"""Calendars of events."""

from meshcast.sources.declaration import TOKEN, Option, SourceType

TYPES = (
    SourceType(
        name="calendar",
        title="iCalendar",
        summary="events from a calendar's address: a venue's, a team's or your own",
        implementation="meshcast.sources.events.calendar:CalendarSource",
        feed="events",
        poll_seconds=900,
        options=(
            Option("url", "the address of a public calendar", metavar="URL"),
            Option(TOKEN, "the address of a private calendar, in place of --url", "secret"),
            Option("position", "of the events that state none", metavar="LAT,LON"),
            Option("venue", "of the events that state none", metavar="NAME"),
            Option("site", "the one site that the events apply to", metavar="ID"),
            Option("only", "keep the events whose name or location has this text", metavar="TEXT"),
        ),
    ),
)
