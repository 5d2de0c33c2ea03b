"""State that stays on the workers between tasks, while workers come and go.

Each thread keeps its items' states on a shelf. A shelf lasts as long as the future that opened it, so
it is freed however the client ends: by finishing, by an interrupt, or by being killed.
"""

import asyncio
import concurrent.futures
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from distributed import Future, get_worker

from paleocloud.cluster.calls import WorkersDiedError, explaining_deaths

_MOST_LOSSES = 5  # in one visit
_WAIT_FOR_SPARE_SECONDS, _WATCH_SECONDS = 15, 0.1
_shelves: dict[Any, dict[int, Any]] = {}


class Thread(NamedTuple):
    worker: str
    number: int


class Cluster(Protocol):
    """What residents need of the runner that hosts them."""

    client: Any

    def live_threads(self) -> list[Thread]: ...

    def some_threads(self) -> list[Thread]: ...

    def submit(
        self, label: str, function: Callable[..., Any], args: Sequence[Any], on: str | None = None
    ) -> Future: ...


def dealt(homes: Mapping[int, Any], count: int, threads: Sequence[Any]) -> dict[int, Any]:
    """A thread for each of `count` items, evenly, with as few as possible moved from their `homes`."""
    assigned: dict[Any, list[int]] = {thread: [] for thread in threads}
    for number, home in homes.items():
        assigned.get(home, []).append(number)
    fullest = sorted(threads, key=lambda thread: -len(assigned[thread]))
    share, more = divmod(count, len(threads))
    room = {thread: share + (i < more) for i, thread in enumerate(fullest)}
    kept = {number: thread for thread in fullest for number in assigned[thread][: room[thread]]}
    free = (thread for thread in fullest for _ in range(room[thread] - len(assigned[thread])))
    return {number: kept[number] if number in kept else next(free) for number in range(count)}


class Residents:
    """`start(item, *shared)` for each item, and visits to them all."""

    def __init__(
        self,
        runner: Cluster,
        label: str,
        start: Callable[..., Any],
        items: Sequence[Any],
        shared: Sequence[Any],
    ) -> None:
        self._runner, self._label, self._start = runner, label, start
        self._items, self._shared = items, shared
        self._homes: dict[int, Thread] = {}
        self._shelves: dict[Thread, Future] = {}

    def visit(self, act: Callable[..., Any], *args: Any) -> list[Any]:
        results: dict[int, Any] = {}
        for _ in range(_MOST_LOSSES + 1):
            self._deal()
            futures = {home: self._send(home, results, act, args) for home in self._shelves}
            for part in self._gather(futures):
                results |= part
            if len(results) == len(self._items):
                return [results[number] for number in range(len(self._items))]
        raise WorkersDiedError

    def close(self) -> None:
        self._release(list(self._shelves))

    def _release(self, homes: list[Thread]) -> None:
        if shelves := [self._shelves.pop(home) for home in homes]:
            self._runner.client.cancel(shelves)  # and so any visit that is under way

    def _deal(self) -> None:
        self._await_spare()
        self._homes = dealt(self._homes, len(self._items), self._runner.some_threads())
        used = dict.fromkeys(self._homes.values())
        self._release([home for home in self._shelves if home not in used])
        for home in used.keys() - self._shelves.keys():
            self._shelves[home] = self._runner.submit(self._label, _open, (), home.worker)

    def _send(
        self, home: Thread, done: Mapping[int, Any], act: Callable[..., Any], args: Any
    ) -> Future:
        assigned = {number for number, thread in self._homes.items() if thread == home}
        due = {number: self._items[number] for number in sorted(assigned - done.keys())}
        arguments = (self._shelves[home], assigned, due, self._start, act, args, *self._shared)
        return self._runner.submit(self._label, _visit, arguments, home.worker)

    def _gather(self, futures: dict[Thread, Future]) -> list[dict[int, Any]]:
        """What the threads that survive give. Dask would wait for ever for a dead one.

        A worker can also die between finishing and handing over, so the fetch is what is watched.
        """
        client = self._runner.client

        async def fetch(future: Future) -> Any:
            return await client.gather(future, asynchronous=True)

        fetches = {
            home: asyncio.run_coroutine_threadsafe(fetch(future), client.loop.asyncio_loop)
            for home, future in futures.items()
        }
        while concurrent.futures.wait(fetches.values(), timeout=1).not_done:
            alive = self._runner.live_threads()
            lost = [home for home, call in fetches.items() if home not in alive and not call.done()]
            for home in lost:
                del fetches[home]
            self._release(lost)
        with explaining_deaths():
            return [call.result().value for call in fetches.values()]

    def _await_spare(self) -> None:
        """Give a dead worker a while to come back, since the others may lack the memory for its share."""
        wanted = len(set(self._homes.values()))
        deadline = time.monotonic() + _WAIT_FOR_SPARE_SECONDS
        while len(self._runner.live_threads()) < wanted and time.monotonic() < deadline:
            time.sleep(_WATCH_SECONDS)


def _open() -> Any:
    worker = get_worker()
    key = worker.get_current_task()
    _shelves[key] = {}

    def watch() -> None:
        while key in worker.state.tasks and worker.state.tasks[key].state != "released":
            time.sleep(_WATCH_SECONDS)
        _shelves.pop(key).clear()

    threading.Thread(target=watch, daemon=True).start()
    return key


def _visit(
    key: Any,
    assigned: set[int],
    due: dict[int, Any],
    start: Callable[..., Any],
    act: Callable[..., Any],
    args: tuple[Any, ...],
    *shared: Any,
) -> dict[int, Any]:
    shelf, results = _shelves.get(key, {}), {}
    for moved in shelf.keys() - assigned:
        del shelf[moved]
    for number, item in due.items():
        if key not in _shelves:
            break
        # A state is off the shelf while it changes, so no second attempt finds it half done.
        state = shelf.pop(number, None) or start(item, *shared)
        results[number] = act(state, *args)
        shelf[number] = state
    return results
