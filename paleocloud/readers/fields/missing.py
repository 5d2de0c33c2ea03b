"""What a variable's attributes and type say is missing, beyond the fill value that xarray masks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from paleocloud.kernels.arrays import Floats

_MARKER_KEYS = ("_fillvalue", "fillvalue", "fill_value", "missing_value", "missing", "nodata",
                "nodata_value", "fmissing_value")  # fmt: skip
_DEFAULT_FILLS = {"int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295}


@dataclass(frozen=True)
class Declared:
    """In unpacked values. `step` is the distance between packed ones, or 0, and
    `suspects` are the usual markers of packed values."""

    markers: tuple[float, ...]
    low: float
    high: float
    step: float
    suspects: tuple[float, ...]


def declared(variable: xr.Variable) -> Declared:
    encoding, attrs = variable.encoding, {str(k).lower(): v for k, v in variable.attrs.items()}
    stored = np.dtype(encoding.get("dtype", variable.dtype))
    scale = float(np.ravel(encoding.get("scale_factor", 1))[0])
    offset = float(np.ravel(encoding.get("add_offset", 0))[0])
    packed = stored.kind in "iu" and (scale, offset) != (1, 0)

    def unpacked(attribute: Any) -> Floats:
        """CF gives these as stored; NCEP gives them unpacked, and then as floats."""
        as_stored = packed and np.asarray(attribute).dtype.kind in "iu"
        return _numbers(attribute) * scale + offset if as_stored else _numbers(attribute)

    stated = [attrs[key] for key in _MARKER_KEYS if key in attrs]
    stated += [encoding["missing_value"]] if "missing_value" in encoding else []
    if encoding.get("_FillValue") is None and stored.name in _DEFAULT_FILLS:
        stated.append(_DEFAULT_FILLS[stored.name])
    markers = [float(x) for marker in stated for x in unpacked(marker) if np.isfinite(x)]
    limits = unpacked(attrs.get("valid_range", []))
    if len(limits) != 2:
        ends = (("valid_min", -np.inf), ("valid_max", np.inf))
        limits = np.array([(*unpacked(attrs.get(key, [])), end * scale)[0] for key, end in ends])
    suspects = tuple(unpacked([-32768, -32767, 32767, -9999, -999]).tolist()) if packed else ()
    step = abs(scale) if packed else 0.0
    return Declared(tuple(markers), limits.min(), limits.max(), step, suspects)


def _numbers(attribute: Any) -> Floats:
    """Attributes are sometimes text, such as '-999.f' or '0, 100'."""
    if isinstance(attribute, str):
        attribute = [word.rstrip("f") for word in attribute.strip("[]").replace(",", " ").split()]
    try:
        return np.array(attribute, float).ravel()
    except (TypeError, ValueError):
        return np.empty(0)
