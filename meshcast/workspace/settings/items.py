"""Settings: monthly forecasts and the assortment."""

from meshcast.workspace.settings.section import Section


class Items(Section):
    """Monthly forecasts and the assortment."""
