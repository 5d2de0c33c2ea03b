"""Each method as a function from xarray objects to an xarray Dataset, with no store or cluster."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from paleocloud import urls
from paleocloud.analyses.design.job import design_job
from paleocloud.analyses.design.layout import lay_out
from paleocloud.analyses.job import Fields, Job, field_named
from paleocloud.analyses.output import Output
from paleocloud.analyses.provenance import provenance
from paleocloud.analyses.reconstruct.job import reconstruction_job
from paleocloud.cluster.runner import Runner
from paleocloud.messages import Notes
from paleocloud.prepare.climatology import climatology_on
from paleocloud.prepare.describing import field_from_array, members_of
from paleocloud.prepare.pollen import Pollen, read_pollen
from paleocloud.prepare.proxy_sources import proxies_from_frame, read_proxies
from paleocloud.readers.sites import read_sites, sites_from_frame
from paleocloud.study.design import Design
from paleocloud.study.load import checked
from paleocloud.study.pollen import PollenSpec
from paleocloud.study.proxies import ProxiesSpec
from paleocloud.study.reconstruct import Reconstruct
from paleocloud.study.validate import Validate

FieldsLike = xr.DataArray | xr.Dataset | Mapping[str, xr.DataArray | Sequence[xr.DataArray]]
TableLike: TypeAlias = pd.DataFrame | xr.Dataset | str | os.PathLike[str]


def design_ensemble(
    fields: FieldsLike,
    sites: TableLike | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Rank sites by the variance of a target that their records would remove.

    The method of Comboul et al. (2015), *J. Climate*.

    Args:
        fields: One field or several by name, each on a grid and one dimension of time steps. The
            steps are used as they are, so average them or remove the seasonal cycle first. Give a
            list of arrays for a field to average the score over several climate models.
        sites: A site table, or its path: `name`, `lat`, `lon` and any optional columns.
        **settings: Any key of a study's `[design]` section, such as `snr=0.5, count=25`; `seed`;
            `max_distance_km`; and `validate`, a dictionary of `[validate]` keys. `proxy_model` may
            be a function from a Dataset of the fields at the sites, on (site, time) and with the
            table's columns, to a DataArray on the same dimensions.

    Returns:
        What a published design holds: `site`, `site_lat`, `site_lon` and `variance_explained` along
        `pick`, and more.
    """
    return _design("ensemble", fields, sites, **settings)


def design_reduced_space(
    fields: FieldsLike, sites: TableLike | None = None, **settings: Any
) -> xr.Dataset:
    """Rank sites by the error that they remove from a field's leading `modes` EOFs.

    The method of Evans et al. (1998), *Paleoceanography*. Arguments as for `design_ensemble`.
    """
    return _design("reduced-space", fields, sites, **settings)


def design_stations(
    fields: FieldsLike, sites: TableLike | None = None, **settings: Any
) -> xr.Dataset:
    """Find how often each cell or station is among the best for monitoring an area mean.

    The method of Mauger et al. (2013). Arguments as for `design_ensemble`; without `sites`, every
    valid cell is a candidate. The result also has `<field>_frequency`.
    """
    return _design("stations", fields, sites, **settings)


def _design(
    method: str,
    fields: FieldsLike,
    sites: TableLike | None,
    /,
    *,
    seed: int = 0,
    max_distance_km: float | None = None,
    validate: Mapping[str, Any] | None = None,
    **settings: Any,
) -> xr.Dataset:
    notes = Notes()
    function = settings.pop("proxy_model") if callable(settings.get("proxy_model")) else None
    design = checked(Design, settings | {"method": method}, "design")
    validation = None if validate is None else checked(Validate, dict(validate), "validate")
    table = None if sites is None else _sites(sites, notes)
    layout = lay_out(design, _fields(fields), table, max_distance_km, seed, notes, function)
    return _finish(design_job(layout, validation, notes), seed, notes)[""]


def reconstruct_reduced_space(field: FieldsLike, proxies: TableLike, **settings: Any) -> xr.Dataset:
    """Interpolate proxy records optimally in the leading `modes` EOFs of a modern field.

    The method of Chen (2025).

    Args:
        field: Time steps on a grid, used as they are; or several fields by name.
        proxies: A tidy table (`name`, `lat`, `lon`, `value`, `sd`, and `year` or `age`), or the path
            of proxy files in any format.
        **settings: Any key of a study's `[reconstruct]` section; `seed`; `validate`, a dictionary
            of `[validate]` keys; and `climatology`, a DataArray of the absolute monthly means that
            a field of anomalies refers to.

    Returns:
        What a published reconstruction holds: `<field>_mean` and `<field>_sd`, and more.
    """
    return _reconstruct("reduced-space", field, proxies, **settings)[""]


def reconstruct_kalman(fields: FieldsLike, proxies: TableLike, **settings: Any) -> xr.Dataset:
    """Assimilate proxy records, step by step, into a prior made of the fields' time steps.

    The method of Comboul et al. (2015), §3e. Arguments as for `reconstruct_reduced_space`.
    """
    return _reconstruct("kalman", fields, proxies, **settings)[""]


