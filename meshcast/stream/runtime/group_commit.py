"""Group commit: requests that arrive during one write to disk share the next."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

Request = TypeVar("Request")
Reply = TypeVar("Reply")


class GroupCommit(Generic[Request, Reply]):
    """Hands requests to `commit` in order of arrival, all that are waiting at a time.

    `commit` yields an outcome for each request, in order and once it is final. An exception that
    it yields fails that request alone, and one that it raises fails those that are left. It always
    runs in the same thread, which thus keeps its database connections. No request waits for others
    to come.
    """

    def __init__(self, commit: Callable[[Sequence[Request]], Iterator[Reply | Exception]]) -> None:
        self._commit = commit
        self._lock = threading.Lock()
        self._waiting: list[tuple[Request, Future[Reply]]] = []
        self._writer = ThreadPoolExecutor(1, "group commit")

    def submit(self, request: Request) -> Future[Reply]:
        """Returns at once. Any thread may call it."""
        reply: Future[Reply] = Future()
        with self._lock:
            if not self._waiting:
                self._writer.submit(self._commit_waiting)
            self._waiting.append((request, reply))
        return reply

    def _commit_waiting(self) -> None:
        with self._lock:
            waiting = self._waiting
            self._waiting = []
        group = [(one, reply) for one, reply in waiting if reply.set_running_or_notify_cancel()]
        try:
            outcomes = self._commit([request for request, _ in group])
            for (_, reply), outcome in zip(group, outcomes, strict=True):
                if isinstance(outcome, Exception):
                    reply.set_exception(outcome)
                else:
                    reply.set_result(outcome)
        except Exception as error:
            for _, reply in group:
                if not reply.done():
                    reply.set_exception(error)
