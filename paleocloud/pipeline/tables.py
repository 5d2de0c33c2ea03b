"""A study's sites, proxies or pollen: read once, and staged like its fields."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass

import xarray as xr

from paleocloud.messages import Notes
from paleocloud.pipeline.fingerprint import fingerprint
from paleocloud.prepare.proxy_models.pollen import read_pollen
from paleocloud.prepare.proxy_models.pollen_estimates import read_estimates
from paleocloud.prepare.records.collecting import read_proxies
from paleocloud.readers.sites import read_sites
from paleocloud.remote import urls
from paleocloud.store import staged, zarr_io
from paleocloud.study.model import Study
from paleocloud.version import code_version


@dataclass(frozen=True)
class Table:
    """What a study's one table section holds, what was said in reading it, and its place if staged."""

    data: xr.Dataset
    notes: Notes
    url: str = ""

    def stage(self) -> None:
        if self.url:
            data = self.data.assign_attrs(notes=json.dumps(asdict(self.notes)))
            staged.computed("table", self.url, lambda: data)


def read_table(study: Study) -> Table:
    notes, data = Notes(), xr.Dataset()
    if study.sites:
        spec = study.sites
        data = read_sites(spec.path, notes, sheet=spec.sheet, encoding=spec.encoding)
    elif study.proxies:
        data = read_proxies(study.proxies, notes)
    elif study.pollen and study.pollen.as_taxa(study.reconstruct):
        data = read_pollen(study.pollen, notes).as_dataset()
    elif study.pollen:
        data = read_estimates(study.pollen, notes)
    return Table(data, notes)


def find_table(study: Study, store: str, known: Mapping[str, str] | None = None) -> Table:
    """The table as it was staged, or else from its files. `known` are fingerprints by URL."""
    spec = study.sites or study.proxies or study.pollen
    if spec is None:
        return read_table(study)
    hashes = [
        (urls.file_name(url), (known or {}).get(url) or fingerprint(url))
        for url in urls.expand(spec.inputs())
    ]
    settings = spec.model_dump(mode="json", exclude={"path", "control", "fossil", "modern"})
    if study.proxies and study.proxies.control:
        settings["control"] = list(map(urls.file_name, study.proxies.control))
    if study.pollen:
        settings["as_taxa"] = study.pollen.as_taxa(study.reconstruct)
    url = staged.place(store, "table", hashes, settings, code_version())
    if not staged.members(url):
        table = read_table(study)
        return Table(table.data, table.notes, url)
    data = zarr_io.open_dataset(url).load().drop_encoding()
    text = {
        name: v.to_base_variable().astype(object)
        for name, v in data.variables.items()
        if v.dtype.kind in "TU"
    }
    data = data.assign(text)
    del data.attrs["members"]
    return Table(data, Notes(**json.loads(data.attrs.pop("notes"))), url)
