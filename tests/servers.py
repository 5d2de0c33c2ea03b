"""A web server on loopback that gives ETags and ranges, as object stores do, and lists what it sent."""

import contextlib
import hashlib
import http.server
import re
import threading


@contextlib.contextmanager
def running(server):
    """The server's address, while it runs."""
    threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.server_port}"
    finally:
        server.shutdown()
        server.server_close()


@contextlib.contextmanager
def serving(folder, etags=True):
    """The address of `folder`, and a growing list of the path and size of each body sent."""
    sent = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            file = folder / self.path.lstrip("/")
            if not file.is_file():
                return self.send_error(404)
            whole = file.read_bytes()
            span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            body = whole[int(span[1]) : int(span[2]) + 1] if span else whole
            self.send_response(206 if span else 200)
            self.send_header("Content-Length", str(len(body)))
            self.send_header("Last-Modified", self.date_time_string(file.stat().st_mtime))
            if etags:
                self.send_header("ETag", hashlib.sha256(whole).hexdigest())
            self.end_headers()
            if self.command == "GET":
                sent.append((self.path, len(body)))
                self.wfile.write(body)

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    class Server(http.server.ThreadingHTTPServer):
        request_queue_size = 128

    with running(Server(("127.0.0.1", 0), Handler)) as url:
        yield url, sent
