"""A relay on loopback in front of another server there. It counts bytes, and can fail requests."""

import contextlib
import http.client
import http.server
import random
import threading
from collections import Counter
from urllib.parse import unquote, urlsplit

FAULTS = (429, 500, 503, "drop", "drop the answer", "cut the answer short")


class Relay(http.server.ThreadingHTTPServer):
    """`read`, `written` and `copied` are bytes by path. A share `failing` of requests meets one of
    FAULTS, as the seed decides."""

    request_queue_size, daemon_threads = 1024, True

    def __init__(self, behind, failing=0.0, seed=0):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.behind, self.failing, self.rng = urlsplit(behind).netloc, failing, random.Random(seed)
        self.url, self.lock, self.sizes = (
            f"http://127.0.0.1:{self.server_port}",
            threading.Lock(),
            {},
        )
        self.reset()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def reset(self):
        self.requests = self.failed = 0
        self.read, self.written, self.copied = Counter(), Counter(), Counter()

    def next_fault(self):
        with self.lock:
            self.requests += 1
            fault = self.rng.choice(FAULTS) if self.rng.random() < self.failing else None
            self.failed += fault is not None
        return fault

    def handle_error(self, *_):
        pass

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(http.server.BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def relay(self):
        body, fault = (
            self.rfile.read(int(self.headers["Content-Length"] or 0)),
            self.server.next_fault(),
        )
        if isinstance(fault, int):
            return self.answer(fault, [("Content-Length", 0)], b"")
        self.close_connection = fault is not None
        if fault == "drop":
            return None
        headers = {name: value for name, value in self.headers.items() if name.lower() != "expect"}
        with contextlib.closing(http.client.HTTPConnection(self.server.behind)) as behind:
            behind.request(self.command, self.path, body or None, headers)
            response = behind.getresponse()
            data = response.read()
        self.count(body, data)
        if fault != "drop the answer":
            own = {"transfer-encoding", "connection", "content-length"}
            kept = [pair for pair in response.getheaders() if pair[0].lower() not in own]
            length = (
                response.getheader("Content-Length", 0) if self.command == "HEAD" else len(data)
            )
            sent = data[: len(data) // 2] if fault else data
            self.answer(response.status, [*kept, ("Content-Length", length)], sent)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    def count(self, body, data):
        relay, path = self.server, unquote(urlsplit(self.path).path).lstrip("/")
        with relay.lock:
            relay.read[path] += len(data)
            if source := self.headers["x-amz-copy-source"]:
                relay.copied[path] += relay.sizes.get(unquote(source).lstrip("/"), 0)
            elif self.command == "PUT":
                relay.written[path] += len(body)
                relay.sizes[path] = len(body)

    def answer(self, status, headers, data):
        self.send_response_only(status)
        for name, value in headers:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass
