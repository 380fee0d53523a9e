"""A receiver of callbacks on loopback, which checks them with the specification's own library."""

import base64
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook

from bench.service import Json

SECRET = "whsec_" + base64.b64encode(bytes(range(32))).decode()


@dataclass
class Call:
    path: str
    headers: dict[str, str]
    body: bytes

    def job(self, secret: str = SECRET) -> Json:
        """Raises unless the signature holds."""
        job: Json = Webhook(secret).verify(self.body, self.headers)
        return job


@dataclass
class Receiver:
    url: str = ""
    calls: list[Call] = field(default_factory=list)
    # The status and the headers.
    answer: Callable[[Call], tuple[int, dict[str, str]]] = lambda _: (204, {})

    def settings(self) -> dict[str, str]:
        return {"callback_urls": f"{self.url}/hooks", "callback_secret": SECRET}


@contextmanager
def receiving() -> Iterator[Receiver]:
    receiver = Receiver()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            length = int(self.headers.get("Content-Length", 0))
            # A sender may be killed at any point.
            with suppress(OSError):
                call = Call(self.path, dict(self.headers), self.rfile.read(length))
                if self.command == "POST":
                    if length == 0 or len(call.body) < length:
                        return
                    receiver.calls.append(call)
                status, headers = receiver.answer(call)
                self.send_response(status)
                for name, value in headers.items():
                    self.send_header(name, value)
                self.end_headers()

        do_GET = do_POST

        def log_message(self, format: str, *arguments: object) -> None:
            pass

    class Server(ThreadingHTTPServer):
        request_queue_size = 100

    with Server(("127.0.0.1", 0), Handler) as server:
        receiver.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield receiver
        finally:
            server.shutdown()
