"""Cities that publish live counts of people."""

from meshcast.sources.declaration import TOKEN, Credit, Option, SourceType

TYPES = (
    SourceType(
        name="seoul",
        title="Seoul Open Data Plaza",
        summary="people present in 121 areas of Seoul; needs a free key",
        implementation="meshcast.sources.crowds.seoul:Seoul",
        feed="population",
        poll_seconds=300,
        base_url="http://openapi.seoul.go.kr:8088",
        options=(
            Option(TOKEN, "the key", "secret", required=True, default="SEOUL_KEY"),
            Option("place", "an area's code, such as POI009; default all", "list", metavar="CODE"),
            Option("areas", "the city's file of the areas' outlines, for the map", metavar="FILE"),
        ),
        credit=Credit(
            "Population data from the Seoul Metropolitan Government (KOGL Type 1)",
            "https://data.seoul.go.kr/",
        ),
        delay_minutes=35,  # about 30 at the source, and up to 5 until the next poll
    ),
    SourceType(
        name="melbourne",
        title="City of Melbourne",
        summary="people passing about 100 counters in central Melbourne; free",
        implementation="meshcast.sources.crowds.melbourne:Melbourne",
        feed="population",
        poll_seconds=300,
        base_url="https://data.melbourne.vic.gov.au",
        credit=Credit(
            "Pedestrian counts from the City of Melbourne (CC BY)",
            "https://data.melbourne.vic.gov.au/",
        ),
        delay_minutes=45,  # from 20 to 45, since counts are published every quarter of an hour
    ),
)
