"""Seconds that cfr's serial update and xeofs take on the arrays in an .npz file, and their answers."""

import json
import sys
import time
import warnings

import numpy as np
import xarray as xr
import xeofs
from cfr.v2024.da.enkf import enkf_update_array

warnings.simplefilter("ignore")
data = dict(np.load(sys.argv[1]))


def serial():
    state = np.vstack([data["prior"], data["prior"][data["cells"]]])
    for i, value in enumerate(data["values"]):
        state = enkf_update_array(state, value, state[len(data["prior"]) + i], 0.25)
    return state[: len(data["prior"]) : 997].mean(axis=1).tolist()


def eofs():
    field = xr.DataArray(
        data["field"], {"lat": data["lat"], "lon": data["lon"]}, ("time", "lat", "lon")
    )
    model = xeofs.single.EOF(n_modes=20, use_coslat=True, random_state=0)
    model.fit(field.assign_coords(time=np.arange(len(field))), "time").components()
    return model.explained_variance_ratio().values.tolist()


found = {}
for function in (serial, eofs):
    times = []
    for _ in range(3):
        start = time.perf_counter()
        answer = function()
        times.append(time.perf_counter() - start)
    found[function.__name__] = (min(times), answer)
print(json.dumps(found))
