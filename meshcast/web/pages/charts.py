"""Plotly figures, as the plain dictionaries that its script draws."""

from html import escape
from typing import Any

import pandas as pd

Figure = dict[str, Any]
# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, SKY = "#0072b2", "#d55e00", "#009e73", "#56b4e9"
GREY, INK = "#8a94a0", "#1b2430"
CAUSE_COLOURS = {"crowd": ORANGE, "pace": BLUE, "weather": SKY, "calendar": GREEN, "history": GREY}


def figure(traces: list[Figure], height: int = 320, **layout: Any) -> Figure:
    axis = {"gridcolor": "#e8ebef", "zerolinecolor": "#c5ccd4", "automargin": True}
    return {
        "data": traces,
        "layout": {
            "height": height,
            "margin": {"l": 10, "r": 10, "t": 30, "b": 10},
            "font": {"family": "system-ui, sans-serif", "size": 13, "color": INK},
            "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
            **layout,
            **{name: axis | layout.get(name, {}) for name in ("xaxis", "yaxis")},
        },
    }


def line(x: list[Any], y: pd.Series, name: str, colour: str, **style: Any) -> Figure:
    values = y.round(4).astype(object).where(y.notna(), None).tolist()
    return {
        "x": x,
        "y": values,
        "name": name,
        "mode": "lines",
        "line": {"color": colour, "width": 2} | style,
    }


def bars(labels: list[str], values: pd.Series, colours: list[str] | str, **trace: Any) -> Figure:
    """Horizontal, first at the top. Plotly reads tags in labels, so users' text is escaped."""
    return {
        "type": "bar",
        "orientation": "h",
        "y": [escape(label, quote=False) for label in labels],
        "x": values.round(5).tolist(),
        "marker": {"color": colours},
        **trace,
    }
