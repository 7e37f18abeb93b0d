"""A stand-in for an OAuth identity provider, on loopback, following RFC 6749 section 4.4."""

import base64
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

CLIENT_ID = "chain"
CLIENT_SECRET = "pa55word"


def unsigned_token(subject, seconds):
    """A JWT of the kind that Kafka's built-in validator accepts."""
    now = time.time()
    parts = {"alg": "none"}, {"sub": subject, "iat": now, "exp": now + seconds}
    encoded = (base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in parts)
    return b".".join(encoded).decode() + "."


class IdentityProvider:
    """Issues tokens that last `seconds`, unless `is_down`. `forms` has each request's fields."""

    def __init__(self, seconds):
        self.forms = []
        self.is_down = False
        provider = self
        basic = "Basic " + base64.b64encode(f"{CLIENT_ID}:{CLIENT_SECRET}".encode()).decode()

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                form = self.rfile.read(int(self.headers["Content-Length"])).decode()
                provider.forms.append(dict(parse_qsl(form)))
                token = unsigned_token(CLIENT_ID, seconds)
                status = 200
                reply = {"access_token": token, "token_type": "Bearer", "expires_in": seconds}
                if provider.is_down:
                    status, reply = 503, {}
                elif self.headers["Authorization"] != basic:
                    status, reply = 401, {"error": "invalid_client"}
                self.send_response(status)
                self.end_headers()
                self.wfile.write(json.dumps(reply).encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/token"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
