"""Seconds that cfr's filter takes for a year of one realisation, from the arrays in an .npz file."""

import json
import sys
import time

import cfr
import numpy as np
import xarray as xr
from cfr.v2024.da.enkf import EnKF

data = dict(np.load(sys.argv[1]))
members = np.arange(len(data["prior"]))
coords = {"time": members, "lat": data["lat"], "lon": data["lon"] % 360}
prior = cfr.ClimateField(xr.DataArray(data["prior"], coords, name="tas"))
records = {}
for i in np.flatnonzero(data["uses"]):
    own, place = (
        data["of_record"] == i,
        {"lat": data["record_lat"][i], "lon": data["record_lon"][i] % 360},
    )
    tags = {"assim" if records else "eval"}  # cfr needs one record to be withheld
    record = cfr.ProxyRecord(str(i), data["year"][own], data["value"][own], tags=tags, **place)
    record.pseudo = cfr.ProxyRecord(str(i), members, data["signal"][i], **place)
    record.R = data["variance"][own].mean()
    records[record.pid] = record

seconds = {}
for size in (100, len(members)):
    solver = EnKF({"tas": prior}, cfr.ProxyDatabase(records), nens=size)
    start = time.process_time()
    solver.run(data["years"], trim_prior=False, allownan=True)
    seconds[size] = (time.process_time() - start) / len(data["years"])
print(json.dumps(seconds))