def reconstruct_time_slice(fields: FieldsLike, proxies: TableLike, **settings: Any) -> xr.DataTree:
    """Combine a multi-model ensemble with proxies of one period, by Markov chain Monte Carlo.

    The method of Weitzel (2019), chapter 3. Arguments as for `reconstruct_reduced_space`, but each
    field is on a grid and one dimension of members. For taxa, `proxies` is the fossil table, and
    `pollen` a dictionary of the other `[pollen]` keys, whose `modern` may be a DataFrame.

    Returns:
        The summaries in the root, and the draws in the group `posterior`, which ArviZ reads.
    """
    return xr.DataTree.from_dict(
        _reconstruct("time-slice", _by_member(fields), proxies, **settings)
    )


def reconstruct_space_time(
    start: xr.DataArray, end: xr.DataArray, proxies: TableLike, **settings: Any
) -> xr.DataTree:
    """Reconstruct a field through time between two ensembles, by Markov chain Monte Carlo.

    The method of Weitzel (2019), chapter 4. `start` and `end` are each on a grid and one dimension
    of members. `reference`, a field through time, is the truth of any `validate` experiments. The
    other arguments and the result are as for `reconstruct_time_slice`.
    """
    fields = dict(_by_member({"start": start, "end": end}))
    if (reference := settings.pop("reference", None)) is not None:
        fields["reference"], settings["validate"] = (
            reference,
            {"field": "reference", **settings.get("validate", {})},
        )
    return xr.DataTree.from_dict(
        _reconstruct("space-time", fields, proxies, start="start", end="end", **settings)
    )


def _reconstruct(
    method: str,
    given: FieldsLike,
    proxies: TableLike,
    /,
    *,
    seed: int = 0,
    climatology: xr.DataArray | None = None,
    pollen: Mapping[str, Any] | None = None,
    validate: Mapping[str, Any] | None = None,
    **settings: Any,
) -> dict[str, xr.Dataset]:
    notes, fields, cycles = Notes(), _fields(given), {}
    section = checked(Reconstruct, settings | {"method": method}, "reconstruct")
    checks = None if validate is None else checked(Validate, dict(validate), "validate")
    if climatology is not None:
        (field, *_), dataset = (
            field_named(fields, (section.field or list(fields))[0], "field"),
            climatology.to_dataset(name="value"),
        )
        cycles[field.name] = climatology_on(field, dataset, "value", "climatology", notes)
    table = _table(proxies)
    records: xr.Dataset | Pollen
    if pollen is not None:
        tables = {"fossil": table, "modern": _table(pollen.get("modern", ""))}
        paths = {key: value if isinstance(value, str) else key for key, value in tables.items()}
        frames = (None if isinstance(value, str) else value for value in tables.values())
        records = read_pollen(checked(PollenSpec, {**pollen, **paths}, "pollen"), notes, *frames)
    else:
        records = (
            read_proxies(ProxiesSpec(path=[table]), notes)
            if isinstance(table, str)
            else proxies_from_frame(table, notes)
        )
    return _finish(
        reconstruction_job(section, fields, cycles, records, checks, seed, notes), seed, notes
    )


def _named(given: FieldsLike) -> Mapping[str, xr.DataArray | Sequence[xr.DataArray]]:
    if isinstance(given, xr.DataArray):
        return {str(given.name or "field"): given}
    if isinstance(given, xr.Dataset):
        return {
            str(name): array
            for name, array in given.data_vars.items()
            if array.ndim >= 2 and "bnds" not in str(name)
        }
    return given


def _by_member(given: FieldsLike) -> Mapping[str, xr.DataArray | Sequence[xr.DataArray]]:
    return {
        name: members_of(name, a) if isinstance(a, xr.DataArray) else a
        for name, a in _named(given).items()
    }


def _fields(given: FieldsLike) -> Fields:
    return {
        name: [
            field_from_array(name, each, each.attrs.get("member", str(i + 1)))
            for i, each in enumerate(arrays)
        ]
        if isinstance(arrays, Sequence)
        else [field_from_array(name, arrays)]
        for name, arrays in _named(given).items()
    }


def _table(given: TableLike) -> pd.DataFrame | str:
    if isinstance(given, xr.Dataset):
        return given.to_dataframe().reset_index()
    return given if isinstance(given, pd.DataFrame) else urls.absolute(os.fspath(given))


def _sites(given: TableLike, notes: Notes) -> xr.Dataset:
    table = _table(given)
    return read_sites(table, notes) if isinstance(table, str) else sites_from_frame(table, notes)


def _finish(job: Job, seed: int, notes: Notes) -> dict[str, xr.Dataset]:
    output = Output()
    result = job.work(Runner(), output)
    notes.announce()
    return output.gathered(result.assign_attrs(provenance(seed, notes)))
