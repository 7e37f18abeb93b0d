"""Settings: how files are read."""

from meshcast.workspace.settings.section import Section


class Imports(Section):
    """How files are read."""
