"""Charts, which the server draws as SVG.

A page builds a `Chart` from `Series` and axes, or a `ranking` of horizontal bars, and passes it to
a macro in templates/charts.html. A chart is complete without a script. static/charts.js adds hover
values, zooming, hiding a series, and choosing one of several charts.
"""
