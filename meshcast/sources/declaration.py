"""How a type of source describes itself to `connect`, to its help text and to pages.

This module imports nothing that is slow to load, so that help stays instant.
"""

from dataclasses import dataclass
from typing import Literal

TOKEN = "token_env"  # the option that names a source's main secret

OptionValue = str | int | bool | list[str]


@dataclass(frozen=True)
class Option:
    """A key of a source's table in `meshcast.toml`, and the flag of the same name.

    The value of a "secret" is the name of the environment variable that holds it, and the option's
    own name ends in `_env`. A "list" is a flag that may be repeated.
    """

    name: str
    help: str
    form: Literal["text", "integer", "switch", "list", "secret"] = "text"
    required: bool = False  # for a secret: the variable must be set, under its default name or not
    default: OptionValue | None = None
    choices: tuple[str, ...] = ()
    metavar: str | None = None
    keeps_cursor: bool = False  # otherwise a new value makes the source start from the beginning

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")


@dataclass(frozen=True)
class Credit:
    """The attribution that a provider's licence asks for, wherever its data is shown."""

    text: str
    url: str


@dataclass(frozen=True)
class SourceType:
    """A type of source, as in `meshcast connect TYPE`."""

    name: str
    title: str  # the service as its users know it, such as "MET Norway"
    summary: str
    implementation: str  # its `Source`, as "module:Class"; imported when it first runs
    feed: Literal["pos", "weather", "population", "events", "files"]
    poll_seconds: float
    base_url: str | None = None  # the service's own address; None if it does not speak HTTP
    options: tuple[Option, ...] = ()
    credit: Credit | None = None
    # How long after its time a reading is published. `connect` raises `[delays]` to this.
    delay_minutes: int = 0
