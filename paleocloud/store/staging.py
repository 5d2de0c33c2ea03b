"""Staging a field to Zarr, a piece at a time, and finding it there again."""

import hashlib
import json
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import xarray as xr

from paleocloud import urls
from paleocloud.cluster.runner import Runner
from paleocloud.messages import log, redact
from paleocloud.prepare.describing import describe
from paleocloud.prepare.field import Field, rows_a_tile
from paleocloud.prepare.pieces import Census, Piece
from paleocloud.prepare.plan import Plan
from paleocloud.prepare.sources import sources
from paleocloud.store import zarr_io
from paleocloud.store.fingerprint import digest, fingerprint
from paleocloud.study.inputs import FieldSpec

STAGING_VERSION = 1  # raise it whenever the same source and settings would stage differently


@dataclass(frozen=True)
class Staged:
    """A field's staged members."""

    urls: list[str]

    def open(self, name: str) -> list[Field]:
        return [Field.of(name, zarr_io.open_dataset(url, consolidated=False)) for url in self.urls]


def stage(
    name: str, spec: FieldSpec, store: str, runner: Runner, known: Mapping[str, str] | None = None
) -> Staged:
    """Stage a field, unless the same source with the same settings has been staged before.

    `known` are fingerprints that have been taken already, by redacted URL.
    """
    hashes = {
        url: (known or {}).get(redact(url)) or fingerprint(url)
        for url in urls.expand(spec.inputs())
    }
    settings = spec.model_dump(
        mode="json", exclude={"path": True, "mask": {"path"}}, exclude_defaults=True
    )
    named = [(urls.file_name(url), value) for url, value in hashes.items()]

    def place(member: int) -> str:
        return (
            f"{store}/staged/{digest([STAGING_VERSION, name, named, settings, member])[:32]}.zarr"
        )

    count = _members(place(0))
    if count and all(_members(place(member)) for member in range(1, count)):
        log.info("Reusing staged %s", name)
    else:
        log.info("Staging %s", name)
        members = sources(name, spec)
        count = len(members)
        for member, source in enumerate(members):
            described = (
                source
                if isinstance(source, xr.Dataset)
                else _write_values(source, place(member), runner)
            )
            zarr_io.write_dataset(described, place(member))
            zarr_io.set_attributes(place(member), members=count)
    return Staged([place(member) for member in range(count)])


def stage_computed(
    what: str, inputs: Sequence[np.ndarray], compute: Callable[[], xr.Dataset], store: str
) -> str:
    """The URL of what `compute` gives, which is only called if these inputs are new."""
    hashes = [(array.shape, hashlib.sha256(array.tobytes()).hexdigest()) for array in inputs]
    url = f"{store}/staged/{digest([STAGING_VERSION, what, hashes])[:32]}.zarr"
    if _members(url):
        log.info("Reusing staged %s", what)
    else:
        log.info("Staging %s", what)
        zarr_io.write_dataset(compute(), url)
        zarr_io.set_attributes(url, members=1)
    return url


def _write_values(plan: Plan, url: str, runner: Runner) -> xr.Dataset:
    sizes = dict(zip(("time", *plan.cut.grid.labels()["area"].dims), plan.shape, strict=True))
    chunks = (plan.steps_a_piece, rows_a_tile(plan.shape), *plan.shape[2:])
    zarr_io.create_array(url, "value", sizes, chunks, plan.dtype)
    return describe(plan, reduce(operator.add, runner.map("Stage", _write, plan.pieces(), url)))


def _write(piece: Piece, url: str) -> Census:
    values, census = piece.read()
    zarr_io.write_chunks(url, "value", [piece.start], values)
    return census


def _members(url: str) -> int:
    """Unwritten chunks read as NaN, so only this count, written last, shows that staging finished."""
    fs, path = urls.locate(f"{url}/zarr.json")
    count = json.loads(fs.cat_file(path))["attributes"].get("members", 0) if fs.exists(path) else 0
    return count if count and not zarr_io.incomplete_arrays(url) else 0
