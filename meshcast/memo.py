"""A cache whose values are computed again only when their inputs have changed."""

import threading
from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

Value = TypeVar("Value")


class Memo:
    """Named values, each kept with a stamp that identifies its inputs. Safe across threads."""

    def __init__(self) -> None:
        self._values: dict[str, tuple[object, Any]] = {}
        self._locks: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)

    def get(self, name: str, stamp: object, make: Callable[[], Value]) -> Value:
        """One value is kept for each name, until it is asked for with another stamp."""
        with self._locks[name]:
            if name not in self._values or self._values[name][0] != stamp:
                self._values[name] = stamp, make()
            value: Value = self._values[name][1]
        return value
