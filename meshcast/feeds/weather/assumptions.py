"""Settles the units that a weather table does not state, and tests them and its time zone."""

from collections.abc import Mapping

import pandas as pd

from meshcast.errors import MeshcastError
from meshcast.feeds.layouts.headers import header_key
from meshcast.feeds.layouts.layout import Layout
from meshcast.feeds.source import ReadOptions, Source
from meshcast.feeds.values.amounts import stated_unit
from meshcast.feeds.values.numbers import mostly_numbers, parse_numbers
from meshcast.feeds.values.units import unit_conversion
from meshcast.feeds.weather import climate
from meshcast.workspace.schema import WEATHER_VARIABLES

_SCALES = ("°C", "°F", "K")
_MIN_HUMIDITY_GAIN = 1.5  # % by which a scale must explain the humidity better than the others
# A column headed `temperature` is in °C by definition, so it is refused only this far outside.
_CANONICAL_MARGIN = 10
_MIN_READINGS = 24  # fewer may all be from one storm, or one clear night
_MAX_MEDIAN_WIND = 11  # m/s; the windiest towns have about 8
_MAX_PEAK_ERROR_HOURS = 4  # how far from the usual hour a real day's peak of temperature may be
_CLOSE_PEAK_HOURS = 2


def units_of(
    source: Source,
    headers: dict[str, str],
    layout: Layout,
    rows: pd.DataFrame,
    options: ReadOptions,
) -> dict[str, str]:
    """The unit of each variable, for columns that state none. `rows` has `time` and `lat`.

    Asks if the values contradict °C, or fit several of the layout's systems of units.
    """
    for field, unit in options.units.items():
        if field not in WEATHER_VARIABLES:
            raise MeshcastError(f"--unit {field}: use one of {', '.join(WEATHER_VARIABLES)}.")
        if unit_conversion(field, unit) is None:
            raise MeshcastError(f'--unit {field}: "{unit}" is not a unit that meshcast knows.')
    units = dict(layout.units)
    if "temperature" not in headers or source.table.empty:
        return units
    header = headers["temperature"]
    stated = options.units.get("temperature") or stated_unit(source, header)
    if layout.unit_systems:
        scales = [stated] if stated else _possible_scales(source, headers, rows, options)
        units |= _system_with(scales, source, layout, options)
    elif not stated and "temperature" not in units:
        _check_celsius(source, headers, rows, options)
    return units


def _system_with(
    scales: list[str], source: Source, layout: Layout, options: ReadOptions
) -> Mapping[str, str]:
    """The layout's one system of units whose temperature is on one of `scales`."""
    conversions = [unit_conversion("temperature", scale) for scale in scales]
    systems = [
        system
        for system in layout.unit_systems
        if unit_conversion("temperature", system["temperature"]) in conversions
    ]
    if len(systems) == 1:
        return systems[0]
    if layout.units or "temperature" in options.units:
        return layout.units
    choices = " or ".join(
        f"--unit temperature={system['temperature'].lstrip('°')} "
        f"(with {system['wind']} and {system['precipitation']})"
        for system in systems or layout.unit_systems
    )
    raise MeshcastError(
        f"{source.name} ({layout.name}) does not state its units, and its values do not show "
        f"them. Give {choices}."
    )


def _possible_scales(
    source: Source,
    headers: dict[str, str],
    rows: pd.DataFrame,
    options: ReadOptions,
    margin: float = 0,
) -> list[str]:
    """The scales on which the temperatures suit the place, the season and the humidity."""
    values = pd.DataFrame(
        {
            field: parse_numbers(source, headers[field], options, small=True)
            for field in ("temperature", "dew_point", "humidity")
            if field in headers and mostly_numbers(source.table[headers[field]])
        },
        rows.index,
    )
    if "temperature" not in values or values["temperature"].isna().all():
        return ["°C"]
    humidity_errors = {}
    for scale in _SCALES:
        factor, offset = unit_conversion("temperature", scale) or (1, 0)
        celsius = values * factor + offset
        if climate.degrees_outside(celsius["temperature"], rows["lat"], rows["time"]) > margin:
            continue
        humidity_errors[scale] = 0.0
        if {"dew_point", "humidity"} <= set(values):
            implied = climate.relative_humidity(celsius["temperature"], celsius["dew_point"])
            errors = (implied - values["humidity"]).abs().dropna()
            humidity_errors[scale] = errors.mean() if len(errors) else 0
    least = min(humidity_errors.values(), default=0)
    return [scale for scale, error in humidity_errors.items() if error < least + _MIN_HUMIDITY_GAIN]


def _check_celsius(
    source: Source, headers: dict[str, str], rows: pd.DataFrame, options: ReadOptions
) -> None:
    scales = _possible_scales(source, headers, rows, options)
    if "°C" in scales or "°F" not in scales:  # other values get the error about their range
        return
    header = headers["temperature"]
    us_units = {"temperature": "F", "wind": "mph", "precipitation": "in"}
    flags = " ".join(f"--unit {name}={unit}" for name, unit in us_units.items() if name in headers)
    doubt = f"column {header}: for this place and season the values look like °F, not °C."
    is_canonical = header_key(header) == "temperature"
    if is_canonical and "°C" in _possible_scales(source, headers, rows, options, _CANONICAL_MARGIN):
        source.report.remarks.append(f"In {doubt} If so, import again with {flags}.")
        return
    raise MeshcastError(
        f"{source.name}, {doubt} State the file's units, such as {flags}, or --unit temperature=C."
    )


def check_assumed_units(source: Source, headers: dict[str, str], rows: pd.DataFrame) -> None:
    """Ask if wind, humidity or cloud cannot be in the canonical unit that was assumed for it."""
    for field in ("wind", "humidity", "cloud"):
        values = rows[field].dropna()
        if field not in source.report.assumed or len(values) < _MIN_READINGS:
            continue
        if field == "wind":
            is_wrong = values.median() > _MAX_MEDIAN_WIND
            choices = "km/h|mph|knots|m/s"
        else:
            is_wrong = values.max() <= 1 and values.between(0, 1, "neither").any()
            choices = "fraction|%"
        if is_wrong:
            raise MeshcastError(
                f"{source.name}, column {headers[field]}: the values are unlikely in "
                f"{choices.rpartition('|')[2]}. State their unit with --unit {field}={choices}."
            )


def check_assumed_zone(source: Source, rows: pd.DataFrame, zone: str, workspace_zone: str) -> None:
    """Ask if the days are warmest at the wrong hour in `zone`, and at the right one in another."""
    peak = climate.warmest_solar_hour(rows["temperature"], rows["lon"], rows["time"])
    if peak is None or _hours_from_usual_peak(peak) <= _MAX_PEAK_ERROR_HOURS:
        return
    first = rows["time"].iloc[0]
    for other in ("UTC", workspace_zone):
        shift = first.tz_convert(zone).tz_localize(None) - first.tz_convert(other).tz_localize(None)
        if _hours_from_usual_peak(peak + shift / pd.Timedelta(hours=1)) <= _CLOSE_PEAK_HOURS:
            raise MeshcastError(
                f"{source.name}: in {zone}, the days would be warmest at about {peak:.0f}:00 by "
                f"the sun, so the times look like {other}. State their zone, as in "
                f"--timezone {other}."
            )


def _hours_from_usual_peak(solar_hour: float) -> float:
    return abs((solar_hour - climate.WARMEST_SOLAR_HOUR + 12) % 24 - 12)
