"""A stage that is built when it is first used."""

from collections.abc import Callable
from typing import Generic, Protocol, TypeVar


class _Closable(Protocol):
    def close(self) -> None: ...


StageT = TypeVar("StageT", bound=_Closable)


class LazyStage(Generic[StageT]):
    """Builds a stage on first use, in its own thread, so a process can start with a broker down."""

    def __init__(self, build: Callable[[], StageT]) -> None:
        self._build = build
        self.running: StageT | None = None

    def get(self) -> StageT:
        if self.running is None:
            self.running = self._build()
        return self.running

    def close(self) -> None:
        if self.running is not None:
            self.running.close()
