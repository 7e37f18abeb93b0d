"""Tills whose receipts are fetched through their APIs.

`till.py` has the cursor, the history and the nightly re-read, so that a till's own module only
lists its locations and turns its replies into `Receipt`s. This file only declares them, since
the command line imports it for its help.
"""

from meshcast.sources.declaration import TOKEN, Option, SourceType

_POLL_SECONDS = 60
_TWO_YEARS_DAYS = 731

_SHARED_OPTIONS = (
    Option(
        "site",
        "the site that a location's sales belong to; by default the one of the same name",
        "list",
        metavar="[LOCATION=]SITE",
        keeps_cursor=True,
    ),
    Option(
        "history_days",
        "how far back the first sync reads",
        "integer",
        default=_TWO_YEARS_DAYS,
        metavar="N",
        keeps_cursor=True,
    ),
)


def _location(text: str) -> Option:
    return Option("location", text, "list", metavar="ID", keeps_cursor=True)


SQUARE = SourceType(
    name="square",
    title="Square",
    summary="receipts and locations from Square",
    implementation="meshcast.sources.tills.square:Square",
    feed="pos",
    poll_seconds=_POLL_SECONDS,
    base_url="https://connect.squareup.com",
    options=(
        Option(TOKEN, "the access token", "secret", required=True, default="SQUARE_TOKEN"),
        _location("a location's id; by default every active one"),
        *_SHARED_OPTIONS,
        Option("client_id", "with OAuth: the application's id", metavar="ID"),
        Option("client_secret_env", "with OAuth: the application's secret", "secret"),
        Option("refresh_token_env", "with OAuth: the refresh token", "secret"),
    ),
)
SMAREGI = SourceType(
    name="smaregi",
    title="スマレジ",
    summary="receipts and stores from スマレジ (Smaregi)",
    implementation="meshcast.sources.tills.smaregi:Smaregi",
    feed="pos",
    poll_seconds=_POLL_SECONDS,
    base_url="https://api.smaregi.jp",
    options=(
        Option(
            TOKEN,
            "the app's client secret, or all of CONTRACT_ID:CLIENT_ID:CLIENT_SECRET",
            "secret",
            required=True,
            default="SMAREGI_SECRET",
        ),
        Option("contract_id", "the contract's id (契約ID)", metavar="ID"),
        Option("client_id", "the app's client id", metavar="ID"),
        _location("a store's id; by default every store"),
        *_SHARED_OPTIONS,
    ),
)
TOAST = SourceType(
    name="toast",
    title="Toast",
    summary="receipts, guests and restaurants from Toast",
    implementation="meshcast.sources.tills.toast:Toast",
    feed="pos",
    poll_seconds=_POLL_SECONDS,
    base_url="https://ws-api.toasttab.com",
    options=(
        Option(
            TOKEN,
            "the client secret, or both of CLIENT_ID:CLIENT_SECRET",
            "secret",
            required=True,
            default="TOAST_SECRET",
        ),
        Option("client_id", "the client id", metavar="ID"),
        _location("a restaurant's GUID; only a partner's account can leave it out"),
        *_SHARED_OPTIONS,
    ),
)
TYPES = (SQUARE, SMAREGI, TOAST)
