"""Handing blocks of work straight to a Dask client, whose workers may come and go."""

import collections
import contextlib
import itertools
import math
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any

from distributed import Client, Future

from paleocloud.cluster.calls import Call, explaining_deaths
from paleocloud.cluster.resident import Residents, Thread
from paleocloud.cluster.runner import Result, Runner, Visit, Worker
from paleocloud.messages import log

_AHEAD = 3  # tasks in flight for each thread: enough to keep it busy, and a bound on memory
_FRESH_SECONDS = 0.5
_WAIT_SECONDS, _WAIT_FOR_QUEUE_SECONDS, _SILENT_SECONDS = 60, 3600, 10


class NoWorkerError(OSError):
    """None joined in time."""


class DaskRunner(Runner):
    remote = True

    def __init__(self, client: Client) -> None:
        super().__init__()
        self.client = client
        self._seen: dict[str, Any] = {}
        self._seen_at = -math.inf
        self._anchor: Future | None = None

    def _look(self, fresh: bool = False) -> dict[str, Any]:
        if fresh or time.monotonic() > self._seen_at + _FRESH_SECONDS:
            workers = self.client.scheduler_info(n_workers=-1)["workers"]
            self._seen = {
                a: info for a, info in workers.items() if info["status"] in ("running", "paused")
            }
            self._seen_at = time.monotonic()
        return self._seen

    def workers(self) -> list[Worker]:
        infos = self._look(fresh=True).values()
        return [Worker(info["nthreads"], info["memory_limit"] or math.inf) for info in infos]

    def live_threads(self) -> list[Thread]:
        workers = sorted(self._look().items())
        return [Thread(address, n) for address, info in workers for n in range(info["nthreads"])]

    def some_threads(self) -> list[Thread]:
        """The live threads, once there are any."""
        while not (threads := self.live_threads()):
            self.await_worker()
        return threads

    def await_worker(self) -> None:
        """An adaptive cluster starts a worker only for a task, and keeps one while it holds a result.

        A cluster's manager may have to wait in a queue for it, so is given longer.
        """
        self._anchor = self.client.submit(int, key=f"await_worker-{uuid.uuid4().hex}")
        with contextlib.suppress(TimeoutError):
            self._anchor.result(_SILENT_SECONDS)
            return
        managed = self.client.get_metadata(["cluster-manager-info"], None)
        limit = _WAIT_FOR_QUEUE_SECONDS if managed else _WAIT_SECONDS
        log.info("Waiting for a free worker")
        try:
            self._anchor.result(limit - _SILENT_SECONDS)
        except TimeoutError:
            if not self._look(fresh=True):  # otherwise they are only busy
                raise NoWorkerError(f"No worker joined the cluster within {limit:,} s") from None

    def submit(
        self, label: str, function: Callable[..., Any], args: Sequence[Any], on: str | None = None
    ) -> Future:
        name = "_".join(label.lower().split())  # the dashboard shows a key up to its first dash
        futures = [arg for arg in args if isinstance(arg, Future)]
        with warnings.catch_warnings():  # what is large is sent only once
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(
                Call(function, args), *futures, key=f"{name}-{uuid.uuid4().hex}", workers=on
            )

    def hold(self, label: str, function: Callable[..., Any], *args: Any) -> Future:
        return self.submit(label, function, args)

    def start(
        self, label: str, function: Callable[..., Result], *args: Any
    ) -> Callable[[], Result]:
        return cache(partial(self._result, self.submit(label, function, args)))

    def _result(self, future: Future) -> Any:
        while not self._ends_soon(future):
            pass
        with explaining_deaths():
            return future.result().value

    def _map(
        self,
        label: str,
        function: Callable[..., Result],
        items: Sequence[Any],
        shared: Sequence[Any],
    ) -> Iterator[Result]:
        futures = (self.submit(label, function, (item, *shared)) for item in items)
        flying = collections.deque[Future]()
        try:
            while True:
                room = _AHEAD * max(len(self.live_threads()), 1) - len(flying)
                flying.extend(itertools.islice(futures, max(room, 0)))
                if not flying:
                    return
                if self._ends_soon(flying[0]):  # if not, look whether workers have joined
                    with explaining_deaths():
                        result = flying.popleft().result().value
                    yield result
        finally:
            flying.clear()  # an error's traceback would keep them running

    def _ends_soon(self, future: Future) -> bool:
        with contextlib.suppress(TimeoutError):
            future.exception(_FRESH_SECONDS)
        if not future.done():
            self.some_threads()  # Dask would wait for ever, and in silence, for a worker
        return future.done()

    @contextlib.contextmanager
    def resident(
        self, label: str, start: Callable[..., Any], items: Sequence[Any], *shared: Any
    ) -> Iterator[Visit]:
        with contextlib.closing(Residents(self, label, start, items, shared)) as residents:
            yield residents.visit
