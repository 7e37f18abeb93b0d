"""Seoul's live estimates of the people present in each of its busy areas. It has no history."""

from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

import geopandas as gpd
import msgspec
import pandas as pd
from pyogrio.errors import DataLayerError, DataSourceError

from meshcast.errors import listing
from meshcast.geo.cell_shapes import WGS84
from meshcast.sources.failures import Reason, SourceError
from meshcast.sources.source import Cursor, Page, Source, Trial
from meshcast.workspace.schema import CELLS, POPULATION

_UNUSED_NUMBERS = {22, 28, 57, 62, 65, 69, 75, 97, 99, 113}
PLACES = tuple(f"POI{number:03}" for number in range(1, 132) if number not in _UNUSED_NUMBERS)
_TRIAL_PLACE = "POI009"  # the one for which the city's sample key answers too
_BAD_KEY = "INFO-100"
_NO_SUCH_PLACE = ("ERROR-500", "INFO-200")
_POSITIONS_ADVICE = (
    "The areas' positions are a separate download from data.seoul.go.kr. For the map, connect "
    "again with --areas and that Shapefile, or give cell, lat and lon with `meshcast import cells`."
)


class _Area(msgspec.Struct, rename="upper"):
    area_cd: str
    area_ppltn_min: float
    area_ppltn_max: float
    ppltn_time: str  # on Seoul's clock
    replace_yn: str = "N"  # "Y" if the figure is a four-week mean that stands in for a reading


class _Result(msgspec.Struct):
    dotted_code: str = msgspec.field(default="", name="RESULT.CODE")
    plain_code: str = msgspec.field(default="", name="CODE")


class _Answer(_Result):
    """Errors come with status 200, and have their code at the top or inside `RESULT`."""

    areas: list[_Area] = msgspec.field(default_factory=list, name="SeoulRtd.citydata_ppltn")
    result: _Result = msgspec.field(default_factory=_Result, name="RESULT")

    @property
    def code(self) -> str:
        inner = self.result
        return self.dotted_code or self.plain_code or inner.dotted_code or inner.plain_code


class Seoul(Source):
    """One call for each area. The cursor has each area's newest reading time."""

    def check(self) -> Trial:
        places = self.context.options["place"] or [_TRIAL_PLACE]
        if unknown := [place for place in places if self._area(place) is None]:
            raise _unknown_places(unknown)
        if not (areas := self.context.options["areas"]):
            return Trial([_POSITIONS_ADVICE])
        path = Path(areas).expanduser().resolve()
        return Trial([f"{len(_cells(path))} areas have a position."], {"areas": str(path)})

    def fetch(self, cursor: Cursor) -> Iterator[Page]:
        areas = self.context.options["areas"]
        if areas and cursor.get("areas") != areas:
            cursor["areas"] = areas
            yield Page(cursor, {CELLS: _cells(Path(areas))})
        newest = cursor.setdefault("newest", {})
        places = self.context.options["place"] or PLACES
        unknown = []
        for place in places:
            area = self._area(place)
            if area is None:
                unknown.append(place)
            elif area.replace_yn != "Y" and area.ppltn_time != newest.get(area.area_cd):
                rows = _population(area)
                newest[area.area_cd] = area.ppltn_time
                yield Page(cursor, {POPULATION: rows})
        if len(unknown) == len(places):
            raise _unknown_places(unknown)
        if unknown:
            yield Page(cursor, notes=[str(_unknown_places(unknown))])

    def _area(self, place: str) -> _Area | None:
        """None if the service has nothing for that code."""
        key = quote(self.context.secret(), safe="")
        reply = self.http.get(f"/{key}/json/citydata_ppltn/1/5/{quote(place, safe='')}")
        is_xml = reply.body.lstrip().startswith(b"<")  # as the refusal of a key is
        if is_xml and _BAD_KEY.encode() in reply.body:
            raise SourceError(Reason.DENIED, "The service does not accept the key.")
        answer = reply.parse(_Answer)
        if answer.areas:
            return answer.areas[0]
        if answer.code in _NO_SUCH_PLACE:
            return None
        reason = Reason.DENIED if answer.code == _BAD_KEY else Reason.BAD_REPLY
        raise SourceError(reason, f"The service gave no reading, and the code {answer.code!r}.")


def _unknown_places(places: list[str]) -> SourceError:
    return SourceError(
        Reason.SETTINGS,
        f"Seoul has no reading for {listing(places)}.",
        remedy="Check the codes against the city's list, and connect again with --place.",
    )


def _population(area: _Area) -> pd.DataFrame:
    """The service gives a range, whose middle is taken."""
    try:
        time = pd.to_datetime(area.ppltn_time, format="ISO8601").tz_localize("Asia/Seoul")
    except (ValueError, TypeError):
        time = None
    if time is None or pd.isna(time):
        raise SourceError(Reason.BAD_REPLY, f"The reading of {area.area_cd} has no usable time.")
    people = (area.area_ppltn_min + area.area_ppltn_max) / 2
    return pd.DataFrame(
        [{"time": time.tz_convert("UTC"), "cell": area.area_cd, "population": people}]
    )


def _cells(path: Path) -> pd.DataFrame:
    """`cell, lat, lon`: a point inside each outline of a Shapefile, zipped or not, or GeoJSON."""
    try:
        # Only the codes are read, so the encoding of the Korean names does not matter.
        outlines = gpd.read_file(path, columns=["AREA_CD"], encoding="latin-1")
    except (DataLayerError, DataSourceError) as error:
        cause = f"{path} cannot be read: {error}"
        raise SourceError(Reason.SETTINGS, cause, remedy=_POSITIONS_ADVICE) from None
    if "AREA_CD" not in outlines or getattr(outlines, "crs", None) is None:
        cause = f"{path} lacks the column AREA_CD or a coordinate system."
        raise SourceError(Reason.SETTINGS, cause, remedy=_POSITIONS_ADVICE)
    points = outlines.to_crs(WGS84).make_valid().representative_point()
    return pd.DataFrame({"cell": outlines["AREA_CD"], "lat": points.y, "lon": points.x}).dropna()
