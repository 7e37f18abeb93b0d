"""One series of a chart, and the SVG path that draws it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from meshcast.arrays import Floats
from meshcast.web.charts.axes import Axis

# Each is a class in static/charts.css, which sets its stroke and fill.
Style = Literal[
    "line",
    "thin",
    "dotted",
    "dots",
    "line-dots",
    "faint-line-dots",
    "circles",  # large, to single out a few points
    "squares",  # likewise
    "bars",
    "levels",  # a short horizontal stroke at each point
    "band",  # the area between `lower` and `values`
    "whiskers",  # a vertical stroke from `lower` to `values` at each point
]

# In units of the x axis, on which the points of a bar chart are 1 apart.
_HALF_BAR = 0.32
_HALF_LEVEL = 0.2


@dataclass(frozen=True)
class ChartSeries:
    """A value for each point of the chart, NaN where there is none."""

    name: str
    values: ArrayLike
    colour: str
    style: Style = "line"
    lower: ArrayLike | None = None  # makes the series a range, whose upper end is `values`
    bridge_gaps: bool = False  # whether a line or band continues across points with no value

    @property
    def ends(self) -> Floats:
        """(2, point): the lower and the upper end. They are equal unless this is a range."""
        return np.array([self.values if self.lower is None else self.lower, self.values], float)

    def paths(self, x: Floats, x_axis: Axis, y_axis: Axis) -> list[tuple[str, str]]:
        """The CSS class and the `d` of each path, in a 100 by 100 box with y pointing down."""
        ends = self.ends
        present = np.flatnonzero(np.isfinite(ends).all(axis=0))
        if not len(present):
            return []
        across = x_axis.percent(x)
        bottom, top = 100 - y_axis.percent(ends)
        unit = 100 / (x_axis.high - x_axis.low)
        gaps = [] if self.bridge_gaps else (np.flatnonzero(np.diff(present) > 1) + 1).tolist()
        runs = np.split(present, gaps)

        def points(indices: np.ndarray, y: Floats, shift: float = 0) -> list[str]:
            return [f"{across[index] + shift:.2f},{y[index]:.1f}" for index in indices]

        # A stroke of no length is drawn as its cap: a dot that stays round when the box stretches.
        def dots() -> str:
            return "".join(f"M{point}h0" for point in points(present, top))

        def line() -> str:
            return "".join(f"M{' '.join(points(run, top))}h0" for run in runs)

        def whiskers(indices: np.ndarray) -> str:
            return "".join(f"M{across[i]:.2f},{bottom[i]:.1f}V{top[i]:.1f}" for i in indices)

        match self.style:
            case "line" | "thin" | "dotted":
                return [(self.style, line())]
            case "dots" | "circles" | "squares":
                return [(self.style, dots())]
            case "line-dots":
                return [("line", line()), ("dots", dots())]
            case "faint-line-dots":
                return [("faint", line()), ("dots", dots())]
            case "whiskers":
                return [("whiskers", whiskers(present))]
            case "levels":
                starts = points(present, top, -_HALF_LEVEL * unit)
                return [("levels", "".join(f"M{p}h{2 * _HALF_LEVEL * unit:.2f}" for p in starts))]
            case "bars":
                corners = points(present, top, -_HALF_BAR * unit)
                width = 2 * _HALF_BAR * unit
                zero = 100 - y_axis.percent(0)
                outline = f"h{width:.2f}V{zero:.1f}h{-width:.2f}z"
                return [("bars", "".join(f"M{corner}{outline}" for corner in corners))]
            case "band":
                outlines = (points(run, top) + points(run[::-1], bottom) for run in runs)
                area = "".join(f"M{' '.join(outline)}z" for outline in outlines)
                # A range at a single point has no area, and would be invisible.
                alone = np.array([run[0] for run in runs if len(run) == 1], int)
                return [("band", area)] + ([("whiskers", whiskers(alone))] if len(alone) else [])
