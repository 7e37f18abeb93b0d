"""Events, such as matches and concerts: from tables, iCalendar files and JSON messages."""
