"""CF files of time series in which each station has its own times."""

import numpy as np
import xarray as xr

from paleocloud.messages import InputError


def on_shared_times(dataset: xr.Dataset, name: str) -> xr.Dataset:
    """Ragged or padded series as (station, time). CF conventions, appendix H.2.3 to H.2.5."""
    dated = [
        str(k) for k, v in dataset.variables.items() if " since " in str(v.attrs.get("units", ""))
    ]
    time = next((key for key in dated if key.lower() == "time"), dated[0] if dated else None)
    layout = _stations(dataset, time) if time else None
    if time is None or layout is None:
        return dataset
    dim, station = layout
    axis = dataset.variables[time]
    present = abs(axis.values) < 1e19
    times, step = np.unique(axis.values[present], return_inverse=True)
    if len(np.unique(station[present] * len(times) + step)) < len(step):
        raise InputError(f"{name}: a station has two values at one time. Keep one of them.")
    series = {}
    for key, v in dataset.data_vars.items():
        if v.dims == axis.dims and key != time and "instance_dimension" not in v.attrs:
            if v.dtype.kind not in "fiu":
                continue
            values = np.full((dataset.sizes[dim], len(times)), np.nan)
            values[station[present], step] = v.values[present]
            series[key] = xr.Variable((dim, time), values, v.attrs, v.encoding)
    rest = dataset.drop_dims(set(axis.dims) - {dim})
    return rest.assign_coords({time: (time, times, axis.attrs)}).assign(series)


def _stations(dataset: xr.Dataset, time: str) -> tuple[str, np.ndarray] | None:
    """The dimension of stations, and the station of each sample."""
    axis = dataset.variables[time]
    for v in dataset.variables.values():
        if (v.attrs.get("sample_dimension"),) == axis.dims:
            return str(v.dims[0]), np.repeat(np.arange(v.size), v.values.astype(int))
        if "instance_dimension" in v.attrs and v.dims == axis.dims:
            return v.attrs["instance_dimension"], v.values.astype(int)
        if v.attrs.get("cf_role") == "timeseries_id" and axis.ndim == 2 and v.dims == axis.dims[:1]:
            return str(v.dims[0]), np.indices(axis.shape)[0]
    return None
