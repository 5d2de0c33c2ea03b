"""Publishing a result: put in place whole, then catalogued, and only then named in latest.json."""

import json
import os
import secrets

import xarray as xr

from paleocloud.messages import InputError, listing, redact
from paleocloud.remote import urls
from paleocloud.store import catalogue, files, runs, zarr_io
from paleocloud.store.runs import Run


class IncompleteError(OSError):
    """A result lacks chunks that were written."""


def require_writable(store: str) -> None:
    fs, path = urls.locate(store)
    remedy = "Give --store a folder or bucket that you can write to."
    if store.startswith("http"):
        raise InputError(f"{redact(store)}: a store behind HTTP can only be read. {remedy}")
    if urls.is_url(store) and "?" in store:
        raise InputError(
            f"{redact(store)}: a store's URL cannot have a query. Put any token in the environment."
        )
    if not files.is_local(store):
        probe = f"{store}/checkpoints/probe-{secrets.token_hex(8)}"
        try:
            with urls.reading(store):
                files.write(probe, b"?")
                fs.rm_file(urls.locate(probe)[1])
        except InputError as error:
            if "no such file" in str(error):
                raise InputError(f"{redact(store)}: there is no such bucket. {remedy}") from None
            raise
    else:
        while not os.path.exists(path):
            path = os.path.dirname(path)
        if not (os.path.isdir(path) and os.access(path, os.W_OK)):
            raise InputError(f"{store}: {path} is not a folder that can be written to. {remedy}")


def publish(run: Run, result: xr.Dataset, arrays: str) -> None:
    """`arrays` holds what workers have written; each of its chunks is copied once. Safe to repeat."""
    if not files.exists(f"{run.url}/{zarr_io.ROOT}"):
        _put_in_place(run, result.assign_attrs(catalogue.extent(result)), arrays)
    announce(run)


def _put_in_place(run: Run, result: xr.Dataset, arrays: str) -> None:
    present = files.under(arrays)
    added = zarr_io.completing(result, arrays, present)
    if lost := zarr_io.incomplete_arrays(json.loads(added[zarr_io.ROOT]), [*present, *added]):
        raise IncompleteError(
            f"Chunks of {listing(lost)} went missing from the store, so nothing was "
            "published. Run the study again."
        )
    # Object stores cannot rename. There, nothing opens until the root's metadata is written.
    target = run.draft if files.is_local(run.store) else run.url
    files.copy_all(arrays, target, sorted(set(present) - set(files.under(target))))
    zarr_io.write_root_last(target, added)
    if target != run.url:
        os.makedirs(urls.locate(run.folder)[1], exist_ok=True)
        os.rename(urls.locate(target)[1], urls.locate(run.url)[1])


def announce(run: Run) -> None:
    """Catalogue a result that is in place, and make it the latest if it is."""
    catalogue.refresh(run.store, run.name)
    if _may_be_latest(run):
        _point_at_newest(run)


def add_report(run: Run, page: str) -> None:
    files.write(run.report, page.encode())
    catalogue.write_item(run)


def _may_be_latest(run: Run) -> bool:
    attrs = run.attrs()
    return not (attrs.get("requires") == "convergence" and attrs.get("converged") == "no")


def _point_at_newest(run: Run) -> None:
    """The latest is the run that started last. Stores have no locks, so look again after writing: a
    run that is not there by then will write after this one."""
    written = None
    while True:
        later = (other for other in runs.listed(run.store, run.name) if other.id > run.id)
        newest = max((other.id for other in later if _may_be_latest(other)), default=run.id)
        if newest == written:
            return
        files.write(f"{run.folder}/latest.json", json.dumps({"path": f"{newest}.zarr"}).encode())
        written = newest
