"""From files as they were published to files that paleocloud reads. No value is changed."""

import warnings
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

VERSION = 1
"""Raise it when a converter changes, so that no cache keeps what the earlier one wrote."""

_HADCRUT4_CELL_DEG = 5
_CVDP_QUANTITIES = {
    "tas": ("air_temperature", "degC"),
    "sst": ("sea_surface_temperature", "degC"),
    "pr": ("lwe_precipitation_rate", "mm/day"),
}
_CVDP_SEASONS = {"ann": "", "djf": "_djf", "jja": "_jja"}
_TEMP12K_COLUMNS = {
    "lat": "geo_latitude",
    "lon": "geo_longitude",
    "elevation": "geo_elevation",
    "archive": "archiveType",
    "proxy": "paleoData_proxy",
    "seasonality": "climateInterpretation1_seasonality",
    "seasonalityGeneral": "climateInterpretation1_seasonalityGeneral",
    "datum": "paleoData_datum",
    "uncertainty": "paleoData_temperature12kUncertainty",
    "age_units": "ageUnits",
    "doi": "pub1_doi",
}


class Converter(NamedTuple):
    """`outputs` gives the names of its files from those of the data set and its sources. `write` takes
    the sources' paths by name, and the paths of those files."""

    outputs: Callable[[str, Sequence[str]], list[str]]
    write: Callable[[Mapping[str, Path], Sequence[Path]], None]


def _zipped(sources: Mapping[str, Path], outputs: Sequence[Path]) -> None:
    with zipfile.ZipFile(outputs[0], "w") as archive:
        for name, path in sources.items():
            archive.writestr(zipfile.ZipInfo(name), path.read_bytes())  # with a fixed date


def _hadcrut4(sources: Mapping[str, Path], outputs: Sequence[Path]) -> None:
    """The MATLAB file lists only the cells that have values."""
    import numpy as np
    import pandas as pd
    import xarray as xr
    from scipy.io import loadmat

    with next(iter(sources.values())).open("rb") as file:
        arrays = loadmat(file)
    half = _HADCRUT4_CELL_DEG / 2
    lat, lon = (np.arange(half - edge, edge, _HADCRUT4_CELL_DEG) for edge in (90, 180))
    cell_lon, cell_lat = arrays["loc"].T
    values = np.full((len(arrays["t"]), len(lat), len(lon)), np.nan, np.float32)
    values[:, lat.searchsorted(cell_lat), lon.searchsorted(cell_lon)] = arrays["field"]
    coords = {
        "time": pd.to_datetime([f"{year}-07-01" for year in arrays["t"].ravel()]),
        "lat": ("lat", lat, {"units": "degrees_north"}),
        "lon": ("lon", lon, {"units": "degrees_east"}),
    }
    field = xr.DataArray(values, coords, tuple(coords), "tanom", {"units": "degC"})
    field.to_netcdf(outputs[0])


def _temp12k(sources: Mapping[str, Path], outputs: Sequence[Path]) -> None:
    """A table of the records in °C, and one of their samples that have an age and a value."""
    import pandas as pd
    import rdata

    def single(series: Mapping[str, Any], key: str) -> Any:
        return series[key][0] if key in series else None

    with warnings.catch_warnings(action="ignore"):  # of R's classes, which nothing here needs
        parsed = rdata.parser.parse_data(next(iter(sources.values())).read_bytes())
        compilation = rdata.conversion.convert(parsed)["Temp12k"]
    records, samples = [], []
    for series in compilation:
        if single(series, "paleoData_units") == "degC":
            name = f"{single(series, 'dataSetName')}:{single(series, 'paleoData_TSid')}"
            described = {column: single(series, key) for column, key in _TEMP12K_COLUMNS.items()}
            records.append({"name": name} | described)
            columns = {"name": name, "age": series["age"], "value": series["paleoData_values"]}
            samples.append(pd.DataFrame(columns).dropna())
    table = pd.DataFrame(records)
    table["uncertainty"] = pd.to_numeric(table["uncertainty"], errors="coerce")
    table.to_csv(outputs[0], index=False)
    pd.concat(samples).to_csv(outputs[1], index=False)


def _cvdp(sources: Mapping[str, Path], outputs: Sequence[Path]) -> None:
    """Each run's time means, under plain names and on its own grid."""
    import xarray as xr

    for path, output in zip(sources.values(), outputs, strict=True):
        with xr.open_dataset(path, engine="netcdf4", decode_times=False) as diagnostics:
            means = xr.Dataset(attrs={"source_id": output.stem})
            for name, (standard_name, units) in _CVDP_QUANTITIES.items():
                for season, ending in _CVDP_SEASONS.items():
                    if (mean := diagnostics.get(f"{name}_spatialmean_{season}")) is not None:
                        means[name + ending] = mean.drop_attrs(deep=False).assign_attrs(
                            standard_name=standard_name, units=units
                        )
            for axis in ("lat", "lon"):
                means[axis].attrs.pop("bounds", None)  # the files name bounds that they lack
            means.drop_encoding().to_netcdf(output)


CONVERTERS = {
    "zipped": Converter(lambda name, _: [f"{name}.zip"], _zipped),
    "hadcrut4": Converter(lambda name, _: [f"{name}.nc"], _hadcrut4),
    "temp12k": Converter(lambda name, _: [f"{name}-records.csv", f"{name}-values.csv"], _temp12k),
    "cvdp": Converter(lambda _, files: [f"{file.split('_')[0]}.nc" for file in files], _cvdp),
}
