"""In-process clients of the web app."""

from fastapi.testclient import TestClient

from meshcast.stream.embedded.service import EmbeddedService
from meshcast.web.app import create_app
from meshcast.workspace.tokens import Tokens


def client_of(workspace, **options):
    """A client of a new service on the workspace. It does not follow redirects."""
    app = create_app(EmbeddedService(workspace), **options)
    return TestClient(app, "http://localhost", follow_redirects=False)


def bearer(workspace, role, site=None):
    """Adds a token to the workspace, and returns the header that sends it."""
    _, secret = Tokens(workspace.folder).add(role, site)
    return {"Authorization": f"Bearer {secret}"}
