"""What a workspace knows that bears on reading a file."""

from collections import Counter

from meshcast.feeds.source import WorkspaceHints
from meshcast.geo.neighbourhood import Neighbourhoods
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import CELLS, SITES


def known_to(workspace: WorkspaceDir) -> WorkspaceHints:
    sites = workspace.history.read(SITES)
    ids = sites["site"].tolist()
    others = [(site.lstrip("0"), site) for site in ids if site.isdigit() and site.strip("0")]
    others += sites[["name", "site"]].dropna().itertuples(index=False, name=None)
    uses = Counter(other for other, _ in set(others))
    if (sites["lat"].isna() & sites["cell"].notna()).any():
        cells = workspace.history.read(CELLS).astype({"cell": "str"})
        sites = Neighbourhoods.build(sites, cells, None).sites.reset_index()
    placed = sites[["site", "lat", "lon"]].dropna().itertuples(index=False, name=None)
    return WorkspaceHints(
        workspace.settings.day_start_hour,
        {other: site for other, site in others if uses[other] == 1} | {site: site for site in ids},
        {site: (lat, lon) for site, lat, lon in placed},
        workspace.settings.imports.stations,
    )
