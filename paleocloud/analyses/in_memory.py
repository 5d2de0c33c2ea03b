"""Each method as a function from xarray objects to an xarray Dataset, with no store or cluster."""

import os
from collections.abc import Mapping
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from paleocloud import urls
from paleocloud.analyses.ensemble import ensemble_job
from paleocloud.analyses.job import Fields, Job
from paleocloud.analyses.layout import lay_out
from paleocloud.analyses.provenance import provenance
from paleocloud.cluster.runner import Runner
from paleocloud.messages import Notes, log
from paleocloud.prepare.field import field_from_array
from paleocloud.prepare.proxy_models import ProxyFunction
from paleocloud.readers.sites import read_sites, sites_from_frame
from paleocloud.study.design import Design
from paleocloud.study.load import checked

FieldsLike = xr.DataArray | xr.Dataset | Mapping[str, xr.DataArray]
TableLike: TypeAlias = pd.DataFrame | xr.Dataset | str | os.PathLike[str]


def design_ensemble(
    fields: FieldsLike,
    sites: TableLike,
    *,
    proxy_model: str | ProxyFunction = "direct",
    max_distance_km: float | None = None,
    seed: int = 0,
    **settings: Any,
) -> xr.Dataset:
    """Rank sites by the variance of a target that their records would remove.

    The method of Comboul et al. (2015), *J. Climate*.

    Args:
        fields: One field or several by name, each on a grid and one dimension of time steps. The
            steps are used as they are, so average them or remove the seasonal cycle first.
        sites: A site table, or its path: `name`, `lat`, `lon` and any optional columns.
        proxy_model: A name, or a function from a Dataset of the fields at the sites, on (site,
            time) and with the table's columns, to a DataArray on the same dimensions.
        max_distance_km: Sites further than this from a valid cell are dropped with a warning.
        seed: Fixes the realisations.
        **settings: Any other key of a study's `[design]` section, such as `snr=0.5, count=25`.

    Returns:
        What a published design holds: `site`, `site_lat`, `site_lon` and `variance_explained` along
        `pick`, and more.
    """
    notes = Notes()
    function = proxy_model if callable(proxy_model) else None
    named = {} if function else {"proxy_model": proxy_model}
    design = checked(Design, settings | named, "design_ensemble")
    layout = lay_out(
        design, _fields(fields), _sites(sites, notes), max_distance_km, notes, function
    )
    return _finish(ensemble_job(layout, seed, notes), seed, notes)


def _fields(given: FieldsLike) -> Fields:
    if isinstance(given, xr.DataArray):
        given = {str(given.name or "field"): given}
    if isinstance(given, xr.Dataset):
        given = {
            str(name): array
            for name, array in given.data_vars.items()
            if array.ndim >= 2 and "bnds" not in str(name)
        }
    return {name: [field_from_array(name, array)] for name, array in given.items()}


def _sites(given: TableLike, notes: Notes) -> xr.Dataset:
    if isinstance(given, xr.Dataset):
        given = given.to_dataframe()
    if isinstance(given, pd.DataFrame):
        return sites_from_frame(given, notes)
    return read_sites(urls.absolute(os.fspath(given)), notes)


def _finish(job: Job, seed: int, notes: Notes) -> xr.Dataset:
    result = job.run(Runner())
    for warning in notes.warnings:
        log.warning(warning)
    return result.assign_attrs(provenance(seed, notes))
