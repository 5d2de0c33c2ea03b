"""The few ways in which analyses hand out work, and their plain versions in this process."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple, TypeVar

from threadpoolctl import ThreadpoolController

from paleocloud.progress import progress

Result = TypeVar("Result")
Visit = Callable[..., list[Any]]


class Worker(NamedTuple):
    threads: int
    memory: float


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, found only once it is loaded)

    return ThreadpoolController()


def one_blas_thread() -> Any:
    """So that sums come out alike everywhere. As a context manager, it undoes that at its end."""
    return _blas().limit(limits=1)


class Runner:
    """Runs everything here and now. `DaskRunner` does the same on a cluster.

    Results always come back in the order of the work, so that sums do not depend on who was first.
    """

    remote = False

    def __init__(self) -> None:
        self.blocks_done = 0

    def workers(self) -> list[Worker]:
        """As they are now."""
        return [Worker(1, math.inf)]

    @property
    def threads(self) -> int:
        return sum(worker.threads for worker in self.workers())

    def hold(self, label: str, function: Callable[..., Any], *args: Any) -> Any:
        """A handle on `function(*args)`, which stays where it was made. Pass it on as an argument."""
        return function(*args)

    def start(
        self, label: str, function: Callable[..., Result], *args: Any
    ) -> Callable[[], Result]:
        """What gives `function(*args)` when it is called. A cluster works on it in the meantime."""
        return cache(lambda: function(*args))

    def call(self, label: str, function: Callable[..., Result], *args: Any) -> Result:
        return self.start(label, function, *args)()

    def map(
        self, label: str, function: Callable[..., Result], items: Sequence[Any], *shared: Any
    ) -> Iterator[Result]:
        """`function(item, *shared)` for each item."""
        with progress(label, len(items)) as advance:
            for result in self._map(label, function, items, shared):
                self.blocks_done += 1
                advance()
                yield result

    def _map(
        self,
        label: str,
        function: Callable[..., Result],
        items: Sequence[Any],
        shared: Sequence[Any],
    ) -> Iterator[Result]:
        return (function(item, *shared) for item in items)

    @contextlib.contextmanager
    def resident(
        self, label: str, start: Callable[..., Any], items: Sequence[Any], *shared: Any
    ) -> Iterator[Visit]:
        """Keep `start(item, *shared)` for each item; `visit(act, *args)` calls `act(state, *args)` on all.

        A state may be lost and started again at any time, so `act` must be able to catch up from
        its arguments alone.
        """
        states = [start(item, *shared) for item in items]
        yield lambda act, *args: [act(state, *args) for state in states]
