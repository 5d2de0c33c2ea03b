"""A tiny synthetic study for each method."""

import numpy as np
import pandas as pd

from tests import synthetic

_FIELD = {"fields": {"sst": {"path": "sst.nc"}}}
_ENSEMBLE = {
    "fields": {"sst": {"path": "runs.nc", "members": "member"}},
    "proxies": {"path": "proxies.csv"},
}
_CHAINS = {"chains": 2, "draws": 20, "warmup": 20}
STUDIES = {
    "ensemble": _FIELD
    | {
        "sites": {"path": "sites.csv"},
        "design": {"snr": 1, "count": 3, "realisations": 20},
        "validate": {"random_networks": 3},
    },
    "reduced-design": _FIELD
    | {
        "sites": {"path": "sites.csv"},
        "design": {"method": "reduced-space", "error": 0.5, "count": 3, "modes": 5, "exact": 2},
    },
    "stations": _FIELD
    | {"design": {"method": "stations", "error": 0.3, "count": 3, "realisations": 20}},
    "reduced-space": _FIELD
    | {"proxies": {"path": "proxies.csv"}, "reconstruct": {"modes": 4}, "validate": {}},
    "kalman": _FIELD
    | {
        "proxies": {"path": "proxies.csv"},
        "reconstruct": {"method": "kalman", "localisation_km": 5000},
    },
    "time-slice": _ENSEMBLE
    | {
        "reconstruct": {"method": "time-slice", "shrinkage": {"alpha": 0.3, "range_deg": 40}}
        | _CHAINS
    },
    "space-time": _ENSEMBLE
    | {
        "reconstruct": {"method": "space-time", "start": "sst", "end": "sst", "step": 1000}
        | _CHAINS
    },
}


def write_inputs(folder):
    field, rng = synthetic.yearly_field(), np.random.default_rng(0)
    field.to_netcdf(folder / "sst.nc")
    field[:4].rename(time="member").drop_vars("member").to_netcdf(folder / "runs.nc")
    synthetic.site_table().to_csv(folder / "sites.csv", index=False)
    rows = synthetic.site_table(count=6).merge(
        pd.DataFrame({"age": [4000, 3000, 2000, 1000]}), how="cross"
    )
    rows.assign(value=25 + rng.normal(size=len(rows)), sd=0.5).to_csv(
        folder / "proxies.csv", index=False
    )


def study(method, folder):
    """With its inputs in a folder or under a URL."""

    def placed(section):
        return {
            key: f"{folder}/{value}"
            if key == "path"
            else placed(value)
            if isinstance(value, dict)
            else value
            for key, value in section.items()
        }

    return placed(STUDIES[method]) | {"name": method}
