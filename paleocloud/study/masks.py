"""A mask as a study or a Python caller names it: a file, or an array in memory."""

import hashlib
import os
import sys
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, PrivateAttr

from paleocloud.kernels.arrays import Bools
from paleocloud.remote import urls
from paleocloud.study.base import Input

if TYPE_CHECKING:
    import xarray as xr


class Mask(Input):
    """A map, on any grid, that is non-zero where cells count."""

    path: str
    """A netCDF file or Zarr store, or `builtin://sea`, which is today's sea."""
    variable: str | None = None
    """Optional where the file holds just one map."""
    invert: bool = False
    """Whether the cells that count are the zeros."""

    _looked_up: dict[bytes, Bools] = PrivateAttr(default_factory=dict)

    @property
    def looked_up(self) -> dict[bytes, Bools]:
        """Its values at the places asked about so far, by a digest of those places.

        They travel with the mask, so workers need not read its file again.
        """
        return self._looked_up

    @property
    def name(self) -> str:
        """What a message about it begins with."""
        return urls.file_name(self.path)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mask) and dict(self) == dict(other)

    def __hash__(self) -> int:
        return hash((self.path, self.variable, self.invert))

    def __str__(self) -> str:
        variable = f"'{self.variable}' of " if self.variable else ""
        return f"{'the area outside ' * self.invert}the mask {variable}{self.name}"


class ArrayMask(Mask):
    """A mask in memory. Its `path` is a digest, so that equal arrays make equal masks."""

    _array: Any = PrivateAttr()

    @classmethod
    def of(cls, array: "xr.DataArray") -> Self:
        if array.dtype.kind not in "biuf":
            raise ValueError(f"a mask holds true and false, or 1 and 0, not {array.dtype} values")
        array = array.compute().copy()
        hasher = hashlib.sha256(repr(dict(array.sizes)).encode())
        for part in (array, *array.coords.values()):
            hasher.update(part.values.tobytes() if part.dtype.kind in "biuf" else b"")
        mask = cls(path=f"array:{hasher.hexdigest()}")
        mask._array = array
        return mask

    @property
    def array(self) -> "xr.DataArray":
        return self._array

    @property
    def name(self) -> str:
        return "mask"

    def __str__(self) -> str:
        return "the given mask"


def is_array(value: Any) -> bool:
    """Whether it is a DataArray. Reading a study should not have to wait for xarray's import."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(value, xarray.DataArray)


def _mask(value: Any) -> Any:
    if is_array(value):
        return ArrayMask.of(value)
    return {"path": os.fspath(value)} if isinstance(value, str | os.PathLike) else value


AnyMask = Annotated[Mask, BeforeValidator(_mask)]
