"""Who is using a folder of a store, so that nothing is removed from under a live run.

A lease is a file in FOLDER/leases/ that holds the time, and is written again while its holder lives.
Stores have no locks. But users and removers each write a lease before they look for the other's, so
at least one of the two sees the other: a remover then gives way, and a user waits.
"""

import contextlib
import os
import random
import secrets
import threading
import time
from collections.abc import Iterator

from paleocloud.messages import log
from paleocloud.remote import urls
from paleocloud.remote.faults import retrying
from paleocloud.store import files

LEASE_SECONDS = 120
FOLDER = "leases"
_REMOVER = "removing-"
_POLL_SECONDS, _TRIES_AGAIN = 0.5, 5


@contextlib.contextmanager
def _lease(folder: str, holder: str) -> Iterator[str]:
    url, ended = f"{folder}/{FOLDER}/{holder}", threading.Event()

    def stamp() -> None:
        for _ in range(_TRIES_AGAIN):  # another holder may take the empty folder away just then
            with contextlib.suppress(FileNotFoundError, FileExistsError):
                return files.write(url, str(time.time()).encode())
        files.write(url, str(time.time()).encode())

    def renew() -> None:
        while not ended.wait(LEASE_SECONDS / 6):
            with contextlib.suppress(Exception):  # the run itself reports a store that is down
                stamp()

    retrying(stamp)
    thread = threading.Thread(target=renew, daemon=True)
    thread.start()
    try:
        yield url
    finally:
        ended.set()
        thread.join()
        with contextlib.suppress(Exception):
            fs, path = urls.locate(url)
            fs.rm_file(path)
            if files.is_local(url):
                os.rmdir(os.path.dirname(path))


def holders(folder: str) -> dict[str, bool]:
    """Those who have a lease on the folder, and whether each is alive."""
    fs, path = urls.locate(f"{folder}/{FOLDER}")
    alive = {}
    for name in files.under(f"{folder}/{FOLDER}"):
        with contextlib.suppress(FileNotFoundError, ValueError):
            alive[name] = time.time() - float(fs.cat_file(f"{path}/{name}")) < LEASE_SECONDS
    return alive


def _alive(folder: str) -> list[str]:
    return [name for name, alive in retrying(lambda: holders(folder)).items() if alive]


def users(folder: str) -> list[str]:
    return [name for name in _alive(folder) if not name.startswith(_REMOVER)]


@contextlib.contextmanager
def using(folder: str, run_id: str) -> Iterator[str]:
    """Keep removers out, once any that has begun is done. Gives the lease's URL."""
    with _lease(folder, run_id) as url:
        while any(name.startswith(_REMOVER) for name in _alive(folder)):
            time.sleep(_POLL_SECONDS)
        yield url


@contextlib.contextmanager
def removing(folder: str) -> Iterator[list[str]]:
    """Keep new users waiting. Gives those that there are already."""
    with _lease(folder, _REMOVER + secrets.token_hex(8)):
        yield users(folder)


@contextlib.contextmanager
def in_turn(folder: str, waiting: str) -> Iterator[None]:
    """Be the folder's only user. `waiting` is logged if another has to finish first."""
    token, told = secrets.token_hex(8), False
    while True:
        if not users(folder):
            with _lease(folder, token):
                if users(folder) == [token]:
                    yield
                    return
        if not told:
            log.info(waiting)
            told = True
        time.sleep(random.uniform(1, 10) * _POLL_SECONDS)  # so that two who met do not meet again
