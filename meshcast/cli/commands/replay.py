"""`replay`: to the terminal, a file, the pages or Kafka."""

import logging
import tempfile
from argparse import Namespace
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from meshcast.cli.commands.models import model_for, optional_time, store_for
from meshcast.cli.output import summaries
from meshcast.cli.output.logs import start_logging
from meshcast.cli.output.terminal import progress, say
from meshcast.errors import MeshcastError
from meshcast.feeds.export.writers import write_tables
from meshcast.feeds.times.timezones import parse_time
from meshcast.models.hourly.forecaster import public
from meshcast.stream.replay.runner import replay, steps_between
from meshcast.stream.replay.service import ReplayService
from meshcast.web.server import address, listen, serve
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.tick import Tick

_ROWS_PER_WRITE = 100_000
_SHOWING_SPEED = 300


def run_replay(args: Namespace) -> None:
    workspace = store_for(args)
    start, end = (
        parse_time(args.start, workspace.clock.timezone, "--from"),
        optional_time(workspace, args.end, "--to"),
    )
    if args.kafka:
        from meshcast.cli.commands.kafka import publish  # noqa: PLC0415 (Kafka is slow to import)

        publish(workspace, args, start, end)
        return
    if args.port is not None:
        _show(workspace, args, steps_between(workspace, start, end))
        return
    cutoffs = dict.fromkeys(args.cut, workspace.clock.minute(start))
    model = model_for(workspace, start)
    ticks = replay(
        workspace, model, start, end, speed=args.speed, cutoffs=cutoffs, progress=progress
    )
    if args.out:
        say(f"Wrote {write_tables(args.out, _in_bulk(ticks)):,} forecasts to {args.out}.")
        return
    for tick in ticks:
        say(summaries.tick_line(tick.issued, tick.forecasts))


def _show(workspace: WorkspaceDir, args: Namespace, steps: range) -> None:
    if args.cut:
        raise MeshcastError("--cut does not go with --port.")
    start_logging("text", logging.WARNING)
    model = model_for(workspace, workspace.clock.timestamp(steps.start))
    with listen("127.0.0.1", args.port) as listener, tempfile.TemporaryDirectory() as scratch:
        service = ReplayService(
            workspace, model, steps, args.speed or _SHOWING_SPEED, Path(scratch)
        )
        with service.running():
            say(f"Open {address(listener)}. Nothing is kept or sent. Ctrl-C stops it.")
            serve(service, listener)


def _in_bulk(ticks: Iterable[Tick]) -> Iterator[pd.DataFrame]:
    pending: list[pd.DataFrame] = []
    for tick in ticks:
        pending.append(tick.forecasts)
        if len(pending) >= min(200, _ROWS_PER_WRITE / max(1, len(tick.forecasts))):
            yield public(pd.concat(pending), "issued")
            pending = []
    if pending:
        yield public(pd.concat(pending), "issued")
