"""Series on a pair of axes, with the values that hovering shows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from meshcast.arrays import Floats
from meshcast.web.charts.axes import Axis, number_axis
from meshcast.web.charts.series import ChartSeries


def readable(value: float) -> str:
    """Whole from 100 up. Below that, three significant digits and at most three decimals.

    >>> readable(12345.6), readable(12.34), readable(0.12345), readable(3.0)
    ('12,346', '12.3', '0.123', '3')
    """
    if abs(value) >= 100:
        return f"{value:,.0f}"
    return f"{round(value, 3) + 0:.3g}"  # adding zero turns -0.0 into 0.0


@dataclass
class Chart:
    """What the `chart` macro of templates/charts.html draws. Later series lie on earlier ones."""

    series: Sequence[ChartSeries]
    point_names: Sequence[str]  # the heading of each point's hover values
    x_axis: Axis
    y_axis: Axis | None = None  # default: from zero, around all the series
    x: ArrayLike | None = None  # each point's place on the x axis; default 0, 1, 2 and so on
    format_value: Callable[[float], str] = readable
    height: int = 280  # pixels
    shaded: tuple[float, float] | None = None  # a part of the x axis to highlight
    notes: dict[float, str] = field(default_factory=dict)  # upright text, by place on the x axis
    zoomable: bool = False

    @property
    def y_scale(self) -> Axis:
        """The y axis in use."""
        if self.y_axis is None:
            self.y_axis = number_axis([series.ends for series in self.series])
        return self.y_axis

    def paths(self, series: ChartSeries) -> list[tuple[str, str]]:
        return series.paths(self._x, self.x_axis, self.y_scale)

    def hover_data(self) -> dict[str, object]:
        """For charts.js: each point's percent along the x axis, name, and text for each series."""
        return {
            "x": self.x_axis.percent(self._x).round(2).tolist(),
            "names": list(self.point_names),
            "values": [self._texts(series) for series in self.series],
        }

    @property
    def _x(self) -> Floats:
        return np.asarray(range(len(self.point_names)) if self.x is None else self.x, float)

    def _texts(self, series: ChartSeries) -> list[str]:
        texts = []
        for lower, upper in series.ends.T.tolist():
            if not np.isfinite(lower + upper):
                texts.append("")
            elif series.lower is None:
                texts.append(self.format_value(upper))
            else:
                texts.append(f"{self.format_value(lower)} – {self.format_value(upper)}")
        return texts
