"""The router's import of `LONGEST_MESSAGE`, which now lives in `playback.py`."""

from meshcast.stream.runtime.playback import LONGEST_MESSAGE

__all__ = ["LONGEST_MESSAGE"]
