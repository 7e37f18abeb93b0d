"""Collects the settings and sites of a workspace that affect how a file is read."""

from collections import Counter

import pandas as pd

from meshcast.feeds.source import WorkspaceHints
from meshcast.geo.neighbourhood import Neighbourhoods
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import CELLS, SITES


def workspace_hints(workspace: WorkspaceDir) -> WorkspaceHints:
    """The hints for reading files into this workspace."""
    sites = workspace.history.read(SITES)
    return WorkspaceHints(
        country=workspace.settings.country.partition("-")[0],
        day_start_hour=workspace.settings.day_start_hour,
        site_ids=_ids_by_alias(sites),
        site_positions=_site_positions(workspace, sites),
        stations=workspace.settings.imports.stations,
    )


def _ids_by_alias(sites: pd.DataFrame) -> dict[str, str]:
    """Each site's id under every text that may stand for it. Ambiguous aliases are left out."""
    ids = sites["site"].tolist()
    aliases = [(site.lstrip("0"), site) for site in ids if site.isdigit() and site.strip("0")]
    aliases += sites[["name", "site"]].dropna().itertuples(index=False, name=None)
    sites_per_alias = Counter(alias for alias, _ in set(aliases))
    unambiguous = {alias: site for alias, site in aliases if sites_per_alias[alias] == 1}
    return unambiguous | {site: site for site in ids}


def _site_positions(workspace: WorkspaceDir, sites: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """Latitude and longitude by id. A site that has only a cell is at that cell's centre."""
    if (sites["lat"].isna() & sites["cell"].notna()).any():
        cells = workspace.history.read(CELLS).astype({"cell": "str"})
        sites = Neighbourhoods.build(sites, cells, None).sites.reset_index()
    positions = sites[["site", "lat", "lon"]].dropna().itertuples(index=False, name=None)
    return {site: (lat, lon) for site, lat, lon in positions}
