"""Prefect's server in a thread of this process, for a run that has none configured.

Prefect would start a process for it, which imports all of Prefect a second time, and outlives a run
that is killed. The database is the same, so `prefect server start` shows these runs later.
"""

import contextlib
import socket
import threading
import time
from collections.abc import Iterator

from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

_STOP_SECONDS = 10


@contextlib.contextmanager
def server() -> Iterator[None]:
    if get_current_settings().api.url:
        yield
        return
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=True, ignore_cache=True)
    api_server = uvicorn.Server(
        uvicorn.Config(app, log_config=None, log_level="error", lifespan="on")
    )
    with socket.create_server(("127.0.0.1", 0)) as listener:
        api = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
        thread = threading.Thread(target=api_server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            while not api_server.started:
                if not thread.is_alive():
                    raise OSError(
                        "The Prefect server did not start. Try `prefect server start` to see why, "
                        "or run with --no-prefect."
                    )
                time.sleep(0.02)
            with temporary_settings({PREFECT_API_URL: api}):
                try:
                    yield
                finally:
                    for sender in (APILogWorker, EventsWorker):
                        sender.drain_all(_STOP_SECONDS)
        finally:
            api_server.should_exit = True
            thread.join(_STOP_SECONDS)
