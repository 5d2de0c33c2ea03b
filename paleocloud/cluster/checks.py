"""Before work starts on an outside cluster: has it this paleocloud, and can it see the store and inputs?"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from distributed import Client

from paleocloud.messages import InputError, listing, redact
from paleocloud.remote import urls
from paleocloud.remote.faults import retrying
from paleocloud.remote.zarr_urls import is_zarr
from paleocloud.version import code_version

_PATIENCE_SECONDS = 2.0


def _installed() -> Callable[[], str]:
    def version() -> str:  # a local function travels whole, so it runs where paleocloud is absent
        try:
            from paleocloud.version import code_version
        except ImportError:
            return "none"
        return code_version()

    return version


def require_same_code(client: Client) -> None:
    versions: dict[str, Any] = {
        "the scheduler": client.run_on_scheduler(_installed()),
        **client.run(_installed(), on_error="ignore"),  # a worker may be leaving
    }
    for version in set(versions.values()) - {code_version()}:
        where = listing((name for name, installed in versions.items() if installed == version), 4)
        cause = (
            "paleocloud is not installed"
            if version == "none"
            else f"paleocloud is {version}, not {code_version()} as here,"
        )
        raise InputError(
            f"--scheduler: {cause} on {where}. Install the same version there, and restart them."
        )


def _look_at(url: str) -> None:
    fs, path = urls.locate(url)
    with urls.reading(url):
        if not is_zarr(url):  # over HTTP, a store has no page at its root
            fs.info(path)


def _first_unseen(hidden: Callable[[], Sequence[str]]) -> str:
    for url in hidden():
        try:
            retrying(partial(_look_at, url), _PATIENCE_SECONDS)
        except Exception as error:  # noqa: BLE001  (whatever it is, the client must hear of it)
            return redact(str(error))
    return ""


def require_seen(client: Client, mark: str, inputs: Sequence[str]) -> None:
    """`mark` is a file that was just written to the store."""
    for wanted, what, remedy in (
        (
            [mark],
            "the store",
            "Use a store that all share, such as s3://, and give the workers its credentials.",
        ),
        (
            inputs,
            "an input",
            "Put the fields where the workers can read them, such as in the store.",
        ),
    ):
        # Dask logs the arguments of a call, but not what a function holds.
        unseen = {
            worker: why
            for worker, why in client.run(
                _first_unseen, lambda paths=wanted: paths, on_error="ignore"
            ).items()
            if why
        }
        if unseen:
            raise InputError(
                f"--scheduler: {listing(unseen, 3)} cannot see {what}: {next(iter(unseen.values()))} {remedy}"
            )
