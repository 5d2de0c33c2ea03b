"""A task as it travels to a worker, and its errors as they travel back."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from distributed import Future, KilledWorker

from paleocloud.cluster.parcels import Parcel
from paleocloud.cluster.runner import one_blas_thread
from paleocloud.messages import InputError
from paleocloud.remote.faults import passes, retrying, without_credentials
from paleocloud.version import code_version

_PATIENCE_SECONDS = 8.0  # after that the client waits, where the user can see it


class WorkersDiedError(OSError):
    def __init__(self) -> None:
        super().__init__(
            "Workers keep dying, most likely for lack of memory. Give each more, as with fewer "
            "--workers, or make the study smaller. Running it again resumes the work."
        )


class _Placeholder:
    """The place of an argument that is already on the cluster."""


class Call:
    """A function with its plain arguments. Dask neither looks inside nor prints it in its logs."""

    def __init__(self, function: Callable[..., Any], args: Sequence[Any]) -> None:
        plain = [_Placeholder() if isinstance(arg, Future) else arg for arg in args]
        self.work, self.version = Parcel((function, plain)), code_version()

    def __call__(self, *resident: Parcel) -> Parcel:
        if code_version() != self.version:
            raise InputError(
                f"--scheduler: a worker has joined with paleocloud {code_version()}, not "
                f"{self.version} as here. Install the same version there, and restart it."
            )
        (function, plain), parcels = self.work.value, iter(resident)
        args = [next(parcels).value if isinstance(arg, _Placeholder) else arg for arg in plain]
        one_blas_thread()
        with _fit_to_travel(), without_credentials():
            return Parcel(retrying(lambda: function(*args), _PATIENCE_SECONDS))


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


@contextlib.contextmanager
def explaining_deaths() -> Iterator[None]:
    try:
        yield
    except KilledWorker:
        raise WorkersDiedError from None
