"""Pointers to what is worth seeing, which the demo puts on the first page."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from meshcast.i18n import Locale
from meshcast.workspace.directory import WorkspaceDir


@dataclass(frozen=True)
class Highlight:
    """A link to a page, and what it shows."""

    title: str
    text: str
    path: str  # such as "/map"


# Gives the highlights at a time on the service's clock, in the viewer's language.
Tour = Callable[[WorkspaceDir, pd.Timestamp, Locale], list[Highlight]]
