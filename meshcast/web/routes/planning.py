"""The page of the daily plan."""

from typing import Literal

from fastapi import APIRouter
from fastapi.responses import HTMLResponse

from meshcast.features.calendar import day_date
from meshcast.models.daily.loading import business_day
from meshcast.models.daily.plan_store import plan_cache_key, stored_plan
from meshcast.models.daily.planning import FEWEST_DAYS
from meshcast.web.pages.common import site_names
from meshcast.web.pages.plan import plan_context
from meshcast.web.viewer import CurrentViewer

router = APIRouter(include_in_schema=False)


@router.get("/plan")
def plan(
    viewer: CurrentViewer, site: str = "", per: Literal["day", "3days", "week"] = "day"
) -> HTMLResponse:
    workspace = viewer.workspace
    locale = viewer.locale
    chosen = viewer.permitted_site(site)

    def message_page(english: str, japanese: str, *values: object) -> HTMLResponse:
        title = locale("The next four weeks", "4週間の予測")
        return viewer.page("message.html", title=title, message=locale(english, japanese, *values))

    stored = viewer.cache.get("plan", plan_cache_key(workspace), lambda: stored_plan(workspace))
    if stored is None:
        return message_page(
            "There is no plan yet. One is made every day once there are {} days of POS, and "
            "`meshcast daily` makes one now.",
            "予測はまだありません。POSが{}日分たまると毎日作成されます。"
            "`meshcast daily` で今すぐ作成することもできます。",
            FEWEST_DAYS,
        )
    shown = stored if chosen is None else stored.only((stored.keys["site"] == chosen).to_numpy())
    if shown.keys.empty:
        return message_page(
            'The plan has no site "{}". A site joins it on the day after its first POS.',
            "予測に店舗「{}」はありません。最初のPOSの翌日から予測に加わります。",
            chosen,
        )
    names = site_names(workspace)
    choices = [] if viewer.only_site else list(stored.keys["site"])
    return viewer.page(
        "plan.html",
        **plan_context(workspace, shown, per, locale),
        site=chosen,
        sites=[(choice, names.get(choice, choice)) for choice in choices],
        today=day_date(business_day(workspace, viewer.now)),
    )
