"""Stores deliveries as imports: all of `sync`'s, and the backfills of `serve`."""

from meshcast.sources.running.delivery import Delivery
from meshcast.workspace.directory import WorkspaceDir


def import_delivery(workspace: WorkspaceDir, delivery: Delivery) -> bool:
    """Write to the history's files, where a running service notices. True if anything changed."""
    history = workspace.history
    changed = bool(delivery.tables) and history.write(delivery.tables, {}, merged=True)
    if delivery.complete_until:  # last, since it vouches for the rows
        history.append({}, {}, complete_until=delivery.complete_until)
    return changed
