"""A reverse proxy on loopback that puts a server under a sub-path, and rewrites nothing."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

PREFIX = "/tools/meshcast"
_NOT_PASSED_ON = ("content-length", "content-encoding", "transfer-encoding")


@contextmanager
def sub_path(server):
    """Yields the URL at which a `Server`'s pages are reached through the proxy."""

    class Handler(BaseHTTPRequestHandler):
        def forward(self):
            if not self.path.startswith(f"{PREFIX}/"):
                self.send_error(404)
                return
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            path = self.path.removeprefix(PREFIX)
            # A kept-alive connection could be closed by the server just as it is used again.
            headers = dict(self.headers) | {"Connection": "close"}
            reply = server.client.request(self.command, path, content=body, headers=headers)
            self.send_response(reply.status_code)
            for name, value in reply.headers.multi_items():
                if name not in _NOT_PASSED_ON:
                    self.send_header(name, value)
            self.end_headers()
            self.wfile.write(reply.content)

        do_GET = do_POST = forward  # noqa: N815

        def log_message(self, *_):
            """Keeps the tests' output clean."""

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{proxy.server_port}{PREFIX}/"
        finally:
            proxy.shutdown()
