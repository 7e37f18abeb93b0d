"""`connect` and `sync`."""

import time
from argparse import Namespace

from babel.numbers import get_currency_precision
from filelock import Timeout

from meshcast.cli.output.terminal import formatted, say, show_table
from meshcast.errors import MeshcastError, listing
from meshcast.sources.declaration import TOKEN
from meshcast.sources.registry import TYPES
from meshcast.sources.running.configuration import configured_sources
from meshcast.sources.running.connections import connect, disconnect
from meshcast.sources.running.health import source_credits, source_health
from meshcast.sources.running.runner import Outcome
from meshcast.sources.running.sync import recent_totals, sync
from meshcast.stream.runtime.waiting_files import import_waiting_files
from meshcast.workspace.directory import WorkspaceDir

_NONE_CONNECTED = f"No source is connected. Run `meshcast connect TYPE`: {', '.join(TYPES)}."
_PROGRESS_SECONDS = 3  # between two lines


def run_connect(args: Namespace) -> None:
    if [args.type is not None, args.list, args.remove is not None].count(True) != 1:
        args.usage_error(f"give one of TYPE, --list and --remove. Types: {', '.join(TYPES)}")
    workspace = WorkspaceDir(args.workspace)
    if args.list:
        _list_sources(workspace)
    elif args.remove is not None:
        disconnect(workspace, args.remove)
        say(f"Removed {args.remove}. What it fetched is still stored.")
    else:
        own = (option.name for option in TYPES[args.type].options)
        flags = {name: getattr(args, name) for name in (TOKEN, "base_url", "poll_seconds", *own)}
        stated = {name: value for name, value in flags.items() if value is not None}
        for note in connect(workspace, args.type, stated, args.name):
            say(note)
        say("Next: `meshcast sync` fetches now, and `meshcast serve` keeps fetching.")


def run_sync(args: Namespace) -> None:
    workspace = WorkspaceDir(args.workspace)
    names = list(configured_sources(workspace)) if args.name is None else [args.name]
    if not names:
        raise MeshcastError(_NONE_CONNECTED)
    # Tills and folders bring the sites that the weather is fetched for.
    weather = {health.name for health in source_health(workspace) if health.feed == "weather"}
    failed = [
        name for name in sorted(names, key=weather.__contains__) if not _sync(workspace, name)
    ]
    _say_credits(workspace)
    if failed:
        raise MeshcastError(f"Not up to date: {listing(failed)}. What was fetched is stored.")


def _sync(workspace: WorkspaceDir, name: str) -> bool:
    """Fetch one source and print the outcome. Returns whether it worked."""
    progress = _ProgressLines(name)
    try:
        outcome = sync(workspace, name, progress, wait=False)
    except Timeout:
        say(f"{name}: waiting for another process that is fetching it.", to_stderr=True)
        outcome = sync(workspace, name, progress)
    if outcome.failure is None or outcome.rows or outcome.files:
        say(f"{name}: {_fetched(outcome)}.")
    for note in outcome.notes:
        say(note)
    if outcome.sites:
        _show_totals(workspace, outcome.sites)
    health = next(health for health in source_health(workspace) if health.name == name)
    files_were_read = health.feed != "files" or _import_files(workspace)
    if outcome.failure is not None:
        say(f"{name}: {health.describe(workspace)}", to_stderr=True)
    return outcome.failure is None and files_were_read


def _import_files(workspace: WorkspaceDir) -> bool:
    """Also those that an interrupted `sync` left. Returns whether none was refused."""
    found = import_waiting_files(workspace)
    if found is None:
        say("The running `serve` imports new files from the inbox.")
        return True
    sentences, refused = found
    for sentence in sentences:
        say(sentence)
    if refused:
        say(f"Refused files are in {workspace.inbox / 'failed'}.", to_stderr=True)
    return not refused


class _ProgressLines:
    """Says how far a backfill has got: at once, and then every few seconds."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._next_at = 0.0

    def __call__(self, outcome: Outcome) -> None:
        if outcome.share_done is not None and time.monotonic() >= self._next_at:
            text = f"{self._name}: {outcome.share_done:.0%} of the history, {_fetched(outcome)}"
            say(text, to_stderr=True)
            self._next_at = time.monotonic() + _PROGRESS_SECONDS


def _fetched(outcome: Outcome) -> str:
    counts = [f"{rows:,} row{'s' * (rows != 1)} of {kind}" for kind, rows in outcome.rows.items()]
    if files := len(outcome.files):
        counts.append(f"{files:,} file{'s' * (files != 1)}")
    return f"fetched {', '.join(counts)}" if counts else "nothing new"


def _show_totals(workspace: WorkspaceDir, sites: set[str]) -> None:
    days = recent_totals(workspace, sites)
    if days.empty:
        return
    decimals = get_currency_precision(workspace.settings.locale().currency)
    if (days["sales"].round(2) % 1 > 0).any():  # the till's currency is not the workspace's
        decimals = max(decimals, 2)
    rows = (
        [
            day["site"],
            f"{day['date']:%Y-%m-%d}",
            formatted(day["sales"], f",.{decimals}f"),
            formatted(day["parties"], ",.0f"),
            formatted(day["visitors"], ",.0f"),
        ]
        for day in days.to_dict("records")
    )
    start_hour = workspace.settings.day_start_hour
    say(f"Daily totals, to compare with the till's own report. Days start at {start_hour}:00.")
    show_table(["Site", "Day", "Sales", "Receipts", "Guests"], rows, text_columns=2)


def _list_sources(workspace: WorkspaceDir) -> None:
    sources = source_health(workspace)
    if not sources:
        say(_NONE_CONNECTED)
    for health in sources:
        say(f"{health.name} ({health.type}): {health.describe(workspace)}")
    _say_credits(workspace)


def _say_credits(workspace: WorkspaceDir) -> None:
    for credit in source_credits(workspace):
        say(f"Credit: {credit.text} ({credit.url})")
