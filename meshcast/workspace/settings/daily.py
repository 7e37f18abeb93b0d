"""Settings: the daily plan."""

from meshcast.workspace.settings.section import Section


class Daily(Section):
    """The daily plan."""
