"""A variable that is stored twice, chunked for maps and for series, as one that reads the cheaper."""

import math
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing


class _Cheaper(BackendArray):
    def __init__(self, *copies: xr.Variable) -> None:
        self._copies, self.shape, self.dtype = copies, copies[0].shape, copies[0].dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        def values_fetched(copy: xr.Variable) -> int:
            along = zip(key, self.shape, copy.encoding["chunks"], strict=True)
            return math.prod(
                n * np.unique(np.arange(size)[index] // n).size for index, size, n in along
            )

        return min(self._copies, key=values_fetched)[key].values


def joined(root: xr.Dataset, series: xr.Dataset) -> xr.Dataset:
    variables = {}
    for name in series.data_vars:
        variable = root.variables[name]
        lazy = indexing.LazilyIndexedArray(_Cheaper(variable, series.variables[name]))
        variables[name] = xr.Variable(variable.dims, lazy, variable.attrs, variable.encoding)
    return root.assign(variables)
