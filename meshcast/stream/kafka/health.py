"""Notices a stage that is stuck: one that fails again and again, or whose step does not end."""

import time
from collections.abc import Callable
from dataclasses import dataclass

_FAILURES_IN_A_ROW = 2  # one is normal, when a rebalance or a new leader interrupts a commit
_SLOW_STEP_SECONDS = 120  # then the process is not ready
_HUNG_STEP_SECONDS = 600  # then it is not alive, since some of the client's calls have no time-out


@dataclass
class _Stage:
    has_short_steps: bool
    began_at: float | None = None  # monotonic; None between steps
    failures: int = 0  # in a row
    last_error: str = ""

    @property
    def step_seconds(self) -> float:
        began_at = self.began_at
        return time.monotonic() - began_at if began_at and self.has_short_steps else 0


class StageHealth:
    """Watches the steps of a process's stages. Any thread may ask it."""

    def __init__(self) -> None:
        self._stages: dict[str, _Stage] = {}

    def watched(
        self, name: str, step: Callable[[], object], *, has_short_steps: bool = True
    ) -> Callable[[], None]:
        """Wrap a stage's step. Call it before any thread starts."""
        stage = self._stages[name] = _Stage(has_short_steps)

        def watched_step() -> None:
            stage.began_at = time.monotonic()
            try:
                step()
            except Exception as error:
                stage.last_error = str(error)
                stage.failures += 1
                raise
            else:
                stage.failures = 0
            finally:
                stage.began_at = None

        return watched_step

    @property
    def problems(self) -> dict[str, str]:
        """What is wrong with each stage that is stuck, by its name."""
        found = {}
        for name, stage in self._stages.items():
            if stage.failures >= _FAILURES_IN_A_ROW:
                found[name] = f"the {name} is stuck: {stage.last_error}"
            elif (seconds := stage.step_seconds) > _SLOW_STEP_SECONDS:
                found[name] = f"the {name} is stuck: one step has taken {seconds:.0f} s"
        return found

    @property
    def is_hung(self) -> bool:
        return any(stage.step_seconds > _HUNG_STEP_SECONDS for stage in self._stages.values())
