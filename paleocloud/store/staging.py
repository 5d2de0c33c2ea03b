"""Staging a field to Zarr, a piece at a time, and finding it there again."""

import json
import operator
from functools import reduce

from paleocloud import urls
from paleocloud.cluster.runner import Runner
from paleocloud.messages import log
from paleocloud.prepare.field import Field, describe, rows_a_tile
from paleocloud.prepare.plan import Census, Piece, Plan
from paleocloud.store import zarr_io
from paleocloud.store.fingerprint import digest, fingerprint

STAGING_VERSION = 1  # raise it whenever the same source and settings would stage differently


def stage(plan: Plan, store: str, runner: Runner) -> tuple[str, dict[str, str]]:
    """The staged field's URL, and the fingerprint of each source."""
    hashes = {urls.redact(source.url): fingerprint(source.url) for source in plan.sources}
    settings = plan.spec.model_dump(mode="json", exclude={"path"}, exclude_defaults=True)
    key = digest([STAGING_VERSION, plan.label, list(hashes.values()), settings])
    url = f"{store}/staged/{key[:32]}.zarr"
    if _complete(url):
        log.info("Reusing staged %s", plan.label)
        return url, hashes
    log.info("Staging %s", plan.label)
    sizes = dict(zip(("time", *plan.cut.grid.labels()["area"].dims), plan.shape, strict=True))
    chunks = (plan.steps_a_piece, rows_a_tile(plan.shape), *plan.shape[2:])
    zarr_io.create_array(url, "value", sizes, chunks, plan.dtype)
    census = reduce(operator.add, runner.map("Stage", _write, plan.pieces(), url))
    zarr_io.write_dataset(describe(plan, census), url)
    zarr_io.set_attributes(url, complete=True)
    return url, hashes


def open_staged(name: str, url: str) -> Field:
    return Field.of(name, zarr_io.open_dataset(url, consolidated=False))


def _write(piece: Piece, url: str) -> Census:
    values, census = piece.read()
    zarr_io.write_chunks(url, "value", [piece.start], values)
    return census


def _complete(url: str) -> bool:
    """Unwritten chunks read as NaN, so only this mark, written last, shows that staging finished."""
    fs, path = urls.locate(f"{url}/zarr.json")
    return fs.exists(path) and json.loads(fs.cat_file(path))["attributes"].get("complete", False)
