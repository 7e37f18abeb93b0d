"""A slow reference implementation of the hourly features, to check the fast one against.

It computes one value at a time from dictionaries, and follows docs/methods.md.
"""

import math
import statistics
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import holidays

from tests.support.town import STEP, ZONE

NAN = math.nan
HOUR = timedelta(hours=1)
LOCAL = ZoneInfo(ZONE)
HOLIDAYS = holidays.country_holidays("US")


def known(values):
    return [value for value in values if not math.isnan(value)]


def over_known(function, values, least=1):
    values = known(values)
    return function(values) if len(values) >= least else NAN


def mean(values):
    return over_known(statistics.fmean, values)


def weighted_mean(pairs):
    pairs = [(value, weight) for value, weight in pairs if not math.isnan(value + weight)]
    return sum(v * w for v, w in pairs) / sum(w for _, w in pairs) if pairs else NAN


def first_known(*values):
    return next(iter(known(values)), NAN)


def day_of(time) -> date:
    return time.astimezone(LOCAL).date()


def day_off(day):
    return day.weekday() >= 5 or day in HOLIDAYS


def days_before(time, days):
    wall = time.astimezone(LOCAL).replace(tzinfo=None, fold=0) - timedelta(days)
    return wall.replace(tzinfo=LOCAL).astimezone(UTC)


def floor(time, minutes):
    return time - timedelta(minutes=time.minute % minutes)


def usual_of(value_at, hour, days):
    """The usual level, and its daily part."""
    today = day_of(hour)
    weekly = [
        value_at(days_before(hour, back))
        for back in days
        if back % 7 == 0 and today not in HOLIDAYS and today - timedelta(back) not in HOLIDAYS
    ]
    daily = weighted_mean(
        (value_at(days_before(hour, back)), 0.5 ** (back / 7))
        for back in days[:28]
        if day_off(today - timedelta(back)) == day_off(today)
    )
    return mean([over_known(statistics.median, weekly), daily]), daily


