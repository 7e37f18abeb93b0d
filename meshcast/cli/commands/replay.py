"""`replay`: to the terminal, a file, the pages or Kafka."""

import logging
import tempfile
from argparse import Namespace
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from meshcast.cli.commands.common import open_workspace, period
from meshcast.cli.commands.hourly import model_for
from meshcast.cli.output import summaries
from meshcast.cli.output.logs import start_logging
from meshcast.cli.output.terminal import progress, say
from meshcast.errors import MeshcastError
from meshcast.feeds.export.writers import write_tables
from meshcast.models.hourly.forecaster import public_columns
from meshcast.stream.replay.runner import replay, steps_between
from meshcast.stream.replay.service import ReplayService
from meshcast.web.server import address, listen, serve
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.tick import Tick

# Ticks are written to --out in batches, which end at whichever of these comes first.
_TICKS_PER_WRITE = 200
_ROWS_PER_WRITE = 100_000
_DEFAULT_PAGE_SPEED = 300  # times real time: an hour passes in 12 seconds


def run_replay(args: Namespace) -> None:
    workspace = open_workspace(args)
    start, end = period(workspace, args)
    if args.kafka:
        from meshcast.cli.commands.kafka import publish  # noqa: PLC0415 (Kafka is slow to import)

        publish(workspace, args, start, end)
        return
    if args.port is not None:
        _serve_pages(workspace, args, steps_between(workspace, start, end))
        return
    cutoffs = dict.fromkeys(args.cut, workspace.clock.minute(start))
    model = model_for(workspace, start)
    ticks = replay(
        workspace, model, start, end, speed=args.speed, cutoffs=cutoffs, progress=progress
    )
    if args.out:
        say(f"Wrote {write_tables(args.out, _batches(ticks)):,} forecasts to {args.out}.")
        return
    for tick in ticks:
        say(summaries.tick_line(tick.issued, tick.forecasts))


def _serve_pages(workspace: WorkspaceDir, args: Namespace, steps: range) -> None:
    if args.cut:
        raise MeshcastError("--cut does not go with --port.")
    start_logging("text", logging.WARNING)
    model = model_for(workspace, workspace.clock.timestamp(steps.start))
    with listen("127.0.0.1", args.port) as listener, tempfile.TemporaryDirectory() as scratch:
        service = ReplayService(
            workspace, model, steps, args.speed or _DEFAULT_PAGE_SPEED, Path(scratch)
        )
        with service.running():
            say(f"Open {address(listener)}. Nothing is kept or sent. Ctrl-C stops it.")
            serve(service, listener)


def _batches(ticks: Iterable[Tick]) -> Iterator[pd.DataFrame]:
    pending: list[pd.DataFrame] = []
    for tick in ticks:
        pending.append(tick.forecasts)
        if len(pending) >= min(_TICKS_PER_WRITE, _ROWS_PER_WRITE / max(1, len(tick.forecasts))):
            yield public_columns(pd.concat(pending), "issued")
            pending = []
    if pending:
        yield public_columns(pd.concat(pending), "issued")
