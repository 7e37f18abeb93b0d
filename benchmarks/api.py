"""The web app's answers with 10,000 sites and two days of forecasts, against `/healthz`.

Usage: python -m benchmarks.api
"""

import re
import socket
import tempfile
import threading
import time
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import uvicorn

from benchmarks.chain import SETTINGS, Chain
from meshcast.clock import HOUR
from meshcast.stream.embedded.service import EmbeddedService
from meshcast.web.app import create_app
from meshcast.web.server import address, listen
from meshcast.workspace.directory import MESH_LEVEL, WorkspaceDir
from meshcast.workspace.results import REASONS
from meshcast.workspace.schema import SITES
from meshcast.workspace.tick import Tick
from meshcast.workspace.tokens import Tokens

SITE_COUNT = 10_000
STORED_HOURS = 48
REQUESTS_PER_PATH = 300
REQUESTS_PER_TICK = 100


def random_tick(chain: Chain, issued: pd.Timestamp) -> Tick:
    """Random forecasts for three hours at every site, with actuals and cells."""
    sites = chain.sites["site"]
    random = chain.random
    usual = random.uniform(2e4, 9e4, 3 * len(sites))
    forecast = usual * random.lognormal(0, 0.15, len(usual))
    rows = pd.DataFrame(
        {
            "site": np.tile(sites, 3),
            "time": pd.date_range(issued.ceil("h"), periods=3, freq="h").repeat(len(sites)),
            "issued": issued,
            "forecast": forecast,
            "usual": usual,
            "surge_probability": np.clip(2 * forecast / usual - 2, 0, 1),
            **dict.fromkeys(("lower", "raw_lower"), 0.8 * forecast),
            **dict.fromkeys(("upper", "raw_upper"), 1.2 * forecast),
            **dict.fromkeys(REASONS, (forecast - usual) / len(REASONS)),
            "degraded": False,
            "closed": False,
            "missing": "",
            "basis": "model",
            "model": "m",
            "extra_people": 500.0,
        }
    )
    actuals = pd.DataFrame(
        {"site": sites, "time": issued.floor("h") - HOUR, "amount": usual[: len(sites)]}
    )
    people = random.uniform(10, 9000, (len(chain.cells), 4)).astype(np.float32)
    cells = pd.DataFrame(people, columns=["people", "usual", "forecast", "usual_ahead"])
    return Tick(issued, "sales", rows, actuals, cells.assign(cell=chain.places.cells))


def measure(
    workspace: WorkspaceDir, chain: Chain, listener: socket.socket, now: pd.Timestamp
) -> None:
    """Prints the latency and size of each path's answer, and the weight of a site's page."""
    headers = {"Authorization": f"Bearer {Tokens(workspace.folder).add('reader')[1]}"}
    client = httpx.Client(base_url=address(listener), headers=headers, timeout=60, trust_env=False)
    paths = (
        "/healthz",
        "/api/v1/forecasts?site={site}",
        f"/api/v1/forecasts?site={{site}}&since={now - 6 * HOUR:%Y-%m-%dT%H:%MZ}",
        "/api/v1/forecasts",
        "/api/v1/alerts?site={site}",
        "/api/v1/cells?bbox={box}",
        "/site?site={site}",
        "/",
        "/map/frame?bbox={box}",
    )
    rows = {}
    tick = random_tick(chain, now)
    for path in paths:
        times = []
        for number, site in enumerate(
            chain.sites.sample(REQUESTS_PER_PATH, random_state=0).itertuples()
        ):
            if number % REQUESTS_PER_TICK == 0:
                workspace.results.publish(tick)  # empties the per-tick cache
            box = f"{site.lon - 0.05},{site.lat - 0.04},{site.lon + 0.05},{site.lat + 0.04}"
            began = time.perf_counter()
            reply = client.get(path.format(site=site.site, box=box)).raise_for_status()
            times.append(1000 * (time.perf_counter() - began))
        median, p95, slowest = np.percentile(times, [50, 95, 100])
        rows[re.sub("since=.*", "since=...", path)] = {
            "median ms": median,
            "p95 ms": p95,
            "slowest ms": slowest,
            "KB": len(reply.content) / 1000,
        }
    table = pd.DataFrame(rows).T
    print(
        table.assign(**{"p95 / healthz": table["p95 ms"] / table["p95 ms"].iloc[0]})
        .round(1)
        .to_string()
    )
    page = client.get(f"/site?site={chain.sites['site'][0]}")
    assets = re.findall(r'(?:"stylesheet" href|<script src)="([^"]+)"', page.text)
    assert assets
    parts = [page, *(client.get(page.url.join(url)).raise_for_status() for url in assets)]
    print(f"Site page, style and script: {sum(len(p.content) for p in parts) / 1000:.0f} KB")


def main() -> None:
    serving = SETTINGS.serving.model_copy(update={"requests_per_second": 1e6})
    with tempfile.TemporaryDirectory() as scratch, listen("127.0.0.1", 0) as listener:
        workspace = WorkspaceDir.create(
            Path(scratch), SETTINGS.model_copy(update={"serving": serving})
        )
        chain = Chain(SITE_COUNT, sites_per_town=20)
        now = pd.Timestamp.now("UTC").floor("10min")
        workspace.history.write({SITES: chain.sites}, {MESH_LEVEL: 4})
        hourly = pd.date_range(end=now.floor("h"), periods=STORED_HOURS, freq="h")
        for issued in hourly.union(pd.date_range(now - 6 * HOUR, now, freq="10min")):
            workspace.results.publish(random_tick(chain, issued))
        server = uvicorn.Server(
            uvicorn.Config(create_app(EmbeddedService(workspace)), log_level="warning")
        )
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        try:
            measure(workspace, chain, listener, now)
        finally:
            server.should_exit = True
            thread.join()


if __name__ == "__main__":
    main()
