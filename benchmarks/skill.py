"""Held-out error on HadCRUT4 of designed, random and pysensors' networks; and greedy against exact."""

import tempfile

import numpy as np
import xarray as xr

import paleocloud
from benchmarks.timing import data_folder, peer
from paleocloud.analysis.design import assessment
from paleocloud.analysis.job import Inputs
from paleocloud.kernels.anomalies import anomalies
from paleocloud.messages import Notes, log
from paleocloud.methods.ensemble_design.job import lay_out
from paleocloud.methods.ensemble_design.settings import Checks, Settings
from paleocloud.prepare.fields.arrays import field_from_array

ERROR = 0.5


def against_pysensors(field: xr.DataArray, size: int, years: list[int], folder: str) -> None:
    """Every network sees the same years, and is scored with the same noise and Kalman filter."""
    settings = {
        "candidates": "cells",
        "error": ERROR,
        "count": size,
        "replicates": False,
        "realisations": 200,
    }
    ours = paleocloud.design_ensemble(field, validate={"years": years}, **settings)
    layout = lay_out(Settings(**settings), Inputs({"t": [field_from_array("t", field)]}), Notes())
    layout, held_out = assessment.hold_out(layout, Checks(years=years), Notes())
    scored = assessment.scored_experiment(layout, layout.models[0], held_out.models[0])
    cells = np.flatnonzero(layout.lead.valid)
    seen, area = layout.lead.series(cells), layout.lead.weights()[cells]
    errors: dict[str, list[float]] = {"QR": [], "TPGR": []}
    for scale in (np.ones(len(area)), np.sqrt(area / area.mean())):
        np.savez(f"{folder}/x.npz", x=anomalies(seen).T * scale, size=size, noise=ERROR)
        for name, networks in peer("sensors", f"{folder}/x.npz", size, 2 * size).items():
            errors[name] += [assessment.skill(tuple(n), scored, 100)[2] for n in networks.values()]
    row = [ours.held_out_rmse[-1], ours.held_out_rmse_random.median(), *map(min, errors.values())]
    print(f"{years[0]}-{years[1]} {size:5d}" + "".join(f"{float(value):8.3f}" for value in row))


def greedy_against_exact(label: str, field: xr.DataArray, **settings: object) -> None:
    for error in (0.3, 0.7):
        result = paleocloud.design_reduced_space(
            field, "builtin://evans-1998", error=error, exact=[3, 6], count=6, **settings
        )
        pairs = zip(
            result.exact_greedy_variance_explained.values,
            result.exact_variance_explained.values,
            strict=True,
        )
        figures = "; ".join(
            f"{n} sites {greedy:.2%} of {best:.2%}"
            for n, (greedy, best) in zip((3, 6), pairs, strict=True)
        )
        print(f"{label}, {int(result.candidate_used.sum())} sites, error {error}: {figures}")


def main() -> None:
    log.setLevel("ERROR")
    hadcrut = xr.load_dataarray(data_folder() / "fields/hadcrut4-infilled-annual.nc")
    print(
        f"Held-out RMSE (°C), error {ERROR}. pysensors: the best of 1× and 2× modes, area-weighted or not."
    )
    print("held out   size    ours  random      QR    TPGR")
    with tempfile.TemporaryDirectory() as folder:
        for years in ([1850, 1904], [1960, 2014]):
            for size in (10, 25, 50):
                against_pysensors(hadcrut, size, years, folder)
    print("\nVariance explained by greedy picks, and by the best network:")
    kaplan = xr.load_dataarray(data_folder() / "fields/kaplan-east-pacific-monthly.nc").sel(
        time=slice("1951", "1991")
    )
    greedy_against_exact(
        "Kaplan",
        kaplan.groupby("time.month") - kaplan.groupby("time.month").mean(),
        max_distance_km=300,
    )
    greedy_against_exact("HadCRUT4 40°S-60°N", hadcrut.sel(lat=slice(-40, 60)))


if __name__ == "__main__":
    main()
