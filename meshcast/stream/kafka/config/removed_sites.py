"""Carries the removal of a site to every workspace of a cluster.

Only what the history's own log of removals names is ever removed elsewhere. A site that is merely
missing from a workspace may have been lost, and its absence deletes nothing.
"""

import logging

from meshcast.stream.kafka.config.sync_file import Synced
from meshcast.workspace.corrections.removal import remove_site
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POS, SITES

log = logging.getLogger(__name__)

KEY = "removed_sites"  # stored, in the config topic and in `kafka.json`
_LAST_REMOVAL_KEY = "last_removal"  # in `kafka.json`: the id of the last one that was published


def sync_removed_sites(
    workspace: WorkspaceDir, theirs: frozenset[str], synced: Synced, *, publishes: bool
) -> frozenset[str]:
    """Remove here what was removed elsewhere. Returns the cluster's list as it should be now.

    A site that has been imported or has sent POS since its removal is taken off the list.
    """
    history = workspace.history
    is_joining = not synced
    removals = history.removals(synced.get(_LAST_REMOVAL_KEY, 0))
    ours = {removal.site for removal in removals if removal.kind == SITES.name and removal.site}
    if not theirs and not ours:
        synced.pop(KEY, None)
        return theirs
    sites = set(history.read(SITES)["site"])
    has_history = history.extent(POS) is not None
    # What a workspace did before it joined is its own affair, and so is the history it brings.
    gone = set() if is_joining and has_history else (theirs - set(synced.get(KEY, ()))) & sites
    for site in sorted(gone):
        if has_history:
            remove_site(workspace, site)
        else:  # its tokens follow the cluster's, and the mirror deletes its forecasts
            listed = history.read(SITES)
            history.replace(SITES, listed[listed["site"] != site])
        log.info("Removed the site %s, as the cluster has", site)
    if publishes:
        theirs = (theirs if is_joining else theirs | ours) - (sites - gone)
        if removals:
            synced[_LAST_REMOVAL_KEY] = removals[-1].id
    synced[KEY] = sorted(theirs)
    return theirs
