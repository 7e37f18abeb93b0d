"""The daily plan."""

from typing import Literal

from fastapi import APIRouter
from fastapi.responses import HTMLResponse

from meshcast.features.calendar import day_date
from meshcast.models.daily.loading import business_day
from meshcast.models.daily.plan_store import plan_stamp, stored_plan
from meshcast.models.daily.planning import FEWEST_DAYS
from meshcast.web.pages import plan as plan_page
from meshcast.web.pages.item_tables import site_names
from meshcast.web.viewer import Viewing

router = APIRouter(include_in_schema=False)


@router.get("/plan")
def plan(
    viewer: Viewing, site: str = "", per: Literal["day", "3days", "week"] = "day"
) -> HTMLResponse:
    workspace, t, chosen = viewer.workspace, viewer.locale, viewer.site(site or None)

    def needs(english: str, japanese: str, *values: object) -> HTMLResponse:
        title = t("The next four weeks", "4週間の予測")
        return viewer.page("message.html", title=title, message=t(english, japanese, *values))

    whole = viewer.cache.get("plan", plan_stamp(workspace), lambda: stored_plan(workspace))
    if whole is None:
        return needs(
            "There is no plan yet. One is made every day once there are {} days of POS, and "
            "`meshcast daily` makes one now.",
            "予測はまだありません。POSが{}日分たまると毎日作成されます。"
            "`meshcast daily` で今すぐ作成することもできます。",
            FEWEST_DAYS,
        )
    shown = whole if chosen is None else whole.only((whole.keys["site"] == chosen).to_numpy())
    if shown.keys.empty:
        return needs(
            'The plan has no site "{}". A site joins it on the day after its first POS.',
            "予測に店舗「{}」はありません。最初のPOSの翌日から予測に加わります。",
            chosen,
        )
    names = site_names(workspace)
    return viewer.page(
        "plan.html",
        **plan_page.values(workspace, shown, per, t),
        site=chosen,
        sites=[(id_, names.get(id_, id_)) for id_ in whole.keys["site"] if not viewer.only_site],
        today=day_date(business_day(workspace, viewer.now)),
    )
