"""Staging a field to Zarr, a block at a time, and finding it there again."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import xarray as xr

from paleocloud.cluster.runner import Runner
from paleocloud.messages import log
from paleocloud.pipeline.fingerprint import fingerprint
from paleocloud.prepare.fields.describing import describe
from paleocloud.prepare.fields.field import Field, rows_a_chunk
from paleocloud.prepare.fields.members import folder
from paleocloud.prepare.fields.plan import Plan
from paleocloud.prepare.fields.sources import sources
from paleocloud.prepare.fields.time_blocks import CellCounts, TimeBlock
from paleocloud.remote import urls
from paleocloud.store import staged, zarr_io
from paleocloud.study.inputs import GROUPINGS, FieldSpec

_WHERE = {"path", "storage_options", "search", "control_search"}  # the fingerprints stand for these


@dataclass(frozen=True)
class Staged:
    """A field's staged members."""

    urls: list[str]

    def open(self, name: str) -> list[Field]:
        return [Field.of(name, zarr_io.open_dataset(url)) for url in self.urls]


def stage(
    name: str, spec: FieldSpec, store: str, runner: Runner, known: Mapping[str, str] | None = None
) -> Staged:
    """Stage a field, unless the same source with the same settings has been staged before.

    `known` are fingerprints that have been taken already, by URL.
    """
    hashes = {url: (known or {}).get(url) or fingerprint(url) for url in urls.expand(spec.inputs())}
    settings = spec.model_dump(
        mode="json",
        exclude=dict.fromkeys(_WHERE, True)
        | {"mask": _WHERE, "area": _WHERE, "region": {"mask": _WHERE}},
        exclude_defaults=True,
    )
    named = [(urls.file_name(url), value) for url, value in hashes.items()]
    if spec.found and spec.found.members:
        settings["groups"] = [(member, len(files)) for member, files in spec.found.members.items()]
        settings["variable"] = spec.variable
    elif spec.members in GROUPINGS:  # the same files make other members if they lie otherwise
        groups = [urls.expand([pattern]) for pattern in spec.path]
        folders = [folder(url) for group in groups for url in group]
        settings["groups"] = [list(map(len, groups)), list(map(folders.index, folders))]
        if spec.members == "folders":
            settings["folders"] = list(map(urls.file_name, folders))

    def place(member: int) -> str:
        return staged.place(store, name, named, settings, member)

    count = staged.members(place(0))
    if count and all(staged.members(place(member)) for member in range(1, count)):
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
            staged.finish(described, place(member), count)
    return Staged([place(member) for member in range(count)])


def _write_values(plan: Plan, url: str, runner: Runner) -> xr.Dataset:
    sizes = dict(zip(("time", *plan.cut.grid.labels()["area"].dims), plan.shape, strict=True))
    chunks = (plan.steps_a_block, rows_a_chunk(plan.shape), *plan.shape[2:])
    zarr_io.create_array(url, "value", sizes, chunks, plan.dtype)
    return describe(
        plan, reduce(operator.add, runner.map("Stage", _write, plan.time_blocks(), url))
    )


def _write(block: TimeBlock, url: str) -> CellCounts:
    values, counts = block.read()
    zarr_io.write_chunks(url, "value", [block.start], values)
    return counts
