"""A stand-in for a service that a source fetches from, on loopback."""

import json
import threading
from dataclasses import dataclass, field
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

HANG = "hang"  # a fault: no answer until the server closes
DROP = "drop"  # a fault: the connection is closed without an answer


@dataclass
class Request:
    method: str
    path: str
    query: dict[str, str]
    headers: Message
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


@dataclass
class Response:
    """`body` is sent as it is if it is bytes, and otherwise as JSON."""

    body: object = b""
    status: int = 200
    headers: dict = field(default_factory=dict)


MALFORMED = Response(b'{"orders": [{"id": "cut off')


class MockService:
    """Subclass it and write `answer`, or pass that function. Use it in a `with` block.

    `faults` are served first, one for each request: a `Response`, `HANG`, `DROP`, or None to answer
    as usual. While `outage` is such a fault, every request gets it. An exception in `answer`, such
    as a failed assertion about the request, is raised again when the block ends.
    """

    def __init__(self, answer=None):
        if answer:
            self.answer = answer
        self.requests = []
        self.faults = []
        self.outage = None
        self._errors = []
        self._closing = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.service = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def answer(self, request):
        """A `Response`, or just the body of a successful one."""
        raise NotImplementedError

    def respond(self, request):
        self.requests.append(request)
        fault = self.outage or (self.faults.pop(0) if self.faults else None)
        if fault == HANG:
            self._closing.wait(300)
        if fault:
            return fault
        try:
            answer = self.answer(request)
        except Exception as error:
            self._errors.append(error)
            return Response(status=400)
        return answer if isinstance(answer, Response) else Response(answer)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()
        if self._errors:
            raise self._errors[0]


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = Request(self.command, url.path, dict(parse_qsl(url.query)), self.headers, body)
        response = self.server.service.respond(request)
        if response in (HANG, DROP):
            return
        content = response.body
        if not isinstance(content, bytes):
            content = json.dumps(content).encode()
        headers = {"Content-Type": "application/json", "Content-Length": len(content)}
        try:
            self.send_response(response.status)
            for name, value in (headers | response.headers).items():
                self.send_header(name, str(value))
            self.end_headers()
            if self.command != "HEAD":
                self.wfile.write(content)
        except ConnectionError:
            pass  # the client gave up, or was killed

    do_POST = do_HEAD = do_GET  # noqa: N815

    def log_message(self, *_):
        pass
