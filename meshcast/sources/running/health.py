"""How each source is doing, for `status`, the pages and the metrics."""

from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from meshcast.i18n import Language
from meshcast.sources.declaration import Credit
from meshcast.sources.failures import Reason
from meshcast.sources.registry import TYPES
from meshcast.sources.running.configuration import configured_sources
from meshcast.sources.running.state import Failure, StateFile
from meshcast.workspace.directory import WorkspaceDir

# In English and in Japanese.
_REMEDIES = {
    Reason.NO_SECRET: (
        "Set the variable where meshcast runs, and start meshcast again.",
        "トークンの環境変数を設定し、meshcast を起動し直してください。",
    ),
    Reason.DENIED: (
        "Get a new token with read access from {title}, put it in the same environment variable, "
        "and start meshcast again.",
        "{title} で読み取り権限のあるトークンを発行し直し、同じ環境変数に設定して、"
        "meshcast を起動し直してください。",
    ),
    Reason.UNREACHABLE: (
        "Check the network and whether {title} is down. The next poll that works catches up.",
        "ネットワークと {title} の障害情報を確認してください。復旧後に自動で取得します。",
    ),
    Reason.RATE_LIMITED: (
        "Wait. If it lasts, raise poll_seconds under [sources.{name}] in meshcast.toml.",
        "しばらくお待ちください。続く場合は meshcast.toml の [sources.{name}] で "
        "poll_seconds を大きくしてください。",
    ),
    Reason.BAD_REPLY: (
        "Check the source's address. If it is right, {title} may have changed: upgrade meshcast.",
        "接続先を確認してください。正しければ {title} の仕様が変わった可能性があります。"
        "meshcast を更新してください。",
    ),
    Reason.SETTINGS: (
        "Correct [sources.{name}] in meshcast.toml, or run `meshcast connect` again.",
        "meshcast.toml の [sources.{name}] を修正するか、`meshcast connect` をやり直してください。",
    ),
    Reason.STORAGE: (
        "Check the disk, and run `meshcast check`. The next poll fetches the same rows again.",
        "ディスクの空きを確認し、`meshcast check` を実行してください。次回に取得し直します。",
    ),
}


@dataclass(frozen=True)
class Health:
    """One source's condition. Times are in UTC. No text in it holds a secret."""

    name: str
    type: str
    last_success: datetime | None  # None until a poll has finished
    failure: Failure | None  # None unless the latest poll failed

    @property
    def title(self) -> str:
        """The service, as its users know it."""
        return TYPES[self.type].title if self.type in TYPES else self.type

    @property
    def feed(self) -> str | None:
        """As in `SourceType`. None if the type is unknown."""
        return TYPES[self.type].feed if self.type in TYPES else None

    def remedy(self, language: Language = "en") -> str:
        """What to do about the failure, or "" if there is none."""
        if self.failure is None:
            return ""
        if self.failure.remedy and language == "en":
            return self.failure.remedy
        english, japanese = _REMEDIES[self.failure.reason]
        return (japanese if language == "ja" else english).format(title=self.title, name=self.name)

    def describe(self, workspace: WorkspaceDir) -> str:
        """The condition in English, with times on the workspace's clock."""

        def local(time: datetime) -> str:
            return f"{time.astimezone(ZoneInfo(workspace.settings.timezone)):%Y-%m-%d %H:%M}"

        if self.failure is not None:
            since = local(self.failure.since)
            return f"failing since {since}. {self.failure.problem} {self.remedy()}"
        if self.last_success is None:
            return "not fetched yet. Run `meshcast sync` or `meshcast serve`."
        return f"working, last fetched {local(self.last_success)}."


def source_health(workspace: WorkspaceDir) -> list[Health]:
    """Of every connected source, read from disk, so that any process may ask."""
    found = []
    for name, settings in configured_sources(workspace).items():
        state = StateFile(workspace.folder, name).read()
        found.append(Health(name, settings.type, state.last_success, state.failure))
    return found


def source_credits(workspace: WorkspaceDir) -> list[Credit]:
    """The attributions that the connected sources ask for, each once."""
    types = (TYPES.get(settings.type) for settings in configured_sources(workspace).values())
    return list(dict.fromkeys(found.credit for found in types if found and found.credit))
