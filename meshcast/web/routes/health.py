"""The liveness and readiness probes, and Prometheus metrics."""

from fastapi import APIRouter, HTTPException, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

router = APIRouter()


@router.get("/healthz")
async def healthz(request: Request) -> dict[str, str]:
    """200 while the service's loops are running."""
    if not request.app.state.service.alive:
        raise HTTPException(503, "one of the service's loops has stopped")
    return {"status": "ok"}


@router.get("/readyz")
async def readyz(request: Request) -> dict[str, str]:
    """200 once history is loaded, and for as long as ticks succeed."""
    if problem := request.app.state.service.problem:
        raise HTTPException(503, problem if request.state.trusted else "not ready")
    return {"status": "ready"}


@router.get("/metrics", response_class=Response)
def metrics(request: Request) -> Response:
    registry = request.app.state.service.metrics.registry
    return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)
