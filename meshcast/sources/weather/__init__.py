"""Weather services, asked for the position of each site."""

from meshcast.sources.declaration import TOKEN, Credit, Option, SourceType

TYPES = (
    SourceType(
        name="met-norway",
        title="MET Norway",
        summary="weather forecasts worldwide; free, for commercial use too",
        implementation="meshcast.sources.weather.met_norway:MetNorway",
        feed="weather",
        poll_seconds=3600,
        base_url="https://api.met.no",
        options=(
            Option(
                "contact",
                "your e-mail address or website, which MET Norway asks of every caller",
                metavar="ADDRESS",
            ),
        ),
        credit=Credit("Weather data from MET Norway (CC BY 4.0)", "https://api.met.no/"),
    ),
    SourceType(
        name="open-meteo",
        title="Open-Meteo",
        summary="weather forecasts and two years of history; needs a key or your own server",
        implementation="meshcast.sources.weather.open_meteo:OpenMeteo",
        feed="weather",
        poll_seconds=3600,
        base_url="https://api.open-meteo.com",
        options=(
            Option(TOKEN, "the API key of a paid plan", "secret"),
            Option("non_commercial", "use the free servers, which businesses may not", "switch"),
        ),
        credit=Credit("Weather data by Open-Meteo.com (CC BY 4.0)", "https://open-meteo.com/"),
    ),
)
