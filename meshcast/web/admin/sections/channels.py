"""Channels: where alerts go, with a test button."""

from urllib.parse import quote

from fastapi import APIRouter, Response

from meshcast.alerts.delivery.channels import ADAPTERS
from meshcast.alerts.delivery.trial_message import send_test
from meshcast.errors import MeshcastError
from meshcast.web.admin.page import Admin, CurrentAdmin
from meshcast.web.admin.typed_secrets import forget_unused_secrets, keep_secret
from meshcast.workspace.settings.editing import append_entry, table_at

router = APIRouter()

_TLS_FROM_THE_START_PORT = 465


@router.get("/settings/channels")
def channels_page(admin: CurrentAdmin) -> Response:
    """The list, or with `?type=` the form for a new one."""
    kind = admin.viewer.request.query_params.get("type")
    if kind in ADAPTERS:
        return admin.show("channel.html", kind=kind)
    return admin.show("channels.html", channels=admin.workspace.settings.alerts.channels)


@router.post("/settings/channels")
def change(admin: CurrentAdmin) -> Response:
    return admin.submit({"add": _add, "test": _test, "remove": _remove}, channels_page)


def _add(admin: Admin) -> Response:
    kind = admin.text("type")
    typed = {
        "url_env": _mail_server(admin) if kind == "email" else admin.text("url"),
        "token_env": admin.text("token"),
        "secret_env": admin.text("secret"),
    }
    if not any(kind == name and one.accepts(typed["url_env"]) for name, one in ADAPTERS.items()):
        wording = "That address is not of the right form.", "アドレスの形式が正しくありません。"
        raise MeshcastError(admin.locale(*wording))
    entry: dict[str, object] = {"name": admin.text("name"), "type": kind}
    entry |= {name: admin.text(name) or None for name in ("to", "sender", "language")}
    entry |= {name: admin.texts(name) or None for name in ("sites", "zones")}
    entry |= {
        name: True for name in ("briefs", "morning_brief", "quiet_alerts") if admin.text(name)
    }
    with forget_unused_secrets(admin.workspace), admin.editing_settings() as document:
        entry |= {name: keep_secret(admin.workspace, text) for name, text in typed.items() if text}
        append_entry(table_at(document, "alerts"), "channels", entry)
    return admin.saved()


def _mail_server(admin: Admin) -> str:
    port = admin.number("port") or 587
    scheme = "smtps" if port == _TLS_FROM_THE_START_PORT else "smtp"
    user = quote(admin.text("user"), safe="")
    return f"{scheme}://{user}{'@' if user else ''}{admin.text('host')}:{port}"


def _test(admin: Admin) -> Response:
    locale = admin.locale
    for channel in admin.workspace.settings.alerts.channels:
        if channel.name == admin.text("name"):
            reply = send_test(admin.workspace, channel)
            if reply.outcome != "delivered":
                wording = (
                    "The test did not reach {} ({}).",
                    "「{}」にテストが届きませんでした（{}）。",
                )
                raise MeshcastError(locale(*wording, channel.name, reply.detail.rstrip(".")))
            wording = (
                "Sent to {}. Check that it shows there.",
                "「{}」に送りました。届いたか確認してください。",
            )
            return admin.go("/settings/channels", locale(*wording, channel.name))
    raise MeshcastError(locale("There is no such channel.", "その通知先はありません。"))


def _remove(admin: Admin) -> Response:
    with forget_unused_secrets(admin.workspace), admin.editing_settings() as document:
        entries = table_at(document, "alerts").get("channels", [])
        for number, entry in reversed(list(enumerate(entries))):
            if entry["name"] == admin.text("name"):
                del entries[number]
    return admin.saved()
