"""Uploads: a preview of what was understood, a change of columns, storing, and undo."""

import shutil
import uuid
from dataclasses import replace
from functools import partial
from typing import get_args

from fastapi import APIRouter, HTTPException, Response
from starlette.datastructures import UploadFile

from meshcast.errors import MeshcastError, listing
from meshcast.feeds.columns.matching import fields_of
from meshcast.feeds.source import ReadOptions
from meshcast.web.admin import staging
from meshcast.web.admin.page import Admin, CurrentAdmin
from meshcast.web.admin.sections.setup import start_learning
from meshcast.web.admin.staging import Upload
from meshcast.workspace.corrections.undo import undo_last_import, undoable_imports
from meshcast.workspace.schema import KINDS, POS, kind_named
from meshcast.workspace.settings.imports import AmountMeaning, DateOrder, DecimalMark

router = APIRouter()

_KEPT_UPLOADS = 3  # that wait to be stored; older ones are deleted
_AUTOMATIC = "*"  # in a list of columns: leave the choice to the importer
_CHOICES = {
    "date_order": get_args(DateOrder),
    "decimal": get_args(DecimalMark),
    "amount": get_args(AmountMeaning),
}


@router.get("/settings/uploads")
def uploads_page(admin: CurrentAdmin) -> Response:
    history = admin.workspace.history
    return admin.show(
        "uploads.html",
        extents={name: history.extent(kind) for name, kind in KINDS.items()},
        undoable=undoable_imports(admin.workspace),
    )


@router.post("/settings/uploads")
def change(admin: CurrentAdmin) -> Response:
    return admin.submit({"upload": _upload, "undo": _undo}, uploads_page)


@router.get("/settings/upload")
def upload_page(admin: CurrentAdmin) -> Response:
    """One upload, at whichever step it has reached."""
    upload_id, upload = _upload_of(admin)
    locale = admin.locale
    if (storing := admin.state.jobs.get(f"store {upload_id}")) is not None:
        if not storing.is_done or storing.error:
            return admin.show_job(f"store {upload_id}", locale("Storing", "保存しています"))
        notice = locale("Stored {:,} rows.", "{:,}行を保存しました。", storing.result)
        _discard(admin, upload_id)
        return admin.go("/setup/shop" if upload.is_first else "/settings/uploads", notice)
    reading = admin.state.jobs[f"preview {upload_id}"]
    if not reading.is_done or reading.error:
        return admin.show_job(f"preview {upload_id}", locale("Reading", "読み取っています"))
    fields = fields_of(KINDS[upload.kind])
    return admin.show("upload.html", upload=upload, preview=reading.result, fields=fields)


@router.post("/settings/upload")
def decide(admin: CurrentAdmin) -> Response:
    return admin.submit({"read": _read_again, "store": _store, "cancel": _cancel}, upload_page)


def _upload(admin: Admin) -> Response:
    kind = kind_named(admin.text("kind") or POS.name)
    files = [
        (file.filename, file.file)
        for file in admin.form.getlist("files")
        if isinstance(file, UploadFile) and file.filename
    ]
    if not files:
        raise MeshcastError(admin.locale("Choose a file first.", "ファイルを選んでください。"))
    for old_id in list(admin.state.uploads)[: 1 - _KEPT_UPLOADS]:
        _discard(admin, old_id)
    upload_id = uuid.uuid4().hex
    paths = staging.stage(admin.state.scratch / upload_id, files)
    is_first = kind is POS and admin.workspace.history.extent(POS) is None
    return _start_preview(admin, upload_id, Upload(kind.name, paths, ReadOptions(), is_first))


def _read_again(admin: Admin) -> Response:
    upload_id, upload = _upload_of(admin)
    chosen = {name: admin.form.get(f"column.{name}") for name in fields_of(KINDS[upload.kind])}
    columns = {
        name: header
        for name, header in chosen.items()
        if isinstance(header, str) and header != _AUTOMATIC
    }
    flags = {name: admin.text(name) for name in _CHOICES if admin.text(name) in _CHOICES[name]}
    options = ReadOptions(
        site=None if columns.get("site") else admin.text("site") or None,
        columns=columns,
        encoding=admin.text("encoding") or None,
        channel=admin.text("channel") or None,
        **flags,  # type: ignore[arg-type]
    )
    return _start_preview(admin, upload_id, replace(upload, options=options))


def _start_preview(admin: Admin, upload_id: str, upload: Upload) -> Response:
    running = admin.state.jobs.get(f"preview {upload_id}")
    if running is None or running.is_done:  # what is stored must be what was shown
        admin.state.uploads[upload_id] = upload
        admin.state.start(f"preview {upload_id}", partial(staging.preview, upload), admin.workspace)
    return admin.go("/settings/upload", id=upload_id)


def _store(admin: Admin) -> Response:
    upload_id, upload = _upload_of(admin)
    reading = admin.state.jobs[f"preview {upload_id}"]
    if reading.is_done and not reading.error and f"store {upload_id}" not in admin.state.jobs:
        site = reading.result.site
        task = partial(staging.store, replace(upload, options=replace(upload.options, site=site)))
        then = partial(start_learning, admin) if upload.is_first else None
        admin.state.start(f"store {upload_id}", task, admin.workspace, then)
    return admin.go("/settings/upload", id=upload_id)


def _cancel(admin: Admin) -> Response:
    _discard(admin, _upload_of(admin)[0])
    has_sales = admin.workspace.history.extent(POS) is not None
    return admin.go("/settings/uploads" if has_sales else "/setup/data")


def _undo(admin: Admin) -> Response:
    """Only the import that the page showed, since another may have come meanwhile."""
    newest = [str(record.generation) for record in undoable_imports(admin.workspace)[:1]]
    if newest != [admin.text("generation")]:
        wording = "That is no longer the newest import.", "より新しい取り込みがあります。"
        raise MeshcastError(admin.locale(*wording))
    undone = undo_last_import(admin.workspace)
    notice = admin.locale(
        "Undone: {:,} rows removed, and {:,} put back as they were.",
        "取り消しました。{:,}行を削除し、{:,}行を元に戻しました。",
        undone.removed,
        undone.restored,
    )
    notices = [notice]
    if undone.sites:
        wording = (
            "Sites removed: {}. Access links and tokens revoked with them: {}.",
            "削除した店舗: {}。あわせて取り消したアクセスリンクとトークン: {}件。",
        )
        notices.append(admin.locale(*wording, listing(undone.sites), undone.tokens))
    return admin.go("/settings/uploads", *notices)


def _upload_of(admin: Admin) -> tuple[str, Upload]:
    upload_id = admin.viewer.request.query_params.get("id", "")
    if upload_id not in admin.state.uploads:
        wording = "This upload is no longer waiting.", "このアップロードは保持されていません。"
        raise HTTPException(404, admin.locale(*wording))
    return upload_id, admin.state.uploads[upload_id]


def _discard(admin: Admin, upload_id: str) -> None:
    """Delete an upload's files, unless they are being stored."""
    storing = admin.state.jobs.get(f"store {upload_id}")
    if storing is None or storing.is_done:
        admin.state.uploads.pop(upload_id, None)
        admin.state.jobs.pop(f"store {upload_id}", None)
        if reading := admin.state.jobs.pop(f"preview {upload_id}", None):
            reading.stop()
        shutil.rmtree(admin.state.scratch / upload_id, ignore_errors=True)
