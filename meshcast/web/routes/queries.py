"""Parses values in a URL's query."""

import re

import pandas as pd

from meshcast.feeds.times.timezones import parse_time
from meshcast.web.viewer import Viewer


def query_time(viewer: Viewer, text: str, name: str) -> pd.Timestamp:
    """The time that the parameter `name` gives. Without an offset it is on the local clock."""
    # An offset's plus sign, typed into a URL as it is, arrives as a space.
    restored = re.sub(r"(T[\d:.]+) (\d\d:?\d\d)$", r"\1+\2", text)
    return parse_time(restored, viewer.locale.timezone, name)
