"""A stand-in for a chat service, on loopback."""

import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace


class Receiver:
    """Gives `replies` in turn, each (status, headers, text) or "hang", and then 200."""

    def __init__(self, *replies):
        self.replies = list(replies)
        self.requests = []
        self._closing = threading.Event()
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                reply = receiver.replies.pop(0) if receiver.replies else (200, {}, "ok")
                seen = {
                    "headers": self.headers,
                    "body": body,
                    "json": json.loads(body),
                    "reply": reply,
                }
                receiver.requests.append(SimpleNamespace(**seen, at=time.monotonic()))
                if reply == "hang":
                    receiver._closing.wait(300)
                    return
                status, headers, text = reply
                self.send_response(status)
                for name, value in (headers | {"Content-Length": len(text)}).items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(text.encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/hook/S3CRET"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()
