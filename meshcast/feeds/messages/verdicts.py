"""What has been decided about each message of a batch."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from meshcast.arrays import Bools, Ints


@dataclass
class Verdicts:
    """Errors and notes, by the message's position in its batch.

    A message is accepted unless it has an error. One that is `deferred` has a value in a rare
    form, and gets its verdict from `compatibility.py`.
    """

    count: int  # of messages in the batch
    errors: dict[int, str] = field(default_factory=dict)
    notes: defaultdict[int, list[str]] = field(default_factory=lambda: defaultdict(list))
    deferred: set[int] = field(default_factory=set)

    def refuse(self, message: int, error: str) -> None:
        """Only a message's first error is kept."""
        self.errors.setdefault(message, error)

    def still_accepted(self, messages: Ints) -> Bools:
        """Which of the given messages are neither refused nor deferred."""
        if not self.errors and not self.deferred:
            return np.ones(len(messages), bool)
        accepted = np.ones(self.count, bool)
        accepted[[*self.errors, *self.deferred]] = False
        return accepted[messages]
