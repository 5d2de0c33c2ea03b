"""Records as changes from a second table of the same cores, such as the LGM from the Late Holocene.

A record is paired with the control's records of its core, proxy, species, season and units. Their mean
is taken from it, so a bias of that core or of the calibration cancels. Their errors add as independent.
"""

import json
import re

import numpy as np
import pandas as pd
import xarray as xr

from paleocloud.kernels import sphere
from paleocloud.kernels.arrays import Bools, Floats, Ints
from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare.proxy_models.measurements import measurement
from paleocloud.readers.proxies.records import Dropped

_SAME_CORE_KM = 100  # places are often rounded, but cores further apart only share a name
_UNPAIRED = "the control has no record of its core and proxy"
_ELSEWHERE = f"the control's core of its name is over {_SAME_CORE_KM} km away"
_UNUSED = "it is a control that no record is paired with"
_MOST_NAMED = 8


def less_controls(proxies: xr.Dataset, controls: xr.Dataset, notes: Notes) -> xr.Dataset:
    """Both have each record's `core`. Records without a partner are left out, and listed."""
    groups = pd.factorize(np.append(pairing_keys(proxies), pairing_keys(controls)))[0]
    group, of_control = np.split(groups, [proxies.sizes["record"]])
    partners = group[:, None] == of_control
    near = sphere.distances_km(_places(proxies), _places(controls)) <= _SAME_CORE_KM
    named_alike, partners = partners.any(axis=1), partners & near
    paired = partners.any(axis=1)
    if not paired.any():
        raise InputError(
            f"proxies.control: no record of {_files(proxies)} has a partner in {_files(controls)}. "
            "Give each core the same name, place, proxy, species and units in both."
        )
    unpaired = _dropped(proxies, ~named_alike, _UNPAIRED)
    unpaired += _dropped(proxies, named_alike & ~paired, _ELSEWHERE)
    unused = _dropped(controls, ~partners.any(axis=0), _UNUSED, " (control)")
    notes.tell(
        f"Proxies: {counted(paired.sum(), 'record')} taken as changes from {_files(controls)}, "
        "paired by core and proxy."
    )
    for entries, noun in ((unpaired, "record"), (unused, "control record")):
        if entries:
            notes.warn(
                f"Proxies: {counted(len(entries), noun)} left out as unpaired (`paleocloud check "
                f"--records FILE.csv` lists them): {listing((e.name for e in entries), _MOST_NAMED)}."
            )
    changes = _differences(_only(proxies, paired), controls, partners[paired])
    return changes.drop_vars("core").assign_attrs(
        dropped=_extended(proxies.attrs["dropped"], [(e.name, e.cause) for e in unpaired]),
        left_out=_extended(proxies.attrs["left_out"], [*unpaired, *unused]),
    )


def pairing_keys(records: xr.Dataset) -> np.ndarray:
    """A core's name is matched whatever its case, spaces and punctuation."""
    labels = (records[key].values for key in ("core", "proxy_type", "species", "season", "units"))
    keys = [
        "|".join(
            [re.sub(r"[\s_‐‑–-]+", "", core).casefold(), *measurement(proxy, species).kind, *rest]
        )
        for core, proxy, species, *rest in zip(*labels, strict=True)
    ]
    return np.array(keys, object)


def _places(records: xr.Dataset) -> Floats:
    return sphere.unit_vectors(records["lat"].values, records["lon"].values)


def _files(records: xr.Dataset) -> str:
    return listing(dict.fromkeys(records["source"].values), 3)


def _dropped(records: xr.Dataset, which: Bools, reason: str, ending: str = "") -> list[Dropped]:
    labels = (records[key].values[which] for key in ("record", "source", "archive"))
    return [
        Dropped(name + ending, reason, source, archive)
        for name, source, archive in zip(*labels, strict=True)
    ]


def _extended(listed: str, more: list[object]) -> str:
    return json.dumps(json.loads(listed) + more)


def _only(records: xr.Dataset, kept: Bools) -> xr.Dataset:
    chosen = records.isel(record=kept, sample=kept[records["of_record"].values])
    return chosen.assign(of_record=("sample", (np.cumsum(kept) - 1)[chosen["of_record"].values]))


def _differences(proxies: xr.Dataset, controls: xr.Dataset, partners: Bools) -> xr.Dataset:
    """Raw marine values also have their temperatures, which are paired in the same way."""
    of_record: Ints = proxies["of_record"].values
    for key, error in (("value", "sd"), ("degrees", "degrees_sd")):
        if key not in proxies:
            continue
        values, errors = (
            controls[name].values if name in controls else np.nan + controls["value"].values
            for name in (key, error)
        )
        count, total, variance = (
            partners @ np.bincount(controls["of_record"].values, np.nan_to_num(terms))
            for terms in (np.isfinite(values), values, errors**2 + 0 * values)
        )
        count = np.where(count > 0, count, np.nan)
        proxies[key] = proxies[key] - (total / count)[of_record]
        proxies[error] = np.hypot(proxies[error], (np.sqrt(variance) / count)[of_record])
    if (shared := "degrees_shared_sd") in proxies and shared in controls:
        # The calibration's part cancels. What is left is that of the ice volume.
        of_controls = partners @ controls[shared].values / partners.sum(axis=1)
        proxies[shared] = np.sqrt(abs(proxies[shared] ** 2 - of_controls**2))
    return proxies.assign(
        baseline=("record", np.full(len(partners), "anomaly", object)),
        offset=("record", np.zeros(len(partners), bool)),
    )
