"""The interface that each type of source implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from meshcast.sources.declaration import TOKEN, OptionValue, SourceType
from meshcast.sources.failures import Reason, SourceError
from meshcast.sources.secrets import Redactor
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import Kind
from meshcast.workspace.secrets import stored_secret

if TYPE_CHECKING:  # httpx is slow to load, and `status` and `check` do not need it
    from meshcast.sources.http import Http

Cursor = dict[str, Any]  # how far a source has got, as JSON. Empty at first. Never holds a secret.


@dataclass(frozen=True)
class InboxFile:
    """A file for the workspace's inbox."""

    name: str  # without folders
    download: Callable[[Path], None]  # writes the content to the given path
    kind: Kind | None = None  # None lets the inbox tell from the columns


@dataclass(frozen=True)
class Page:
    """One step of a poll: what was fetched, and the cursor that holds once it is stored."""

    cursor: Cursor
    # Canonical columns, with times in UTC. Columns without a value may be left out.
    tables: Mapping[Kind, pd.DataFrame] = field(default_factory=dict)
    files: Sequence[InboxFile] = ()
    # By site: the time up to which all of its receipts have now been given.
    complete_until: Mapping[str, pd.Timestamp] = field(default_factory=dict)
    backfill: bool = False  # the past in bulk: stored as an import, not as live readings
    share_done: float | None = None  # of a backfill, from 0 to 1
    notes: Sequence[str] = ()  # sentences for the user


@dataclass(frozen=True)
class Trial:
    """What `Source.check` found."""

    notes: Sequence[str]  # sentences for the user
    options: Mapping[str, OptionValue] = field(default_factory=dict)  # to save beside those given


@dataclass(frozen=True)
class Context:
    """All that a source is given. It may read the workspace, and never writes to it."""

    name: str
    type: SourceType
    options: Mapping[str, Any]  # every declared option, checked; None if unset with no default
    workspace: WorkspaceDir
    http: "Http"
    redactor: Redactor  # add any secret that does not come from `secret` or `Http.log_in`
    now: Callable[[], pd.Timestamp]

    @property
    def has_own_url(self) -> bool:
        """Whether the user gave a base URL. It then stands for every host of the service."""
        return self.http.base_url != (self.type.base_url or "")

    def secret(self, option: str = TOKEN) -> str:
        """The secret that an option names, or "" if it is optional and none is named."""
        variable = self.options[option]
        if variable is None:
            return ""
        if secret := stored_secret(self.workspace.folder, variable):
            return self.redactor.add(secret)
        raise SourceError(
            Reason.NO_SECRET,
            f"The environment variable {variable} is not set.",
            remedy=f"Set {variable} to the secret where meshcast runs, and start meshcast again.",
        )


class Source(ABC):
    """One connection to a service. An instance lasts for many polls, one at a time.

    Methods raise `SourceError`. Storing, retries and the schedule are the runner's.
    """

    def __init__(self, context: Context) -> None:
        self.context = context
        self.http = context.http

    @abstractmethod
    def check(self) -> Trial:
        """Try the settings with as few calls as prove that they work. Nothing is stored."""

    @abstractmethod
    def fetch(self, cursor: Cursor) -> Iterator[Page]:
        """Yield what is new since `cursor`, which is the source's own copy to change.

        After a crash the call is repeated with the cursor of the last page that was stored, so
        storing a page twice must be harmless. Pages yielded before an error are kept.
        """
