"""A toy method in one module: every cell takes the mean of its nearest record."""

import numpy as np
import xarray as xr

from paleocloud.analysis.job import Job
from paleocloud.analysis.labels import labelled, mapped
from paleocloud.analysis.record_table import record_table
from paleocloud.kernels import sphere
from paleocloud.prepare.records.records import placed
from paleocloud.report import reconstruction
from paleocloud.study.reconstruct import Reconstruct
from paleocloud.study.validate import Validate

DESCRIPTION, CITATIONS = "Each cell takes its nearest record.", []
Checks, sections = Validate, reconstruction.sections


class Settings(Reconstruct):
    spread: float = 1


def job(settings, checks, inputs, notes):
    ((field,),) = inputs.fields.values()
    records = placed(inputs.proxies, field, None, notes)
    samples = records.per_record(np.ones(len(records["value"])))

    def work(runner, output):
        cells = sphere.unit_vectors(field.lat[field.valid], field.lon[field.valid])
        nearest, _ = sphere.nearest(cells, sphere.unit_vectors(records["lat"], records["lon"]))
        mean = (records.per_record(records["value"]) / samples)[nearest]
        variables = {
            "sst_mean": mapped(field, mean, "mean", field.units),
            "sst_sd": mapped(field, 0 * mean + settings.spread, "sd", field.units),
            "sst_area_mean": labelled((), field.weights()[field.valid] @ mean, "area mean"),
            "sst_area_mean_sd": labelled((), settings.spread, "its sd"),
        }
        table = record_table(records.with_columns(samples=samples))
        return xr.Dataset(variables).merge(table).assign_attrs(variables="sst")

    return Job(work, 0, "")
