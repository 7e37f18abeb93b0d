"""What every settings page shares: the check for an admin, the posted form, and the reply."""

import unicodedata
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from math import isfinite
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import Depends, HTTPException, Response
from fastapi.responses import RedirectResponse
from starlette.datastructures import FormData
from tomlkit import TOMLDocument

from meshcast.errors import ForbiddenError, MeshcastError
from meshcast.i18n import Locale
from meshcast.web.admin.state import AdminState
from meshcast.web.viewer import CurrentViewer, Viewer
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.settings.editing import editing_settings
from meshcast.workspace.storage.damage import SETTINGS_FILE

_MOST_FILES = 200  # in one upload


@dataclass(frozen=True)
class Admin:
    """One request of an admin. After a refused form, `error` says why and `form` is shown again."""

    viewer: Viewer
    state: AdminState
    form: FormData = field(default_factory=FormData)
    error: str | None = None

    @property
    def workspace(self) -> WorkspaceDir:
        return self.viewer.workspace

    @property
    def locale(self) -> Locale:
        return self.viewer.locale

    @property
    def action(self) -> str:
        """Which of a page's forms was sent."""
        return self.text("action")

    def text(self, name: str) -> str:
        """A posted field, or "" if it is absent."""
        value = self.form.get(name)
        return value.strip() if isinstance(value, str) else ""

    def texts(self, name: str) -> list[str]:
        return [value for value in self.form.getlist(name) if isinstance(value, str) and value]

    def number(self, name: str) -> float | None:
        """None if the field is empty. Whole numbers are ints, as the settings want them."""
        if not (text := unicodedata.normalize("NFKC", self.text(name))):
            return None
        try:
            value = float(text)
        except ValueError:
            value = float("nan")
        if not isfinite(value):
            raise MeshcastError(
                self.locale('"{}" is not a number.', "「{}」は数値ではありません。", text)
            )
        return int(value) if value.is_integer() else value

    def editing_settings(self) -> AbstractContextManager[TOMLDocument]:
        return editing_settings(self.workspace.folder / SETTINGS_FILE)

    def show(self, template: str, **values: Any) -> Response:
        """Render one of the templates in admin/."""
        status = 200 if self.error is None else 422
        return self.viewer.page(f"admin/{template}", status, admin=self, **values)

    def show_job(self, name: str, title: str) -> Response:
        """A progress bar that reloads the page when the job ends, or else the job's error."""
        return self.show("job.html", name=name, title=title, job=self.state.jobs[name])

    def go(self, path: str, *notices: str, **query: str) -> Response:
        """Redirect to one of the app's paths, and show the notices there."""
        if notices:
            self.state.notify(self.viewer.request.state.token.hash, list(notices))
        root = "../" * (self.viewer.request.scope["path"].count("/") - 1) or "./"
        target = root + path.removeprefix("/") + (f"?{urlencode(query)}" if query else "")
        return RedirectResponse(target, 303)

    def saved(self, **query: str) -> Response:
        """Back to the page that was posted to."""
        notice = self.locale("Saved.", "保存しました。")
        return self.go(self.viewer.request.scope["path"], notice, **query)

    def submit(
        self,
        actions: Mapping[str, Callable[["Admin"], Response]],
        page: Callable[["Admin"], Response],
    ) -> Response:
        """Do the posted action. If it is refused, show `page` again with the cause."""
        if self.action not in actions:
            raise HTTPException(400, "The form names no action of this page.")
        try:
            return actions[self.action](self)
        except MeshcastError as error:
            return page(replace(self, error=str(error)))


async def _admin_of(viewer: CurrentViewer) -> AsyncIterator[Admin]:
    """The body is read only after the check, and uploaded files are closed after the reply."""
    request = viewer.request
    token = request.state.token
    if token is None or token.role != "admin":
        raise ForbiddenError(
            viewer.locale(
                "Only an admin may open the settings. Sign in as one, or open the one-time link "
                "that `meshcast serve` printed.",
                "設定は管理者だけが開けます。管理者としてログインするか、"
                "`meshcast serve` が表示した1回限りのリンクを開いてください。",
            )
        )
    state: AdminState = request.app.state.admin
    if request.method != "POST":
        yield Admin(viewer, state)
        return
    async with request.form(max_files=_MOST_FILES) as form:
        yield Admin(viewer, state, form)


# A route's parameter of this type refuses everyone but an admin.
CurrentAdmin = Annotated[Admin, Depends(_admin_of)]
