"""The steps from a new workspace to its first week: add sales, describe the shop, and train."""

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import JSONResponse, RedirectResponse

from meshcast.errors import ForbiddenError
from meshcast.sources.registry import TYPES
from meshcast.web.admin.learning import BacktestAccuracy, learn
from meshcast.web.admin.page import Admin, CurrentAdmin
from meshcast.web.admin.sections.sites import store_sites
from meshcast.web.admin.state import AdminState
from meshcast.web.viewer import CurrentViewer, Viewer
from meshcast.workspace.schema import POS

router = APIRouter()

_SHOWN_SITES = 12  # a larger chain gives its sites' settings in a file


@router.get("/setup")
def claim_page(viewer: CurrentViewer) -> Response:
    """Where the one-time link leads if the workspace exists already, and has never had a token."""
    request = viewer.request
    state: AdminState = request.app.state.admin
    response = RedirectResponse("./setup", 303)
    if _is_open(viewer) and state.claim.take(request, response):
        return response
    if _is_open(viewer) and state.claim.is_held_by(request):
        return viewer.page("admin/claim.html")
    is_admin = request.state.token is not None and request.state.token.role == "admin"
    if "claim" in request.query_params and not is_admin:
        raise _spent_link(viewer)
    needs_sales = request.state.trusted and viewer.workspace.history.extent(POS) is None
    return RedirectResponse("./setup/data" if needs_sales else "./settings", 303)


@router.post("/setup")
def claim(viewer: CurrentViewer) -> Response:
    state: AdminState = viewer.request.app.state.admin
    if not (_is_open(viewer) and state.claim.is_held_by(viewer.request)):
        raise _spent_link(viewer)
    response = RedirectResponse("./setup", 303)
    state.claim.redeem(viewer.workspace.folder, viewer.request, response)
    return response


@router.get("/setup/data")
def data_page(admin: CurrentAdmin) -> Response:
    tills = [declared for declared in TYPES.values() if declared.feed == "pos"]
    return admin.show("setup_data.html", tills=tills)


@router.get("/setup/shop")
def shop_page(admin: CurrentAdmin) -> Response:
    sites = admin.viewer.cache.sites
    if sites.empty:
        return admin.go("/setup/data")
    shown = sites.astype(object).where(sites.notna(), None).head(_SHOWN_SITES)
    return admin.show(
        "setup_shop.html", sites=shown.to_dict("index"), has_more=len(sites) > len(shown)
    )


@router.post("/setup/shop")
def save_shops(admin: CurrentAdmin) -> Response:
    return admin.submit({"save": _save_shops}, shop_page)


@router.get("/setup/finish")
def finish(admin: CurrentAdmin) -> Response:
    """Waits for the training, and then goes to the week with a sentence on how good it is."""
    job = admin.state.jobs.get("learn")
    if job is not None and (not job.is_done or job.error):
        return admin.show_job(
            "learn", admin.locale("Learning from your sales", "売上から学習しています")
        )
    accuracy: BacktestAccuracy | None = job.result if job else None
    too_short = admin.locale(
        "There are too few days of hourly sales to test the forecast yet. It starts from your "
        "usual levels, and learns by itself as more come in.",
        "時間別の売上がまだ少ないため、予測の精度は測れません。まずは通常の水準で予測し、"
        "データが増えると自動で学習します。",
    )
    notices = [accuracy.sentence(admin.locale) if accuracy else too_short] if job else []
    return admin.go("/week", *notices, site=next(iter(admin.viewer.cache.sites.index), ""))


@router.get("/settings/job")
def job_progress(admin: CurrentAdmin, name: str) -> Response:
    """For the progress bars."""
    if (job := admin.state.jobs.get(name)) is None:
        raise HTTPException(404)
    stage = job.stage
    return JSONResponse({"done": job.is_done, "stage": stage.description, "share": stage.share})


def start_learning(admin: Admin) -> None:
    """Train in the background, on whatever the workspace holds by then."""
    admin.state.start("learn", learn, admin.workspace)


def _save_shops(admin: Admin) -> Response:
    # As one import, or a dozen sites would put the upload before them beyond the reach of undo.
    if prefixes := {site: f"{number}." for number, site in enumerate(admin.texts("site"))}:
        store_sites(admin, prefixes)
    return admin.go("/setup/finish")


def _is_open(viewer: Viewer) -> bool:
    return viewer.request.state.token is None and viewer.request.state.trusted


def _spent_link(viewer: Viewer) -> ForbiddenError:
    return ForbiddenError(
        viewer.locale(
            "This link is used up, or from an earlier start. Ask the admin for an access link.",
            "このリンクは使用済みか、以前の起動時のものです。管理者にアクセス用リンクを依頼してください。",
        )
    )
