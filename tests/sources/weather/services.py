"""Mocks of the weather services, following their descriptions."""

from email.utils import format_datetime

import pandas as pd

from tests.support.service import MockService, Response

HOUR = pd.Timedelta(hours=1)


class MetNorwayService(MockService):
    """Three hourly steps, then two of six hours. A new run is published when `run` changes."""

    def __init__(self, now=None):
        super().__init__()
        self.now = pd.Timestamp(now or pd.Timestamp.now("UTC")).tz_convert("UTC")
        self.run = self.now.floor("h")

    def answer(self, request):
        assert request.path == "/weatherapi/locationforecast/2.0/compact"
        assert request.headers["User-Agent"].startswith("meshcast/")
        if any(len(request.query[name].partition(".")[2]) > 4 for name in ("lat", "lon")):
            return Response(status=403)
        headers = {
            "Last-Modified": _http_date(self.run),
            "Expires": _http_date(self.now + HOUR / 2),
        }
        if request.headers["If-Modified-Since"] == headers["Last-Modified"]:
            return Response(status=304, headers=headers)
        return Response(self.forecast(float(request.query["lat"])), headers=headers)

    def forecast(self, lat):
        def step(hours, period, rain):
            details = {
                "air_temperature": round(lat) + hours,
                "relative_humidity": 60,
                "cloud_area_fraction": 20,
                "wind_speed": 3.5,
            }
            ahead = {"summary": {"symbol_code": "rain"}, "details": {"precipitation_amount": rain}}
            time = f"{self.run + hours * HOUR:%Y-%m-%dT%H:%M:%SZ}"
            return {"time": time, "data": {"instant": {"details": details}, period: ahead}}

        steps = [step(hours, "next_1_hours", hours + 1) for hours in range(3)]
        steps += [step(3, "next_6_hours", 12), step(9, "next_6_hours", 0)]
        meta = {"updated_at": f"{self.run:%Y-%m-%dT%H:%M:%SZ}", "units": {}}
        return {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [139.7, lat, 10]},
            "properties": {"meta": meta, "timeseries": steps},
        }


def _http_date(time):
    return format_datetime(time.to_pydatetime(), usegmt=True)


class OpenMeteoService(MockService):
    """The temperature is the UTC hour, and the wind 5 m/s. The archive is five days late."""

    def __init__(self, now=None, key=None, has_archive=True):
        super().__init__()
        self.now = pd.Timestamp(now or pd.Timestamp.now("UTC")).tz_convert("UTC")
        self.key = key
        self.has_archive = has_archive

    def answer(self, request):
        query = request.query
        if self.key and request.headers["X-Api-Key"] != self.key:
            return Response({"error": True, "reason": "The supplied API key is invalid."}, 400)
        if request.path == "/v1/archive":
            if not self.has_archive:
                return Response({"error": True, "reason": "Needs a higher plan"}, 403)
            first, last = (pd.Timestamp(query[day], tz="UTC") for day in ("start_date", "end_date"))
            assert last <= self.now - 5 * 24 * HOUR
            times = pd.date_range(first, last + 23 * HOUR, freq="h")
        else:
            assert request.path == "/v1/forecast"
            past, ahead = int(query["past_hours"]), int(query["forecast_hours"])
            assert past <= 92 * 24
            assert ahead <= 16 * 24
            times = pd.date_range(self.now.floor("h") - past * HOUR, periods=past + ahead, freq="h")
        assert query["timeformat"] == "unixtime"
        wind, unit = (5, "m/s") if query.get("wind_speed_unit") == "ms" else (18, "km/h")
        values = {
            "temperature_2m": times.hour.tolist(),
            "relative_humidity_2m": [60] * len(times),
            "cloud_cover": [None] * len(times),
            "precipitation": [0.5] * len(times),
            "wind_speed_10m": [wind] * len(times),
        }
        hourly = {name: values[name] for name in query["hourly"].split(",")}
        return {
            "latitude": round(float(query["latitude"]), 1),
            "longitude": round(float(query["longitude"]), 1),
            "utc_offset_seconds": 0,
            "hourly_units": {"time": "unixtime", "temperature_2m": "°C", "wind_speed_10m": unit},
            "hourly": {"time": times.as_unit("s").asi8.tolist(), **hourly},
        }
