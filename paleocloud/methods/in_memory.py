"""What the methods' public functions share: xarray objects in and out, with no store or cluster."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from paleocloud.analysis.job import Fields, Inputs, Job, field_named
from paleocloud.analysis.output import Output
from paleocloud.analysis.provenance import provenance
from paleocloud.cluster.runner import Runner
from paleocloud.messages import InputError, Notes
from paleocloud.methods import Method, method_named
from paleocloud.methods.jobs import job_of
from paleocloud.methods.studies import choices
from paleocloud.prepare.fields.arrays import arrays_of, field_from_array, members_of
from paleocloud.prepare.fields.climatology import climatology_of_array
from paleocloud.prepare.fields.rainfall import in_rate_of_records
from paleocloud.prepare.proxy_models.pollen import read_pollen
from paleocloud.prepare.proxy_models.pollen_estimates import read_estimates
from paleocloud.prepare.records.collecting import proxies_from_frame, read_proxies
from paleocloud.readers.sites import read_sites, sites_from_frame
from paleocloud.remote import urls
from paleocloud.study.load import checked
from paleocloud.study.pollen import PollenSpec
from paleocloud.study.proxies import ProxiesSpec
from paleocloud.study.reconstruct import Reconstruct

FieldsLike: TypeAlias = (
    xr.DataArray | xr.Dataset | Mapping[str, xr.DataArray | Sequence[xr.DataArray]]
)
TableLike: TypeAlias = pd.DataFrame | xr.Dataset | str | os.PathLike[str]


Keys: TypeAlias = Mapping[str, Any]
RegionLike: TypeAlias = str | os.PathLike[str] | Keys | xr.DataArray


def design(
    name: str,
    /,
    *,
    fields: FieldsLike | xr.DataTree | None,
    sites: TableLike | None,
    max_distance_km: float | None,
    validate: Keys | None,
    seed: int,
    others: Keys,
    **keys: Any,
) -> xr.Dataset:
    """The design `name`, from the arguments of its public function."""
    method, notes, keys = method_named("design", name), Notes(), keys | dict(others)
    function = keys.pop("proxy_model") if callable(keys.get("proxy_model")) else None
    posterior = keys.pop("given", None)
    if (
        isinstance(fields, xr.DataTree)
        or getattr(fields, "attrs", {}).get("kind") == "reconstruction"
    ):
        fields, posterior = None, fields
    if posterior is not None:
        keys["given"] = "given"
        if not isinstance(posterior, xr.Dataset | xr.DataTree):
            raise InputError(
                "given: expected a reconstruction. Open one with paleocloud.open_result."
            )
    elif fields is None:
        raise InputError(
            "There is nothing to design on. Give fields, or a reconstruction as `given`."
        )
    sections = _sections(method, keys, validate)
    inputs = Inputs(
        {} if fields is None else _fields(fields, notes),
        seed,
        sites=None if sites is None else _sites(sites, notes),
        site_limit_km=max_distance_km,
        proxy_function=function,
        given=posterior,
    )
    return _result(job_of(method, *sections, inputs, notes), seed, notes)[""]


def reconstruct(
    name: str,
    /,
    *,
    fields: FieldsLike,
    proxies: TableLike,
    climatology: xr.DataArray | None,
    validate: Keys | None,
    seed: int,
    others: Keys,
    pollen: Keys | None = None,
    **keys: Any,
) -> dict[str, xr.Dataset]:
    """The groups of the reconstruction `name`, from the arguments of its public function."""
    method, notes = method_named("reconstruct", name), Notes()
    function = keys.pop("proxy_model") if callable(keys.get("proxy_model")) else None
    settings, checks = _sections(method, keys | dict(others), validate)
    inputs, table = Inputs(_fields(fields, notes), seed, proxy_function=function), _table(proxies)
    if pollen is not None:
        inputs = _with_pollen(inputs, table, pollen, settings, notes)
    elif isinstance(table, str):
        inputs = replace(inputs, proxies=read_proxies(ProxiesSpec(path=[table]), notes))
    else:
        inputs = replace(inputs, proxies=proxies_from_frame(table, notes))
    if pollen is None:
        rates = in_rate_of_records(inputs.fields, inputs.proxies["units"].values, notes)
        inputs = replace(inputs, fields=rates)
    if climatology is not None:
        observed = (settings.field or list(inputs.fields))[0]
        field = field_named(inputs.fields, observed, "field")[0]
        inputs = replace(
            inputs, climatologies={observed: climatology_of_array(field, climatology, notes)}
        )
    return _result(job_of(method, settings, checks, inputs, notes), seed, notes)


def _sections(method: Method, keys: Keys, validate: Keys | None) -> tuple[Any, Any]:
    """A key that is None takes its default."""
    known = choices()
    settings, checks = known[method.section, method.name]
    stated = {key: value for key, value in keys.items() if value is not None}
    return (
        checked(settings, stated | {"method": method.name}, method.section, known),
        None if validate is None else checked(checks, dict(validate), "validate", known),
    )


def _with_pollen(
    inputs: Inputs, fossil: pd.DataFrame | str, keys: Keys, settings: Reconstruct, notes: Notes
) -> Inputs:
    tables = {"fossil": fossil, "modern": _table(keys.get("modern", ""))}
    paths = {key: value if isinstance(value, str) else key for key, value in tables.items()}
    frames = (None if isinstance(value, str) else value for value in tables.values())
    spec = checked(PollenSpec, {**keys, **paths}, "pollen")
    if spec.as_taxa(settings):
        return replace(inputs, pollen=read_pollen(spec, notes, *frames))
    return replace(inputs, estimates=read_estimates(spec, notes, *frames))


def _result(job: Job, seed: int, notes: Notes) -> dict[str, xr.Dataset]:
    output = Output()
    result = job.work(Runner(), output)
    notes.announce()
    return output.gathered(result.assign_attrs(provenance(seed, notes)))


def _named(fields: FieldsLike) -> Mapping[str, xr.DataArray | Sequence[xr.DataArray]]:
    if isinstance(fields, xr.DataArray):
        return {str(fields.name or "field"): fields}
    if isinstance(fields, xr.Dataset):
        return arrays_of(fields)
    return fields


def by_member(fields: FieldsLike) -> Mapping[str, xr.DataArray | Sequence[xr.DataArray]]:
    return {
        name: members_of(name, a) if isinstance(a, xr.DataArray) else a
        for name, a in _named(fields).items()
    }


def _fields(source: FieldsLike, notes: Notes) -> Fields:
    fields = {
        name: [
            field_from_array(name, array, array.attrs.get("member", str(i + 1)))
            for i, array in enumerate(arrays)
        ]
        if isinstance(arrays, Sequence)
        else [field_from_array(name, arrays)]
        for name, arrays in _named(source).items()
    }
    for members in fields.values():
        for member in members:
            notes.extend(member.notes)
    return fields


def _table(table: TableLike) -> pd.DataFrame | str:
    if isinstance(table, xr.Dataset):
        return table.to_dataframe().reset_index()
    return table if isinstance(table, pd.DataFrame) else urls.absolute(os.fspath(table))


def _sites(sites: TableLike, notes: Notes) -> xr.Dataset:
    table = _table(sites)
    return read_sites(table, notes) if isinstance(table, str) else sites_from_frame(table, notes)
