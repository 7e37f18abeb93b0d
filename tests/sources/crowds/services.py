"""Mocks of the cities' crowd feeds, following their descriptions."""

import re

import pandas as pd

from tests.support.service import MockService, Response


class SeoulService(MockService):
    """`areas` maps a code to (time on Seoul's clock, least people, most people, "Y" or "N")."""

    def __init__(self, areas, key="seoul-key"):
        super().__init__()
        self.areas = areas
        self.key = key

    def answer(self, request):
        key, place = re.fullmatch(r"/(.+)/json/citydata_ppltn/1/5/(\w+)", request.path).groups()
        if key != self.key:
            return Response(b"<RESULT><CODE>INFO-100</CODE><MESSAGE>bad key</MESSAGE></RESULT>")
        if place not in self.areas:
            return {"RESULT.CODE": "ERROR-500", "RESULT.MESSAGE": "error"}
        time, least, most, replaced = self.areas[place]
        area = {
            "AREA_CD": place,
            "AREA_PPLTN_MIN": str(least),
            "AREA_PPLTN_MAX": str(most),
            "REPLACE_YN": replaced,
            "PPLTN_TIME": time,
        }
        return {"SeoulRtd.citydata_ppltn": [area], "RESULT": {"RESULT.CODE": "INFO-000"}}


class MelbourneService(MockService):
    """`minutes` are (counter, time, people), and `hours` (counter, date, hour, people)."""

    def __init__(self, minutes=(), hours=None, now=None):
        super().__init__()
        self.sensors = [(1, -37.8135, 144.9652), (2, -37.811, 144.9643), (3, None, None)]
        self.minutes = list(minutes)
        self.hours = hours
        self.now = pd.Timestamp(now or pd.Timestamp.now("UTC"))

    def answer(self, request):
        pattern = (
            r"/api/explore/v2\.1/catalog/datasets/pedestrian-counting-system-(.+)/exports/json"
        )
        dataset = re.fullmatch(pattern, request.path)[1]
        if dataset == "sensor-locations":
            return _records(self.sensors, "location_id latitude longitude")
        where = request.query["where"]
        if dataset == "past-hour-counts-per-minute":
            hours = int(re.fullmatch(r"sensing_datetime >= now\(hours=-(\d+)\)", where)[1])
            since = self.now - pd.Timedelta(hours=hours)
            rows = [(c, time.isoformat(), n) for c, time, n in self.minutes if time >= since]
            return _records(rows, "location_id sensing_datetime total_of_directions")
        if self.hours is None:
            return Response({"error_code": "ODSQLError", "message": "Unknown field"}, 400)
        start, end = re.findall(r"date'([\d-]+)'", where)
        rows = [row for row in self.hours if start <= row[1] < end]
        return _records(rows, "location_id sensing_date hourday pedestriancount")


def _records(rows, names):
    return [dict(zip(names.split(), row, strict=True)) for row in rows]
