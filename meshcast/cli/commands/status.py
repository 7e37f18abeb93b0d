"""`status`."""

from argparse import Namespace
from dataclasses import replace

from meshcast.cli.output.status import show_status
from meshcast.cli.output.terminal import say
from meshcast.errors import MeshcastError, StorageError
from meshcast.models.status import status
from meshcast.recovery.check import inspect
from meshcast.sources.running.health import Health, source_credits, source_health
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import POS, WEATHER


def run_status(args: Namespace) -> None:
    workspace = WorkspaceDir(args.workspace, quiet=True)
    report = inspect(workspace)
    damage = [f"Damaged: {problem}" for problem in report.problems]
    sources = source_health(workspace)
    try:
        found = status(workspace, is_damaged=not report.is_whole)
        advice = [*damage, *report.warnings, *found.advice, *_source_advice(workspace, sources)]
        show_status(workspace, replace(found, advice=advice))
    except StorageError as error:
        raise MeshcastError("\n".join(damage or [str(error)])) from None
    if sources:
        say()
    for source in sources:
        say(f"Source {source.name}: {source.describe(workspace)}")
    for credit in source_credits(workspace):
        say(f"{credit.text} ({credit.url})")


def _source_advice(workspace: WorkspaceDir, sources: list[Health]) -> list[str]:
    """Suggests a source for sales and for weather, where nothing brings them yet."""
    connected = {source.feed for source in sources}
    has_pos = workspace.history.extent(POS) is not None
    # Sales that arrive by HTTP, Kafka or the inbox need no connector, and imply a running service.
    is_served = workspace.results.last_tick is not None
    advice = []
    if not connected & {"pos", "files"} and not (has_pos and is_served):
        advice.append("To fetch sales from the till: `meshcast connect square`, smaregi or toast.")
    if has_pos and "weather" not in connected and workspace.history.extent(WEATHER) is None:
        command = "`meshcast connect met-norway`"
        if workspace.site_positions().empty:
            command = f"give the sites a position, then {command}"
        advice.append(f"For free weather forecasts: {command}.")
    return advice
