"""Prints the status."""

import pandas as pd

from meshcast.cli.output.terminal import say, show_table
from meshcast.models.status import Status
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import KINDS


def show_status(workspace: WorkspaceDir, status: Status) -> None:
    settings = workspace.settings

    def local(time: pd.Timestamp) -> str:
        return f"{time.tz_convert(settings.timezone):%Y-%m-%d %H:%M}"

    say(
        f"{settings.timezone}, {settings.country}, "
        f"a step every {settings.population_step_minutes} minutes\n"
    )
    rows = []
    for name, extent in status.extents.items():
        period = ("", "")
        gaps = status.gaps.get(name)
        if extent and KINDS[name].period:
            period = local(extent.first), local(extent.last)
        note = "" if gaps is None else "none"
        if gaps:
            note = f"{len(gaps)}; the longest is {gaps[0].hours} h from {local(gaps[0].start)}"
        rows.append((name, *period, note, f"{extent.rows if extent else 0:,}"))
    show_table(("Data", "From", "To", "Gaps", "Rows"), rows, text_columns=4)
    model = status.model
    if model is not None and model.until is not None:
        say(f"\nModel: {model.id}, forecasting {model.target}, with data to {local(model.until)}")
    else:
        say("\nModel: none in use")
    if status.earlier_models:
        say(f"For `meshcast rollback`: {', '.join(status.earlier_models)}")
    if (crowd := status.crowd_model) is not None and crowd.until is not None:
        say(f"Crowd model: {crowd.id}, with data to {local(crowd.until)}")
    if (published := workspace.results.last_tick) is not None:
        say(f"Last published: {local(published)}")
    say()
    for advice in status.advice:
        say(f"- {advice}")