class Reference:
    """Valid only for sites that send hourly totals and never close for a day."""

    def __init__(self, town, gap_days=1):
        def utc(time):
            return time.to_pydatetime().astimezone(UTC)

        self.days = list(range(gap_days, gap_days + 56))
        self.sold = {(row.site, utc(row.time)): row.sales for row in town.pos.itertuples()}
        self.people = {(r.cell, utc(r.time)): r.population for r in town.population.itertuples()}
        self.weather_versions = {}
        for row in town.weather.assign(
            issued=town.weather["issued"].fillna(town.weather["time"])
        ).itertuples():
            self.weather_versions.setdefault(utc(row.time), []).append((utc(row.issued), row))

    def sales(self, site, hour):
        return self.sold.get((site, hour), NAN)

    def usual(self, site, hour):
        return usual_of(lambda time: self.sales(site, time), hour, self.days)[0]

    def offset(self, site, hour):
        last_hour = hour.replace(hour=0) - timedelta(self.days[0])
        return 1 + 0.05 * mean(self.sales(site, last_hour - n * HOUR) for n in range(28 * 24))

    def hour_of_people(self, cell, end):
        steps = range(0, 60, STEP)
        return mean(self.people.get((cell, end - timedelta(minutes=m)), NAN) for m in steps)

    def usual_people(self, cell, end):
        def whole(hour):
            return usual_of(lambda t: self.hour_of_people(cell, t), hour, list(range(1, 29)))[0]

        before, after = whole(floor(end, 60)), whole(floor(end, 60) + HOUR)
        return before + (after - before) * end.minute / 60

    def weather(self, name, hour, issued):
        versions = [
            (time, getattr(row, name))
            for time, row in self.weather_versions.get(hour, [])
            if time <= issued
        ]
        return max(versions)[1] if versions else NAN

    def live(self, site, cells, neighbours, issued: datetime, target: datetime):
        """`neighbours` maps the nearest sites to their distances in km."""
        offset = self.offset(site, target)
        usual = self.usual(site, target)
        last_hour = floor(issued, 60) - HOUR

        def departure(actual, expected):
            return math.log((actual + offset) / (expected + offset))

        weeks = [self.sales(site, days_before(target, back)) for back in self.days if back % 7 == 0]
        daily = usual_of(lambda time: self.sales(site, time), target, self.days)[1]
        result = {
            "usual": usual,
            "offset": offset,
            "surge_above": mean(weeks) + 1.2 * statistics.stdev(known(weeks)),
            "history_daily": departure(daily, usual),
            "history_mean": departure(mean(weeks), usual),
            "history_hour_before": departure(self.usual(site, target - HOUR), usual),
            "history_last_week": departure(weeks[0], usual),
            "calendar_hour": target.astimezone(LOCAL).hour,
            "calendar_weekday": day_of(target).weekday(),
            "calendar_day_off": day_off(day_of(target)),
            "calendar_next_day_off": day_off(day_of(target) + timedelta(1)),
            "calendar_holiday": day_of(target) in HOLIDAYS,
            "calendar_lead_minutes": (target - issued).total_seconds() / 60,
        }
        recent = [
            (self.sales(site, last_hour - n * HOUR), self.usual(site, last_hour - n * HOUR))
            for n in range(72)
        ]
        for lag in range(3):
            result[f"pace_own_{lag + 1}h"] = departure(*recent[lag])
        for half_life in (2, 8, 48):
            window = [
                (pair, 0.5 ** (n / half_life)) for n, pair in enumerate(recent[: 6 * half_life])
            ]
            window = [(pair, weight) for pair, weight in window if not math.isnan(pair[0])]
            means = (
                weighted_mean((pair[side], weight) for pair, weight in window) for side in (0, 1)
            )
            result[f"pace_own_mean_{half_life}h"] = departure(*means)

        analogs = []
        for back in self.days[:28]:
            gaps = [
                departure(
                    recent[lag][0], self.sales(site, days_before(last_hour - lag * HOUR, back))
                )
                for lag in range(2)
            ]
            gaps[1] = first_known(gaps[1], gaps[0])
            then = departure(self.sales(site, days_before(target, back)), usual)
            weight = (3 if back % 7 == 0 else 1) * 0.5 ** (back / 21)
            weight *= (
                1 if day_off(day_of(target) - timedelta(back)) == day_off(day_of(target)) else 0.1
            )
            analogs.append(
                (
                    then + 0.6 * gaps[0] + 0.2 * gaps[1],
                    weight / (0.02 + gaps[0] ** 2 + gaps[1] ** 2 / 2),
                )
            )
        result["pace_look_alike"] = weighted_mean(analogs)
        result["pace_carried_day"] = analogs[0][0]
        result["pace_carried_week"] = analogs[6][0]

        sums = [0, 0]
        for other, km in neighbours.items():
            pair = (self.sales(other, last_hour), self.usual(other, last_hour))
            other_offset = self.offset(other, target)
            if not math.isnan(sum(pair)):
                for side in (0, 1):
                    sums[side] += (
                        (pair[side] + other_offset / 8) / math.sqrt(other_offset) / (0.5 + km)
                    )
        result["pace_near_1h"] = math.log(sums[0] / sums[1])

        step = floor(issued, STEP)
        rings = {"own": cells[:1], "near": cells[1:9], "ring": cells[9:25], "area": cells}
        for ring, members in rings.items():
            pairs = [
                (self.hour_of_people(cell, step), self.usual_people(cell, step)) for cell in members
            ]
            pairs = [pair for pair in pairs if not math.isnan(sum(pair))]
            people = sum(pair[0] for pair in pairs)
            usual_people = sum(pair[1] for pair in pairs)
            result[f"crowd_{ring}"] = math.log((people + 1) / (usual_people + 1)) if pairs else NAN
        result["crowd_own_less_near"] = result["crowd_own"] - result["crowd_near"]

        hours = (target + HOUR, floor(issued, 60), floor(issued, 60) - HOUR)
        for name in ("temperature", "humidity"):
            result[f"weather_{name}"] = first_known(
                *(self.weather(name, hour, issued) for hour in hours)
            )
        return result

    def paper(self, site, cells, issued: datetime, target: datetime):
        today = day_of(target)
        angle = target.astimezone(LOCAL).hour / 24 * 2 * math.pi
        result = {f"calendar_weekday_{n}": today.weekday() == n for n in range(7)}
        result |= {"calendar_hour_sine": math.sin(angle), "calendar_hour_cosine": math.cos(angle)}
        result["calendar_day_off"] = day_off(today)
        result["calendar_next_day_off"] = day_off(today + timedelta(1))

        hours = (target, min(target, floor(issued, 60)), min(target, floor(issued, 60)) - HOUR)
        for name in ("temperature", "humidity", "precipitation"):
            result[f"weather_{name}"] = first_known(
                *(self.weather(name, hour, issued) for hour in hours)
            )
        result["weather_warmer_than_yesterday"] = first_known(
            *(
                self.weather("temperature", h, issued)
                - self.weather("temperature", h - 24 * HOUR, issued)
                for h in hours
            )
        )

        def months_back(back):
            then = today - timedelta(back)
            return 12 * (today.year - then.year) + today.month - then.month

        def alike(name, width):
            now = result[f"weather_{name}"] // width
            return [
                b
                for b in year
                if self.weather(name, days_before(target, b), issued) // width == now
            ]

        year = range(14, 14 + 364)
        groups = {
            "weekday": [back for back in year if back % 7 == 0],
            "hour": year,
            "last_month": [back for back in year if months_back(back) == 1],
            "last_year": [b for b in range(14, 398) if b % 7 == 0 and months_back(b) == 12],
            "like_temperature": alike("temperature", 5),
            "like_humidity": alike("humidity", 20),
        }
        for group, days in groups.items():
            values = [self.sales(site, days_before(target, back)) for back in days]
            result[f"history_{group}_mean"] = mean(values)
            result[f"history_{group}_std"] = over_known(statistics.stdev, values, least=2)
            result[f"history_{group}_max"] = over_known(max, values)
            result[f"history_{group}_min"] = over_known(min, values)
        result["history_two_weeks_earlier"] = self.sales(site, days_before(target, 14))

        scales = {
            "step": (
                timedelta(minutes=STEP),
                lambda cell, time: self.people.get((cell, time), NAN),
            ),
            "hour": (HOUR, self.hour_of_people),
        }
        for scale, (stride, people) in scales.items():
            for lag in range(6):
                now = floor(issued, STEP) - lag * stride
                own = people(cells[0], now)
                around, before = (
                    mean(people(cell, t) for cell in cells[1:9]) for t in (now, now - stride)
                )
                result[f"crowd_own_change_{scale}_{lag}"] = own - people(cells[0], now - stride)
                result[f"crowd_less_neighbours_{scale}_{lag}"] = own - around
                result[f"crowd_less_neighbours_before_{scale}_{lag}"] = own - before
        return result
