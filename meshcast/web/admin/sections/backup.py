"""Downloading a backup, and the workspace's health."""

import uuid

from fastapi import APIRouter, Response
from fastapi.responses import FileResponse
from starlette.background import BackgroundTask

from meshcast.recovery.backup import back_up
from meshcast.recovery.check import inspect
from meshcast.web.admin.page import Admin, CurrentAdmin

router = APIRouter()


@router.get("/settings/backup")
def backup_page(admin: CurrentAdmin) -> Response:
    return admin.show("backup.html", report=inspect(admin.workspace))


@router.post("/settings/backup")
def change(admin: CurrentAdmin) -> Response:
    return admin.submit({"download": _download}, backup_page)


def _download(admin: Admin) -> Response:
    path = admin.state.scratch / f"{uuid.uuid4().hex}.zip"
    back_up(admin.workspace, path, with_secrets=bool(admin.text("with_secrets")))
    today = admin.viewer.now.tz_convert(admin.workspace.settings.timezone)
    name = f"meshcast-{today:%Y-%m-%d}.zip"
    return FileResponse(path, filename=name, background=BackgroundTask(path.unlink))
