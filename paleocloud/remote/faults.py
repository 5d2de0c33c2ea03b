"""Waiting out faults that pass, and keeping credentials out of those that do not."""

import contextlib
import errno
import itertools
import math
import time
import traceback
from collections.abc import Callable, Iterator
from typing import TypeVar

import tenacity

from paleocloud.messages import InputError, log, redact

Result = TypeVar("Result")
PATIENCE_SECONDS = 300.0
# By name, so that no storage library has to be installed, let alone imported.
_PASSING = {
    "ConnectionError", "TimeoutError", "ClientConnectionError", "ClientPayloadError", "HTTPClientError",
    "IncompleteReadError", "ServiceRequestError", "ServiceResponseError", "FSTimeoutError",
    "ContainsArrayError", "ContainsGroupError", "ChunkMissingError", "UnreachableError",
}  # fmt: skip
_NOT_THERE = {"ClientConnectorError", "EndpointConnectionError", "ConnectionRefusedError"}
_REFUSED = {
    "PermissionError", "NoCredentialsError", "PartialCredentialsError", "ClientAuthenticationError",
    "DefaultCredentialsError", "RefreshError",
}  # fmt: skip


class ChunkMissingError(OSError):
    """A chunk that was written reads as absent, as it may for a moment after a server restarts."""


class UnreachableError(InputError):
    """An input's server is down or busy. Unlike an error's cause, its class survives leaving a worker."""


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _kinds(error: BaseException) -> set[str]:
    return {kind.__name__ for cause in _causes(error) for kind in type(cause).__mro__}


def status_of(error: BaseException) -> int | None:
    """The HTTP status behind an error, however its library reports it."""
    for cause in _causes(error):
        response = getattr(cause, "response", None)
        from_response = (
            response.get("ResponseMetadata", {}).get("HTTPStatusCode")
            if isinstance(response, dict)
            else None
        )
        from_attributes = (getattr(cause, name, None) for name in ("status", "status_code", "code"))
        for status in itertools.chain([from_response], from_attributes):
            if isinstance(status, int) and 400 <= status < 600:
                return status
    return None


def is_refusal(error: BaseException) -> bool:
    return (
        status_of(error) in (401, 403)
        or bool(_kinds(error) & _REFUSED)
        or str(error).startswith("Forbidden")
    )


def is_passing_status(status: int) -> bool:
    return status >= 500 or status in (408, 429)


def passes(error: BaseException) -> bool:
    """Whether trying again later may work."""
    status = status_of(error)
    if (
        is_refusal(error)
        or getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
        or "CommClosedError" in _kinds(error)
    ):
        return False
    return bool(_kinds(error) & _PASSING) or is_passing_status(status or 0)


def is_busy(error: BaseException) -> bool:
    """Whether a fault may pass, and comes from a server that is there, so that the address is right."""
    behind = error.__context__ if isinstance(error, UnreachableError) else None
    return passes(error) and not _kinds(behind or error) & _NOT_THERE


def retrying(
    work: Callable[[], Result], patience: float | None = None, done: Callable[[], int] = int
) -> Result:
    """`work()`, which must be safe to repeat, tried again with growing pauses while its faults may pass.

    `done` counts the blocks finished by all attempts. When one attempt gets further than any before
    it, the outage had ended, so the deadline and the pauses start again.
    """
    limit = PATIENCE_SECONDS if patience is None else patience
    outage_began, faults_in_it, furthest, done_before = math.inf, 0, 0, done()

    def pause(_: tenacity.RetryCallState) -> float:
        nonlocal outage_began, faults_in_it, furthest, done_before
        reached, done_before = done() - done_before, done()
        if reached > furthest or not faults_in_it:
            outage_began, faults_in_it, furthest = time.monotonic(), 0, reached
        faults_in_it += 1
        return min(0.25 * 2**faults_in_it, 30)

    def out_of_patience(state: tenacity.RetryCallState) -> bool:
        return time.monotonic() + state.upcoming_sleep > outage_began + limit

    attempts = tenacity.Retrying(
        retry=tenacity.retry_if_exception(passes),
        wait=pause,
        stop=out_of_patience,
        before_sleep=_announce_retry,
        reraise=True,
    )
    return attempts(work)


def _announce_retry(state: tenacity.RetryCallState) -> None:
    error = state.outcome and state.outcome.exception()
    cause = redact(str(error) or type(error).__name__).rstrip(".")
    log.warning("%s. Trying again in %g s.", cause, state.upcoming_sleep)


@contextlib.contextmanager
def without_credentials() -> Iterator[None]:
    """Replace an error that would show a URL's credentials, since Dask and Prefect log errors whole."""
    try:
        yield
    except Exception as error:
        shown = "".join(traceback.format_exception(error)) + repr(error)
        if redact(shown) == shown:
            raise
        if isinstance(error, InputError):
            raise (UnreachableError if passes(error) else InputError)(redact(str(error))) from None
        kind = (
            ConnectionError
            if passes(error)
            else PermissionError
            if is_refusal(error)
            else RuntimeError
        )
        raise kind(redact(f"{type(error).__name__}: {error}")) from None
