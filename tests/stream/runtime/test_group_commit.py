import threading

import pytest

from meshcast.stream.runtime.group_commit import GroupCommit


class Disk:
    """Holds up the first commit, so that the later requests form one group."""

    def __init__(self):
        self.groups = []
        self.busy = threading.Event()
        self.free = threading.Event()

    def commit(self, requests):
        self.groups.append(list(requests))
        self.busy.set()
        self.free.wait()
        for request in requests:
            if request == "disk full":
                raise OSError(request)
            yield ValueError(request) if request == "bad" else request.upper()

    def behind_a_commit(self, *requests):
        self.writer = GroupCommit(self.commit)
        self.writer.submit("first")
        self.busy.wait()
        return [self.writer.submit(request) for request in requests]


def test_waiting_requests_share_a_commit_and_a_bad_or_cancelled_one_harms_no_other():
    disk = Disk()
    a, bad, cancelled, b = disk.behind_a_commit("a", "bad", "cancelled", "b")
    cancelled.cancel()
    assert not a.done()
    disk.free.set()
    assert (a.result(), b.result()) == ("A", "B")
    assert isinstance(bad.exception(), ValueError)
    assert disk.groups == [["first"], ["a", "bad", "b"]]


def test_a_failed_commit_fails_the_rest_of_its_group_and_no_later_request():
    disk = Disk()
    a, *rest = disk.behind_a_commit("a", "disk full", "b")
    disk.free.set()
    assert a.result() == "A"
    for reply in rest:
        with pytest.raises(OSError, match="disk full"):
            reply.result()
    assert disk.writer.submit("c").result() == "C"
