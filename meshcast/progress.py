"""Lets slow work report its progress without depending on a terminal."""

from collections.abc import Iterable, Sequence
from typing import Protocol, TypeVar

Step = TypeVar("Step")


class Progress(Protocol):
    """Wraps a loop's steps, as `for day in progress(days, "Reading")`."""

    def __call__(self, steps: Sequence[Step], description: str) -> Iterable[Step]:
        """Yield the steps, showing how far the caller has got through them."""


def quietly(steps: Sequence[Step], description: str) -> Iterable[Step]:
    """The `Progress` that shows nothing."""
    return steps
