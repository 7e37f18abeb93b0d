"""The locks that a running `serve` holds on its workspace."""

from contextlib import ExitStack
from pathlib import Path

from filelock import FileLock, Timeout

_SERVICE_LOCKS = ("serve.lock", "mirror.lock")


def lock_out_services(folder: Path, held: ExitStack) -> bool:
    """Keep `serve` from starting until `held` closes. Returns False if it is running already."""
    with ExitStack() as taken:
        try:
            for name in _SERVICE_LOCKS:
                taken.enter_context(FileLock(folder / name, blocking=False))
        except Timeout:
            return False
        held.push(taken.pop_all())
    return True
