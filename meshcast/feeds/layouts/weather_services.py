"""The hourly tables of weather services. JMA's and Open-Meteo's have readers in `weather/`."""

from dataclasses import replace

from meshcast.feeds.layouts.layout import Layout, RowRule
from meshcast.workspace.schema import WEATHER

_SI = {"temperature": "°C", "precipitation": "mm", "wind": "m/s"}
_METRIC = {"temperature": "°C", "precipitation": "mm", "wind": "km/h"}
_US = {"temperature": "°F", "precipitation": "in", "wind": "mph"}
_POSITION = {"lat": "latitude", "lon": "longitude"}
_SKY_NOT_SEEN = "-1|9"  # in a column of oktas

_VISUAL_CROSSING = Layout(
    name="Visual Crossing",
    kind=WEATHER,
    signature="datetime|temp|precipprob",
    columns=_POSITION
    | {
        "time": "datetime",
        "station": "name",
        "temperature": "temp",
        "dew_point": "dew",
        "cloud": "cloudcover",
        "precipitation": "precip",
        "wind": "windspeed",
    },
    unit_systems=(_METRIC, _US, _SI | {"temperature": "K"}),
)

WEATHER_SERVICES = (
    Layout(
        name="Meteostat",
        kind=WEATHER,
        signature="temp|prcp|wspd",
        columns=_POSITION
        | {
            "time": "time|hour|datetime",
            "station": "station",
            "temperature": "temp",
            "dew_point": "dwpt",
            "humidity": "rhum",
            "cloud": "cldc",
            "precipitation": "prcp",
            "wind": "wspd",
        },
        timezone="UTC",
        units=_METRIC | {"cloud": "oktas"},
        unit_systems=(_METRIC, _US),
        missing={"cloud": _SKY_NOT_SEEN},
    ),
    Layout(
        name="DWD daily climate",
        kind=WEATHER,
        signature="STATIONS_ID|MESS_DATUM|TMK",
        refusal="holds daily values, and meshcast needs hourly weather",
    ),
    Layout(
        name="DWD",
        kind=WEATHER,
        signature="STATIONS_ID|MESS_DATUM",
        columns={
            "time": "MESS_DATUM",
            "station": "STATIONS_ID",
            "temperature": "TT_TU|TT_10|TT_STD|TT",
            "humidity": "RF_TU|RF_10|RF_STD",
            "cloud": "V_N",
            "precipitation": "R1",
            "wind": "F|FF|FF_10",
        },
        timezone="UTC",
        units=_SI | {"cloud": "oktas", "humidity": "%"},
        missing={"cloud": _SKY_NOT_SEEN},
    ),
    Layout(
        name="NOAA Local Climatological Data",
        kind=WEATHER,
        signature="DATE|HourlyDryBulbTemperature",
        columns=_POSITION
        | {
            "time": "DATE",
            "station": "STATION",
            "temperature": "HourlyDryBulbTemperature",
            "dew_point": "HourlyDewPointTemperature",
            "humidity": "HourlyRelativeHumidity",
            "cloud": "HourlySkyConditions",
            "precipitation": "HourlyPrecipitation",
            "wind": "HourlyWindSpeed",
        },
        # FM-15 is the routine report. The others repeat its rain, or sum a day or a month.
        skipped=(
            RowRule(
                "REPORT_TYPE",
                "FM-15|SAO|AUTO|SY-MT|CRN05",
                "special, synoptic and summary reports",
                other_values=True,
            ),
        ),
        standard_time=True,
        unit_systems=(_SI, _US),  # of the second version, and of the first
    ),
    _VISUAL_CROSSING,
    replace(_VISUAL_CROSSING, signature="datetime|temp|feelslike|dew"),
    replace(_VISUAL_CROSSING, signature="datetime|temp|precip|windspeed|conditions"),
    Layout(
        name="Environment Canada",
        kind=WEATHER,
        signature="Climate ID|Date/Time (LST)",
        columns=_POSITION
        | {
            "time": "Date/Time (LST)",
            "temperature": "Temp",
            "humidity": "Rel Hum",
            "precipitation": "Precip. Amount",
            "wind": "Wind Spd",
        },
        standard_time=True,
    ),
    Layout(
        name="Iowa Environmental Mesonet",
        kind=WEATHER,
        signature="station|valid|tmpf",
        columns={
            "time": "valid",
            "station": "station",
            "temperature": "tmpf",
            "humidity": "relh",
            "precipitation": "p01i",
            "wind": "sknt",
        },
        timezone="UTC",
        units=_US | {"wind": "knots"},
    ),
    Layout(
        name="OpenWeather history",
        kind=WEATHER,
        signature="dt|dt_iso|temp",
        columns={
            "time": "dt_iso",
            "temperature": "temp",
            "dew_point": "dew_point",
            "cloud": "clouds_all",
            "precipitation": "rain_1h",
            "wind": "wind_speed",
        },
        unit_systems=(_SI, _SI | {"temperature": "K"}, _US | {"precipitation": "mm"}),
        dry_if_blank=True,
    ),
    Layout(
        name="기상청 ASOS",
        kind=WEATHER,
        signature="지점|일시|기온",
        columns={
            "time": "일시",
            "station": "지점명|지점",
            "temperature": "기온",
            "humidity": "습도",
            "cloud": "전운량",
            "precipitation": "강수량",
            "wind": "풍속",
        },
        timezone="Asia/Seoul",
        dry_if_blank=True,
    ),
)

# Meteostat's older bulk files have no header: a date, an hour and eleven values.
HEADERLESS_WEATHER = {
    r"\d{4}-\d\d-\d\d,\d\d(,-?[\d.]*){7,11}": (
        "date|hour|temp|dwpt|rhum|prcp|snow|wdir|wspd|wpgt|pres|tsun|coco"
    ),
}
