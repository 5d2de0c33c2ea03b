"""Handing blocks of work straight to a Dask client."""

import asyncio
import collections
import concurrent.futures
import contextlib
import itertools
import math
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from distributed import Client, Future
from threadpoolctl import ThreadpoolController

from paleocloud.cluster.runner import Result, Runner, Visit
from paleocloud.faults import passes, without_credentials
from paleocloud.messages import InputError

_AHEAD = 3  # tasks in flight for each thread: enough to keep it busy, and a bound on memory
_MOST_MOVES = 3
_WAIT_FOR_SPARE_SECONDS, _WAIT_FOR_ANY_SECONDS = 15, 300
_resident: dict[tuple[str, int], Any] = {}


class _Call:
    """A function with its plain arguments. Dask neither looks inside nor prints it in its logs."""

    def __init__(self, function: Callable[..., Any], args: Sequence[Any]) -> None:
        self.function = function
        self.args = [_Held() if isinstance(arg, Future) else arg for arg in args]

    def __call__(self, *held: Any) -> Any:
        values = iter(held)
        _blas().limit(limits=1)
        with _fit_to_travel(), without_credentials():
            return self.function(*(next(values) if isinstance(a, _Held) else a for a in self.args))


@contextlib.contextmanager
def _fit_to_travel() -> Iterator[None]:
    """Dask pickles an error with all behind it, and loses its class if an HTTP response is among them."""
    try:
        yield
    except Exception as error:
        if not (isinstance(error, InputError) or passes(error)):
            raise
        plain = (
            error if isinstance(error, InputError) else ConnectionError(str(error) or repr(error))
        )
        try:
            raise plain from None
        finally:
            plain.__context__ = None


class _Held:
    """The place of an argument that is already on the cluster."""


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, found only once it is loaded)

    return ThreadpoolController()


class DaskRunner(Runner):
    def __init__(self, client: Client) -> None:
        self.client, self.remote, self.threads = client, True, sum(client.nthreads().values())
        self.memory = sum(worker["memory_limit"] or math.inf for worker in self._workers().values())

    def _workers(self) -> dict[str, Any]:
        return self.client.scheduler_info(n_workers=-1)["workers"]

    def _threads(self) -> list[str]:
        """A worker's address for each of its threads."""
        return [
            a for a, worker in sorted(self._workers().items()) for _ in range(worker["nthreads"])
        ]

    def _submit(
        self, label: str, function: Callable[..., Any], args: Sequence[Any], **where: Any
    ) -> Future:
        key = f"{'_'.join(label.lower().split())}-{uuid.uuid4().hex}"  # the dashboard shows it up to the dash
        held = [arg for arg in args if isinstance(arg, Future)]
        return self.client.submit(_Call(function, args), *held, key=key, **where)

    def hold(self, label: str, function: Callable[..., Any], *args: Any) -> Future:
        with warnings.catch_warnings():  # large arguments are sent only once
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._submit(label, function, args)

    def call(self, label: str, function: Callable[..., Result], *args: Any) -> Result:
        return self.hold(label, function, *args).result()

    def _map(
        self,
        label: str,
        function: Callable[..., Result],
        items: Sequence[Any],
        shared: Sequence[Any],
    ) -> Iterator[Result]:
        futures = (self._submit(label, function, (item, *shared)) for item in items)
        flying = collections.deque(itertools.islice(futures, _AHEAD * max(len(self._threads()), 1)))
        while flying:
            result = flying.popleft().result()
            flying.extend(itertools.islice(futures, 1))
            yield result

    @contextlib.contextmanager
    def resident(
        self, label: str, start: Callable[..., Any], items: Sequence[Any], *shared: Any
    ) -> Iterator[Visit]:
        job, homes = uuid.uuid4().hex, self._threads()[: len(items)]
        shares = np.array_split(np.arange(len(items)), len(homes))
        lanes = [{number: items[number] for number in share.tolist()} for share in shares]

        def visit(act: Callable[..., Any], *args: Any) -> list[Any]:
            def send(lane: int) -> Future:
                arguments = (job, lanes[lane], start, act, args, *shared)
                return self._submit(label, _visit, arguments, workers=[homes[lane]])

            return [result for lane in self._gather_pinned(send, homes) for result in lane]

        try:
            yield visit
        finally:
            with contextlib.suppress(OSError):
                self.client.run(_forget, job, on_error="ignore")

    def _gather_pinned(self, send: Callable[[int], Future], homes: list[str]) -> list[Any]:
        """Run a task at each home. Dask would wait for ever for a dead worker, so move its task.

        A worker can also die between finishing and handing over, so the fetch is what is watched.
        """
        futures = [send(lane) for lane in range(len(homes))]
        moves = collections.Counter[int]()
        fetch = self._fetch(futures)
        while not concurrent.futures.wait([fetch], timeout=1).done:
            for lane in [lane for lane, home in enumerate(homes) if home not in self._threads()]:
                moves[lane] += 1
                if moves[lane] > _MOST_MOVES:
                    raise OSError("Workers keep dying, most likely for lack of memory.")
                futures[lane].cancel()
                homes[lane] = self._roomiest(homes)
                futures[lane] = send(lane)
                fetch = self._fetch(futures)
        return fetch.result()

    def _fetch(self, futures: list[Future]) -> concurrent.futures.Future[list[Any]]:
        """Gather in the background. An error is raised once all have ended, so none outlives its job."""

        async def gather(futures: list[Future]) -> list[Any]:
            each = (self.client.gather(future, asynchronous=True) for future in futures)
            results = await asyncio.gather(*each, return_exceptions=True)
            for result in results:
                if isinstance(result, BaseException):
                    raise result
            return results

        loop: Any = self.client.loop
        return asyncio.run_coroutine_threadsafe(gather(futures[:]), loop.asyncio_loop)

    def _roomiest(self, homes: list[str]) -> str:
        """The worker with the most threads to spare, after a while for a dead one to come back."""
        for waited in range(_WAIT_FOR_ANY_SECONDS):
            room = collections.Counter(self._threads())
            room.subtract(home for home in homes if home in room)
            if room and (max(room.values()) > 0 or waited >= _WAIT_FOR_SPARE_SECONDS):
                return max(room, key=room.__getitem__)
            time.sleep(1)
        raise OSError("The cluster has lost all its workers.")


def _visit(
    job: str,
    lane: dict[int, Any],
    start: Callable[..., Any],
    act: Callable[..., Any],
    args: tuple[Any, ...],
    *shared: Any,
) -> list[Any]:
    results = []
    for number, item in lane.items():
        # A state is out of the cache while it changes, so no second attempt finds it half done.
        state = _resident.pop((job, number), None) or start(item, *shared)
        results.append(act(state, *args))
        _resident[job, number] = state
    return results


def _forget(job: str) -> None:
    for key in [key for key in _resident if key[0] == job]:
        del _resident[key]
