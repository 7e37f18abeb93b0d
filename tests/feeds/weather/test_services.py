"""Weather services' tables, and the units and zones that a table does not state."""

# ruff: noqa: E501
import numpy as np
import pandas as pd
import pytest

from meshcast.feeds.layouts.vendors import VENDORS
from meshcast.workspace.schema import WEATHER

LCD = "STATION,DATE,REPORT_TYPE,HourlyDewPointTemperature,HourlyDryBulbTemperature,HourlyPrecipitation,HourlyRelativeHumidity,HourlySkyConditions,HourlyWindSpeed,REPORT_TYPE\n"
CROSSING = "name,datetime,temp,dew,humidity,precip,precipprob,windspeed,cloudcover\n"
# By the name of the layout: samples that each hold 10 °C, 2.54 mm and 5 m/s at 12:00 in Tokyo.
SERVICES = {
    "Meteostat": [
        "time,temp,dwpt,rhum,prcp,wspd\n2025-04-13 03:00:00,10,0,50,2.54,18\n",
        "year,month,day,hour,temp,temp_source,prcp,wspd,cldc\n2025,4,13,3,10,metar,2.54,18,9\n",
        "2025-04-13,03,10.0,0.0,50,2.54,,200,18.0,,1015.0,,\n",
    ],
    "DWD": ["STATIONS_ID;MESS_DATUM;QN_9;TT_TU;RF_TU;  R1;   F;V_N;eor\n  44;2025041303; 3; 10.0;-999; 2.54; 5.0; -1;eor\n"],
    "NOAA Local Climatological Data": [
        LCD + "1,2025-04-13T11:40:00,FM-16,32,50,0.05,50,,11,FM-16\n1,2025-04-13T12:00:00,FM-15,32,50,0.10,50,OVC:08 20,11.185,FM-15\n1,2025-04-13T23:59:00,SOD  ,,,,,,,SOD  \n",
        LCD + "1,2025-04-13T12:00:00,FM-15,0,10,2.54,50,,5,FM-15\n",
    ],
    "Visual Crossing": [
        CROSSING + "Town,2025-04-13T12:00:00,50,32,50,0.1,100,11.185,80\n",
        CROSSING + "Town,2025-04-13T12:00:00,10,0,50,2.54,100,18,80\n",
    ],
    "Environment Canada": ["Longitude (x),Latitude (y),Climate ID,Date/Time (LST),Year,Month,Day,Time (LST),Temp (°C),Precip. Amount (mm),Wind Spd (km/h)\n139.7,35.7,1,2025-04-13 12:00,2025,04,13,12:00,10,2.54,18\n"],
    "OpenWeather history": ["dt,dt_iso,timezone,lat,lon,temp,wind_speed,rain_1h\n1744513200,2025-04-13 03:00:00 +0000 UTC,32400,35.7,139.7,283.15,5,2.54\n"],
    "Iowa Environmental Mesonet": ["station,valid,tmpf,relh,sknt,p01i\nRJTT,2025-04-13 03:00,50,M,9.719,0.1\n"],
    "기상청 ASOS": ["지점,지점명,일시,기온(°C),강수량(mm),풍속(m/s),전운량(10분위)\n108,서울,2025-04-13 12:00,10,2.54,5,8\n"],
}  # fmt: skip


@pytest.fixture
def weather(read):
    return lambda content, **options: read(content, "weather", site="0012", **options)


def test_every_service_has_a_sample():
    names = {layout.name for layout in VENDORS if layout.kind is WEATHER and not layout.refusal}
    assert set(SERVICES) == names


@pytest.mark.parametrize("content", [text for texts in SERVICES.values() for text in texts])
def test_each_service_in_its_zone_and_units(weather, content):
    rows = weather(content)[["time", "temperature", "precipitation", "wind"]]
    assert rows.to_numpy().tolist() == [["2025-04-13 12:00", 10, 2.54, 5]]


def test_a_date_and_hour_of_the_last_century_is_not_unix_time(weather):
    content = "STATIONS_ID;MESS_DATUM;TT_TU\n44;1995010103;1.0\n"
    assert weather(content)["time"].tolist() == ["1995-01-01 12:00"]


def test_traces_suspect_values_sky_codes_and_standard_time(weather):
    content = LCD + "1,2025-07-13T12:51:00,FM-15,60,80,T,50,FEW:02 70 BKN:07 250,95s,FM-15\n"
    rows = weather(content, timezone="America/New_York")
    assert rows.drop(columns=["lat", "lon"]).iloc[0].to_dict() == {
        "time": "2025-07-14 02:51",  # 14 hours from New York's standard time, also in summer
        "temperature": 26.667,
        "humidity": 50,
        "cloud": 75,
        "precipitation": 0,
    }


def test_units_that_the_values_do_not_show_are_asked_for(weather, refusal):
    content = CROSSING + "Town,2025-01-13T12:00:00,20,20,100,0,0,36,80\n"
    assert "--unit temperature=F (with mph" in refusal(content, "weather", site="0012")
    assert weather(content, units={"temperature": "C"})["wind"].tolist() == [10]


@pytest.mark.parametrize(("header", "value"), [("temp", 35.6), ("temperature", 50)])
def test_fahrenheit_is_not_taken_for_a_hot_winter(weather, refusal, header, value):
    content = f"time,{header}\n2025-01-13 12:00,{value}\n"
    assert "--unit temperature=F" in refusal(content, "weather", site="0012")
    assert weather(content, units={"temperature": "F"})["temperature"].item() in (2, 10)
    assert weather(content.replace("-01-", "-08-"))["temperature"].item() == value


def days_of(**columns):
    """Five days in the site's local time, which are warmest at 14:00."""
    times = pd.date_range("2025-04-13", periods=120, freq="h")
    return pd.DataFrame(
        {"time": times, "temp": 15 + 5 * np.cos((times.hour - 14) * np.pi / 12)} | columns
    )


def test_days_that_are_warmest_at_dawn_are_in_another_zone(weather, refusal):
    local = days_of()
    in_utc = local.assign(time=local["time"] - pd.Timedelta(hours=9)).to_csv(index=False)
    assert "--timezone UTC" in refusal(in_utc, "weather", site="0012")
    assert weather(in_utc, timezone="UTC").equals(weather(local.to_csv(index=False)))
    meteostat = days_of(prcp=0, wspd=9).to_csv(index=False)
    assert "--timezone Asia/Tokyo" in refusal(meteostat, "weather", site="0012")


@pytest.mark.parametrize(
    ("header", "value", "flag"), [("wind speed", 18, "wind="), ("rh", 0.6, "humidity=")]
)
def test_other_unlikely_units_are_asked_for(refusal, header, value, flag):
    content = days_of(**{header: value}).to_csv(index=False)
    assert f"--unit {flag}" in refusal(content, "weather", site="0012")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"timezone": "Mars"}, "not a time zone"),
        ({"units": {"wind": "Bft"}}, "not a unit"),
        ({"units": {"snow": "cm"}}, "use one of"),
        ({"amount": "line"}, "does not apply"),
    ],
)
def test_bad_flags(refusal, options, message):
    assert message in refusal("time,temp\n2025-04-13 12:00,9\n", "weather", site="0012", **options)
