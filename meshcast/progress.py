"""How long work reports its progress without knowing who is watching."""

from collections.abc import Iterable, Sequence
from typing import Protocol, TypeVar

Step = TypeVar("Step")


class Progress(Protocol):
    def __call__(self, steps: Sequence[Step], description: str) -> Iterable[Step]:
        """Yield the steps, showing how far the caller has got through them."""


def quietly(steps: Sequence[Step], description: str) -> Iterable[Step]:
    return steps
